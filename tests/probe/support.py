import numpy as np

from tests.jobs import small_job

PROBE = {"center": 1.5, "width": 0.3, "frequencies": [-4, 4], "points": 3}
KICK = {"kind": "kick", "sites": [0], "amplitude": 0.7, "time": 1.43}
METHODS = "gkba", "hartree-fock", "kbe", "exact"


def probed_job(*overrides, **tables):
    """Return a short run of three sites with a probe."""
    tables = {
        "lattice": {"shape": [3]},
        "initial": {"up": [0], "down": [0, 2]},
        "solver": {"t_end": 3},
        "probe": PROBE,
    } | tables
    return small_job(*overrides, **tables)


def spectra(result):
    return np.array([result.probe.occupied, result.probe.empty])

"""Small runs for the analyses."""

from dataclasses import replace
from functools import cache

import numpy as np

import mpinegf

RELEASE = {
    "lattice": {"shape": [4]},
    "interaction": {"U": 0.5},
    "initial": {"pattern": "left-half"},
    "solver": {"t_end": 10},
    "output": {"every": 0.25},
}
KICK = {
    "lattice": {"shape": [8]},
    "interaction": {"U": 0.1},
    "initial": {"state": "ground"},
    "drive": [{"kind": "kick", "sites": [0], "amplitude": 0.01}],
    "solver": {"t_end": 1000},
    "output": {"every": 0.25},
}


@cache
def released(*overrides):
    return mpinegf.run(RELEASE, overrides=overrides)


@cache
def kicked(*overrides):
    return mpinegf.run(KICK, overrides=overrides)


def with_errors(result, error):
    """Return a result as if from samples, with one standard error for all occupations."""
    return replace(
        result,
        density_error=np.full(result.density.shape, error),
        double_occupancy_error=np.full(result.double_occupancy.shape, error / 2),
    )


def with_signal(signal, t_end=500, every=0.25):
    """Return a result whose occupations are all `signal(time)`."""
    time = np.arange(round(t_end / every) + 1) * every
    job = mpinegf.read_job(RELEASE, [f"solver.t_end={t_end}", f"output.every={every}"])
    density = np.broadcast_to(signal(time)[:, None, None], (len(time), 2, 4))
    return replace(released(), job=job, time=time, density=density)

"""Small jobs for the tests of the program around the solvers."""

from dataclasses import fields

import numpy as np

import mpinegf
from mpinegf import solvers

METHODS = tuple(solvers.METHODS)
#: A wall-time limit that is over at once, so that a run takes exactly one step.
ONE_STEP = 1e-6


def small_job(*overrides, **tables):
    """Return the release of a chain of four sites, with other tables and then --set texts.

    An ensemble has few samples, unless they are given.
    """
    document = {
        "lattice": {"shape": [4]},
        "interaction": {"U": 0.5},
        "initial": {"state": "product", "pattern": "left-half"},
        "solver": {"t_end": 2},
        "output": {"every": 0.25},
    }
    job = mpinegf.read_job(document | tables, overrides)
    unasked = job.solver.samples and "samples" not in f"{overrides}{tables.get('solver')}"
    return mpinegf.read_job(job, "solver.samples=20") if unasked else job


def write_job(folder, *overrides, **tables):
    """Write `small_job` to job.toml in a folder."""
    (folder / "job.toml").write_text(small_job(*overrides, **tables).to_toml())
    return folder / "job.toml"


def assert_same(result, expected, tolerance=0.0):
    """Compare all arrays of two results, by default bit for bit. NaN equals nothing."""
    for ours, theirs in ((result, expected), (result.energy, expected.energy)):
        for field in fields(theirs):
            if isinstance(values := getattr(theirs, field.name), np.ndarray):
                found = getattr(ours, field.name)
                assert found.shape == values.shape, field.name
                np.testing.assert_allclose(
                    found, values, rtol=0, atol=tolerance, equal_nan=False, err_msg=field.name
                )
    for name in (each for each in expected.datasets if each.startswith("bath_")):
        found, values = result.dataset(name), expected.dataset(name)
        np.testing.assert_allclose(found, values, rtol=0, atol=tolerance, equal_nan=False)

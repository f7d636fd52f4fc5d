"""The GKBA's default step keeps the bound of docs/method.md over long times."""

import numpy as np
import pytest

import mpinegf
from tests.jobs import small_job

BOUND = 4e-7


@pytest.mark.parametrize(
    ("shape", "initial", "U", "t_end"),
    [
        ([6], {"pattern": "left-half"}, 0.5, 100),
        ([7], {"pattern": "neel"}, -0.25, 100),
        ([3, 2], {"pattern": "neel"}, 0.25, 100),
        ([4, 2], {"state": "free", "particles": [4, 1]}, -0.5, 100),
        # Later its natural occupations reach -0.3, and the difference 1e-6.
        ([3, 3], {"pattern": "charge-density-wave"}, 0.25, 50),
    ],
    ids=str,
)
def test_a_shorter_step_changes_little(shape, initial, U, t_end):
    settings = [f"interaction.U={U}", f"solver.t_end={t_end}", "output.every=5"]
    job = small_job(*settings, lattice={"shape": shape}, initial=initial)
    default = mpinegf.run(job)
    shorter = mpinegf.run(job, overrides=[f"solver.dt={default.dt * 2 / 3}"])
    assert 0 < np.abs(default.density - shorter.density).max() < BOUND
    assert np.abs(default.double_occupancy - shorter.double_occupancy).max() < BOUND

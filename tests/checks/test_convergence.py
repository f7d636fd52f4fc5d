import numpy as np
import pytest

import mpinegf
from mpinegf.checks.convergence import converge
from tests.support import REFERENCE, reference_table

NAME = "chain4-damped-second-born"


def test_the_reported_error_is_the_true_one():
    run = mpinegf.run(REFERENCE / f"{NAME}.toml", overrides=["solver.dt=0.125"])
    error = np.abs(run.density - reference_table(NAME)[1]).max(axis=(1, 2))
    found = converge(run, threshold=error.max() / 2)
    assert error.max() > 1e-7
    assert found.difference == pytest.approx(error, abs=0.03 * error.max())
    assert found.dt == 0.125
    assert found.passes_at is not None


@pytest.mark.mpi
def test_every_rank_gets_the_error_of_a_job():
    from mpi4py import MPI

    found = converge(REFERENCE / f"{NAME}.toml", overrides=["solver.t_end=1"])
    assert 0 < found.largest < 1e-6
    assert set(MPI.COMM_WORLD.allgather(found.largest)) == {found.largest}

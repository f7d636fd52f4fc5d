import numpy as np
import pytest

import mpinegf
from mpinegf.checks.convergence import converge
from tests.jobs import small_job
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


def test_the_error_of_an_ensemble_is_that_of_its_step_and_not_noise():
    job = small_job("solver.method=ensemble", "interaction.U=1", "solver.t_end=4")
    run = mpinegf.run(job)
    fine = mpinegf.run(job, overrides=[f"solver.dt={run.dt / 16}"])
    found = converge(run, 1e-3)
    assert found.largest == pytest.approx(np.abs(run.density - fine.density).max(), rel=0.02)
    assert found.warnings == ()


def test_a_results_file_serves_as_its_result(comm, folder):
    run = mpinegf.run(small_job("solver.method=hf"), folder / "run.h5", comm=comm)
    by_name, by_result = (converge(each, comm=comm) for each in (str(folder / "run.h5"), run))
    assert by_name.largest == by_result.largest > 0


@pytest.mark.mpi
def test_every_rank_gets_the_error_of_a_job():
    from mpi4py import MPI

    found = converge(REFERENCE / f"{NAME}.toml", overrides=["solver.t_end=1"])
    assert 0 < found.largest < 1e-6
    assert set(MPI.COMM_WORLD.allgather(found.largest)) == {found.largest}


@pytest.mark.parametrize("form", [str, lambda text: iter([text])], ids=["text", "iterator"])
def test_overrides_may_come_in_any_form(form):
    changed = converge(small_job(), overrides=form("interaction.U=2"))
    assert np.array_equal(changed.difference, converge(small_job("interaction.U=2")).difference)
    assert changed.dt < converge(small_job()).dt

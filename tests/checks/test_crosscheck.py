from dataclasses import replace

import numpy as np
import pytest

import mpinegf
from mpinegf.parallel import resources
from mpinegf.solvers.ensemble.solver import EnsembleSolver
from tests.jobs import small_job

CHAIN = {"shape": [6]}


@pytest.fixture(scope="module")
def release():
    """A run that leaves the exact result early, and its true error at each time."""
    job = small_job("solver.t_end=25", "output.every=0.5", lattice=CHAIN)
    from mpi4py import MPI

    run, exact = (
        mpinegf.run(job, overrides=[f"solver.method={name}"], comm=MPI.COMM_SELF)
        for name in ("gkba", "exact")
    )
    return run, mpinegf.compare(run, exact, 0.05)


def test_the_exact_method_is_used_where_it_is_cheap(release, comm):
    run, truth = release
    found = mpinegf.crosscheck(run, comm=comm)
    assert found.conclusive and list(found.differences) == ["exact"]
    assert found.trusted_until == truth.passes_at - 0.5 and found.time[-1] == truth.passes_at < 20
    np.testing.assert_allclose(
        found.differences["exact"], truth.difference[: len(found.time)], atol=1e-9
    )


def test_approximations_find_the_time_and_stop_there(release, monkeypatch):
    (run, truth), step, nodes = release, EnsembleSolver.step, []
    monkeypatch.setattr(
        EnsembleSolver, "step", lambda self: (step(self), nodes.append(self.grid.time(self.node)))
    )
    found = mpinegf.crosscheck(run, exact=False)
    assert found.conclusive and set(found.differences) == {"ensemble", "t-matrix"}
    assert found.trusted_until > truth.passes_at / 3
    assert truth.difference[truth.time <= found.trusted_until].max() < 0.1
    assert nodes[-1] == pytest.approx(found.trusted_until + 0.5)


def test_a_job_and_a_file_give_the_same_time_as_the_result(release, comm, folder):
    run, truth = release
    mpinegf.run(run.job.with_end(truth.passes_at + 1), folder / "run.h5", comm=comm)
    for source in run.job, folder / "run.h5":
        assert mpinegf.crosscheck(source, comm=comm).trusted_until == truth.passes_at - 0.5


def test_noise_does_not_trigger_it():
    """Without interaction every method is right, and a run with one mode is mostly noise."""
    changes = "solver.method=ensemble", "solver.samples=60", "solver.modes=1", "interaction.U=0"
    run = mpinegf.run(small_job(*changes, "solver.t_end=20", lattice=CHAIN))
    found = mpinegf.crosscheck(run)
    assert found.differences["exact"].max() > 0.1 and found.trusted_until == 20
    assert not found.conclusive and "within the noise" in found.reason


def test_occupations_that_do_not_move_cannot_be_judged():
    found = mpinegf.crosscheck(small_job("interaction.U=2", initial={"state": "free"}))
    assert (
        not found.conclusive and "cannot judge" in found.reason and "move by less" in found.reason
    )


def test_a_mixed_state_falls_back_on_approximations():
    initial = {"state": "free", "temperature": 1, "potential": [3, 0, 0, 0]}
    found = mpinegf.crosscheck(small_job(initial=initial), threshold=0.15)
    assert set(found.differences) == {"ensemble", "t-matrix"}
    assert found.conclusive and found.trusted_until == 2


def test_partners_that_do_not_fit_are_named(release, monkeypatch):
    monkeypatch.setattr(resources, "memory_per_rank", lambda _: 2**20)
    found = mpinegf.crosscheck(release[0])
    assert (found.trusted_until, found.conclusive) == (0, False)
    assert ["of memory" in text for text in found.warnings] == [True] * 5


def test_a_run_that_is_not_finite_has_parted(release):
    density = release[0].density.copy()
    density[3, 0, 0] = np.nan
    assert mpinegf.crosscheck(replace(release[0], density=density)).trusted_until == 1


def test_an_exact_run_needs_no_check():
    found = mpinegf.crosscheck(small_job("solver.method=exact"))
    assert found.trusted_until == 2 and not found.differences


def test_refusals(tmp_path, release):
    drive = {"kind": "custom", "function": lambda t: np.sin(t) * np.eye(4)[::-1]}
    in_memory = mpinegf.run(small_job(drive=[drive]), tmp_path / "python.h5")
    assert mpinegf.crosscheck(in_memory).trusted_until == 2
    for words, attempt in {
        "threshold": lambda: mpinegf.crosscheck(release[0], 0),
        "--set": lambda: mpinegf.crosscheck(release[0], overrides=["interaction.U=1"]),
        "nothing to check": lambda: mpinegf.crosscheck(small_job("solver.t_end=0")),
        "Python function": lambda: mpinegf.crosscheck(tmp_path / "python.h5"),
        "cannot read": lambda: mpinegf.crosscheck(tmp_path / "absent.h5"),
    }.items():
        with pytest.raises(mpinegf.InputError, match=words):
            attempt()

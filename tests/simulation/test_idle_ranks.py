"""A job that is too small for its ranks leaves some idle, which changes nothing else."""

import signal
import time
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

import mpinegf
from mpinegf.parallel.crew import Crew
from mpinegf.simulation import runner
from mpinegf.simulation.forecast import fastest_ranks
from mpinegf.simulation.planning import ALL_RANKS, Plan
from mpinegf.simulation.stopping import Signals
from tests.cli.support import invoke
from tests.jobs import assert_same, small_job, write_job

WORLD = MPI.COMM_WORLD


@pytest.fixture(autouse=True)
def ranks_are_chosen(monkeypatch):
    monkeypatch.delenv(ALL_RANKS)


def square(length, ranks):
    return Plan.of(small_job("solver.t_end=1000", lattice={"shape": [length, length]}), ranks)


def test_the_choice_follows_the_size_the_memory_and_the_user(monkeypatch):
    assert [fastest_ranks(square(length, 6)) for length in (4, 10)] == [1, 6]
    assert 1 < fastest_ranks(square(8, 4096)) < 4096
    plan = square(4, 6)
    assert fastest_ranks(replace(plan, available=plan.on(1).memory - 1)) == 2
    monkeypatch.setenv(ALL_RANKS, "1")
    assert fastest_ranks(plan) == 6


def test_plan_says_so(tmp_path):
    output = " ".join(invoke("plan", write_job(tmp_path), "--ranks", "8").split())
    assert "too small to gain from 8 ranks, so it runs on 1" in output


@pytest.mark.mpi(min_size=3)
def test_a_run_and_its_extension_are_those_of_one_rank(tmp_path, monkeypatch):
    path, alone = WORLD.bcast(tmp_path) / "run.h5", mpinegf.run(small_job(), comm=MPI.COMM_SELF)
    first = mpinegf.run(small_job("solver.t_end=1"), path)
    assert first.finished and first.provenance["ranks"] == "1"
    np.testing.assert_array_equal(first.density, alone.density[:5])
    monkeypatch.setenv(ALL_RANKS, "1")
    extended = mpinegf.resume(path, t_end=2)
    assert extended.provenance["ranks"] == str(WORLD.size)
    assert_same(extended, alone, 1e-10)


@pytest.mark.mpi(min_size=3)
@pytest.mark.parametrize("name", [None, "run.h5"])
def test_idle_ranks_get_the_large_results_of_two_that_work(name, tmp_path, monkeypatch):
    job = small_job("solver.method=kbe", "solver.t_end=1", "output.two_time=true")
    alone = mpinegf.run(job, comm=MPI.COMM_SELF)
    monkeypatch.setattr(runner, "fastest_ranks", lambda _: 2)
    shared = mpinegf.run(job, name and WORLD.bcast(tmp_path) / name)
    assert shared.provenance["ranks"] == "2"
    np.testing.assert_allclose(shared.two_time.lesser[...], alone.two_time.lesser, 0, 1e-10)


@pytest.mark.mpi(min_size=2)
def test_a_failure_is_raised_on_idle_ranks_too():
    with pytest.raises(mpinegf.NumericalError):
        mpinegf.run(small_job("interaction.U=4", "output.every=1", "solver.dt=1"))


@pytest.mark.mpi(min_size=2)
def test_a_signal_to_an_idle_rank_stops_the_run(tmp_path, monkeypatch):
    if WORLD.rank == WORLD.size - 1:
        monkeypatch.setattr(Signals, "listen", lambda self: self._note(signal.SIGUSR1, None))
    job = small_job("solver.t_end=1e5", "output.every=1", "interaction.U=0.1")
    result = mpinegf.run(job, WORLD.bcast(tmp_path) / "run.h5")
    assert result.status == "stopped" and result.provenance["ranks"] == "1"


@pytest.mark.mpi(min_size=2)
def test_idle_ranks_sleep():
    crew, naps = Crew(WORLD, 1, int), []
    with pytest.MonkeyPatch.context() as patch:
        sleep = time.sleep
        patch.setattr(time, "sleep", lambda seconds: naps.append(seconds) or sleep(seconds))
        crew.do(lambda: sleep(0.3))
    crew.comm.Free()
    assert WORLD.rank == 0 or max(naps) >= 0.01

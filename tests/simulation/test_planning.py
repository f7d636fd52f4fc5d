import gc
import re
import weakref

import pytest

import mpinegf
from mpinegf.parallel import resources
from mpinegf.simulation.forecast import Rates, parallel_efficiency, predicted_seconds
from mpinegf.simulation.planning import Plan
from mpinegf.solvers.cost import Work
from mpinegf.solvers.gkba.born import second_born
from mpinegf.solvers.gkba.solver import GkbaSolver
from tests.jobs import METHODS, small_job


def test_choices_are_explained():
    job = small_job(
        "solver.dt=0.06", "solver.t_end=1.1", lattice={"shape": [4, 4]}, initial={"state": "free"}
    )
    notes = "\n".join(Plan.of(job, 1).notes())
    assert "shortened to 0.05" in notes
    assert "ends at t = 1" in Plan.of(job, 1).warnings()[-1]
    assert (
        "spin down is degenerate and partly filled: its 4 levels" in Plan.of(job, 1).warnings()[0]
    )


def test_refusal_names_the_least_ranks_that_fit():
    job = small_job("solver.t_end=1000", lattice={"shape": [16, 16]})
    message = Plan.of(job, 2, 2**30).shortage(ranks_per_node=2)
    ranks, nodes = map(int, re.search(r"(\d+) ranks with .* (\d+) nodes", message).groups())
    assert Plan.of(job, ranks, 2**30).shortage(2) is None
    assert Plan.of(job, ranks - 1, 2**30).shortage(2)
    assert nodes == (ranks + 1) // 2 and "each has 1 GiB" in message


@pytest.mark.parametrize("method", ["gkba", "kbe", "exact"])
def test_job_too_large_is_refused_before_any_file(tmp_path, monkeypatch, method):
    monkeypatch.setattr(resources, "memory_per_rank", lambda _: 2**30)
    job = small_job(f"solver.method={method}", "solver.t_end=1000", lattice={"shape": [16, 16]})
    with pytest.raises(mpinegf.InputError, match=r"iB|states"):
        mpinegf.run(job, tmp_path / "run.h5")
    assert not list(tmp_path.iterdir())


def test_each_count_is_priced_at_its_rate():
    cost = Work(10, 20, streamed_bytes=8, sent_bytes=50, messages=2, calls=1000)
    rates = Rates(flops=10, streaming=2, call=0.1, bandwidth=5, latency=1000)
    assert predicted_seconds(cost, 1, rates) == pytest.approx(3 + 4 + 100)
    assert predicted_seconds(cost, 8, rates) == pytest.approx(107 + 10 + 2 * 3 * 1000)


@pytest.mark.parametrize("method", METHODS)
def test_tiny_cluster_gains_nothing_from_many_ranks(method):
    plan, rates = Plan.of(small_job(f"solver.method={method}"), 64), Rates(5e10, 1e10, 1e-6)
    assert parallel_efficiency(plan.on(1), rates) == 1
    assert parallel_efficiency(plan, rates) < 0.1


def test_the_form_that_alone_fits_is_chosen():
    job = small_job(
        "solver.t_end=60", "interaction.U=0.1", "solver.symmetry=false", lattice={"shape": [8, 8]}
    )
    least = Plan.of(job, 1, 2**20).memory
    assert 260 * 2**20 < least < 280 * 2**20
    for available in range(least, least + 20 * 2**20, 2**19):
        assert Plan.of(job, 1, available).shortage(1) is None


def test_a_resumed_run_plans_for_what_its_checkpoint_holds(tmp_path, monkeypatch):
    job, path = small_job("solver.t_end=0.5", lattice={"shape": [6, 8]}), tmp_path / "run.h5"
    with monkeypatch.context() as patch:  # As it would be, had its end been late.
        patch.setattr(second_born, "should_fold", lambda *_: True)
        mpinegf.run(job, path)
    monkeypatch.setattr(resources, "memory_per_rank", lambda _: Plan.of(job, 1).memory)
    assert mpinegf.run(job).finished
    with pytest.raises(mpinegf.InputError, match="of memory per rank"):
        mpinegf.resume(path)


def test_a_history_that_is_to_be_folded_is_counted():
    job = small_job("solver.t_end=1000", "solver.symmetry=false", lattice={"shape": [8, 8]})
    extra = Plan.of(job, 1, stored={"history": (300, 64, 2, 1, 64)}).memory - Plan.of(job, 1).memory
    assert extra == pytest.approx(300 * 2 * 16 * 64**2, rel=0.05)


def test_two_time_functions_without_a_file_are_counted_on_every_rank(tmp_path, monkeypatch):
    job = small_job("solver.method=kbe", "output.two_time=true")
    functions = mpinegf.run(job).two_time
    extra = Plan.of(job, 4, in_memory=True).memory - Plan.of(job, 4).memory
    assert 1 <= extra / (functions.lesser.nbytes + functions.greater.nbytes) <= 1.25
    monkeypatch.setattr(resources, "memory_per_rank", lambda _: Plan.of(job, 1).memory)
    with pytest.raises(mpinegf.InputError, match="Without an output path"):
        mpinegf.run(job)
    assert mpinegf.run(job, tmp_path / "run.h5").finished


def test_the_solver_of_a_large_run_is_freed_before_the_next(monkeypatch):
    monkeypatch.setattr("mpinegf.simulation.runner._WORTH_COLLECTING", 0)
    solvers, start = [], GkbaSolver.start

    def watched(solver):
        start(solver)
        solvers.append(weakref.ref(solver._stepper))

    monkeypatch.setattr(GkbaSolver, "start", watched)
    gc.disable()
    try:
        mpinegf.run(small_job())
        first = solvers[-1]
        mpinegf.run(small_job())
        assert first() is None
    finally:
        gc.enable()

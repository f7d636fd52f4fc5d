import tracemalloc
from dataclasses import replace

import pytest

from mpinegf.model.drives import Kick
from mpinegf.model.grid import TimeGrid
from mpinegf.solvers.base import Setup
from mpinegf.solvers.kbe.solver import KbeSolver
from tests.solvers.kbe.cases import release, solver_for
from tests.support import propagate


def cost(sites, steps, ranks=1):
    return KbeSolver.cost(Setup(release(sites, 0.5), TimeGrid(0.1, 1, steps)), ranks)


@pytest.mark.parametrize(
    ("self_energy", "drives", "every"),
    [
        ("second-born", (), 1.0),
        ("second-born", (), 0.1),
        ("t-matrix", (Kick((0,), 0.1, time=4.55, spins=(0,)),), 1.0),
    ],
)
def test_memory_and_checkpoint_are_as_predicted(self_energy, drives, every):
    problem = replace(release(6, 0.1, self_energy), drives=drives)
    solver = solver_for(problem, 5, every, 0.1)
    KbeSolver.compile(solver.setup)
    predicted = KbeSolver.cost(solver.setup, 1)
    tracemalloc.start()
    solver.start()
    propagate(solver)
    solver.large_results()
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert predicted.memory == pytest.approx(peak, rel=0.25)
    saved = sum(block.data.nbytes for block in solver.state().values())
    assert predicted.checkpoint == pytest.approx(saved, rel=0.01)


def test_memory_grows_as_the_square_and_work_as_the_cube():
    short, long = cost(8, 10**6), cost(8, 10**9)
    assert long.memory / short.memory == pytest.approx(1e6, rel=0.01)
    assert long.work.flops / short.work.flops == pytest.approx(1e9, rel=0.01)
    assert "gkba" in long.advice


def test_memory_is_shared_until_the_sites_run_out():
    one, sixteen, many, more = (cost(64, 1000, ranks).memory for ranks in (1, 16, 64, 1000))
    assert sixteen < 1.1 * one / 16
    assert many == more

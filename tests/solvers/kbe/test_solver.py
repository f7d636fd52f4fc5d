from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf.errors import NumericalError
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import ProductState
from tests.solvers.kbe.cases import (
    driven,
    green_functions,
    release,
    solver_for,
    started,
    switched,
)
from tests.support import MemorySource, hubbard, measured, propagate, with_U


def outcome(solver):
    propagate(solver)
    return [green_functions(solver), *measured(solver)]


def resumed(earlier, t_end, comm=MPI.COMM_SELF):
    solver = solver_for(earlier.problem, t_end, earlier.grid.every, earlier.grid.dt, comm)
    solver.restore(MemorySource(earlier))
    return solver


# In a block, before and after two jumps within a step, in a step, at a jump, while switching.
@pytest.mark.parametrize(
    ("problem", "nodes"),
    [(driven("t-matrix"), [1, 8, 9, 19, 20]), (switched("second-born"), [-17, -3, 0, 12])],
)
def test_resuming_changes_nothing(problem, nodes):
    solver = started(problem, 1.75, 0.25, 0.05)
    expected = outcome(solver)
    solver = started(problem, 1.75, 0.25, 0.05)
    for node in nodes:
        propagate(solver, node)
        before, solver = measured(solver), resumed(solver, 1.75)
        assert solver.node == node
        assert all(map(np.array_equal, before, measured(solver)))
    assert all(map(np.array_equal, expected, outcome(solver)))


def test_extending_equals_running_it_whole():
    problem = driven("t-matrix")
    solver = started(problem, 0, 0.25, 0.05)
    for t_end in (0.25, 0.75, 1.0, 1.75):
        solver = resumed(solver, t_end)
        propagate(solver)
    assert all(map(np.array_equal, outcome(started(problem, 1.75, 0.25, 0.05)), outcome(solver)))


def test_equal_spins_are_kept_once():
    state = started(switched("second-born"), 0, 0.25).state()
    assert "green_up" in state
    assert "green_down" not in state


def test_two_time_functions_come_on_request_and_up_to_the_time_reached():
    solver = started(release(2, 1.0), 2, 0.25, 0.05)
    propagate(solver, 12)
    assert green_functions(solver).shape == (2, 3, 3, 2, 2, 2)
    solver.setup = replace(solver.setup, two_time=False)
    assert solver.large_results() == {}


@pytest.mark.parametrize("self_energy", ["second-born", "t-matrix"])
def test_a_start_up_that_diverges_fails_on_all_ranks(comm, self_energy):
    with pytest.raises(NumericalError, match=r"start-up .* t = 0: .* solver\.dt to 0\.25"):
        started(release(2, 8.0, self_energy), 5, 0.5, 0.5, comm)


def test_a_corrector_that_diverges_fails_on_all_ranks(comm):
    # The start-up sees the weak beginning of the switching alone.
    problem = switched("second-born", 2)
    problem = replace(with_U(problem, 40.0), initial=replace(problem.initial, switch_time=16.0))
    solver = started(problem, 1, 0.25, 0.25, comm)
    with pytest.raises(NumericalError, match=r"corrector .* solver\.dt"):
        propagate(solver)


def test_the_default_step_is_finite_without_any_dynamics():
    problem = hubbard(Lattice.rectangular([1]), 0.0, ProductState((0,), ()))
    density, _ = propagate(started(problem, 20, 10))
    assert np.array_equal(density[:, :, 0, 0], [[1, 0]] * 3)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "problem", [replace(release(2, 1.0), self_energy="t-matrix"), driven("second-born", 4)]
)
def test_rank_counts_agree_and_resume_each_other(problem):
    world = MPI.COMM_WORLD
    pair = world.Split(world.rank // 2)
    expected = outcome(started(problem, 0.25, 0.125, 0.02))
    for first, second in ((world, pair), (pair, MPI.COMM_SELF)):
        solver = started(problem, 0.125, 0.125, 0.02, first)
        propagate(solver)
        for ours, theirs in zip(outcome(resumed(solver, 0.25, second)), expected, strict=True):
            assert np.abs(ours - theirs).max() < 1e-10
    pair.Free()

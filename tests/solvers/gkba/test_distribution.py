"""The answer depends neither on the ranks, nor on a restart, nor on when terms are folded."""

import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf.model.drives import Kick, Step
from mpinegf.model.grid import TimeGrid
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import GroundState, ProductState
from mpinegf.numerics.products import WIDEST
from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.born import second_born
from mpinegf.solvers.gkba.pairs import born as folded
from mpinegf.solvers.gkba.pairs import matrix as pair_matrix
from mpinegf.solvers.gkba.pairs.matrix import squarest_grid
from mpinegf.solvers.gkba.solver import SELF_ENERGIES, GkbaSolver, HartreeFockSolver
from tests.solvers.gkba.support import STATES, build, distance, resumed, solve
from tests.support import hubbard, measured, propagate, random_lattice, with_U

every_self_energy = pytest.mark.parametrize("self_energy", SELF_ENERGIES)
both_states = pytest.mark.parametrize("state", STATES.values(), ids=STATES)


@pytest.fixture
def fold(monkeypatch):
    """Overrule the choice of whether to fold."""
    return lambda choice: monkeypatch.setattr(second_born, "should_fold", lambda *_: choice)


def release(length):
    lattice = Lattice.rectangular([length, length])
    left = tuple(np.flatnonzero(lattice.positions[:, 0] < length // 2))
    return hubbard(lattice, 0.1, ProductState(left, left))


@pytest.mark.mpi(min_size=3)
@every_self_energy
@pytest.mark.parametrize(
    ("sites", "state"),
    [(4, STATES["equal"]), (4, STATES["unequal"]), (1, ProductState((0,), (0,)))],
    ids=["equal", "unequal", "more ranks than blocks"],
)
def test_any_number_of_ranks_agrees(self_energy, sites, state):
    problem = hubbard(
        random_lattice(sites, seed=1),
        np.linspace(0.2, -0.1, sites),
        state,
        (),
        self_energy,
        damping=0.1,
    )
    world = MPI.COMM_WORLD
    alone = solve(problem, 0.75, dt=0.0625)
    for comm in world, world.Split(world.rank < 2):
        assert distance(solve(problem, 0.75, dt=0.0625, comm=comm), alone) < 1e-12


@pytest.mark.mpi(min_size=4)
@pytest.mark.parametrize("state", [*STATES.values(), ProductState((0,), (0,))])
@pytest.mark.parametrize("panel", [3, folded.PANEL])
def test_a_square_grid_of_tiles_agrees_and_resumes(state, panel, monkeypatch):
    sites = 1 if state.particles == (1, 1) else 5
    problem = hubbard(random_lattice(sites, seed=5), 0.5, state, damping=0.1)
    alone = solve(problem, 1, dt=0.0625)
    monkeypatch.setattr(folded, "PANEL", panel)
    assert squarest_grid(MPI.COMM_WORLD.size)[1] > 1
    solver = build(problem, 0.75, dt=0.0625, comm=MPI.COMM_WORLD)
    solver.start()
    assert distance(propagate(solver), [values[:4] for values in alone]) < 1e-12
    for comm in MPI.COMM_WORLD, MPI.COMM_SELF:
        assert (
            distance(propagate(resumed(solver, 1, comm)), [values[3:] for values in alone]) < 1e-12
        )


@every_self_energy
@pytest.mark.parametrize("particles", [(2, 2), (2, 1)])
def test_restoring_at_any_node_changes_no_bit(self_energy, particles):
    state = GroundState(particles, switch_time=0.61, switch_tau=0.5)
    drives = Kick((0,), 0.3, 0.5), Step((1,), 1.0, 0.57)
    problem = hubbard(random_lattice(3, seed=2), 0.3, state, drives, self_energy)
    solver = build(problem, 1.5, dt=0.05)
    solver.start()
    while solver.node < solver.grid.last:
        solver = resumed(solver, 1.5)
        solver.step()
    unbroken = solve(problem, 1.5, dt=0.05)
    assert distance(measured(solver), [values[-1] for values in unbroken]) == 0


@both_states
def test_folding_changes_only_the_rounding(state, fold, comm):
    problem = hubbard(
        random_lattice(4, seed=3), (0.5, 0.2, -0.3, 0.4), state, (Kick((0,), 1, 0.61),), damping=0.2
    )
    fold(True)
    expected = solve(problem, 1.25, dt=0.05)
    fold(False)
    solver = build(problem, 1.0, dt=0.05, comm=comm)
    solver.start()
    assert distance(propagate(solver), [values[:5] for values in expected]) < 1e-13
    assert "pair_correlation" not in solver.state()
    for choice, kept in (False, "history"), (True, "pair_correlation"):
        fold(choice)
        extended = resumed(solver, 1.25)
        assert distance(propagate(extended), [values[4:] for values in expected]) < 1e-13
        assert kept in extended.state()


def test_a_folded_run_stays_folded(fold):
    problem = hubbard(random_lattice(4, seed=4), 0.5, STATES["equal"])
    fold(True)
    solver = build(problem, 2, dt=0.05)
    solver.start()
    propagate(solver, until=20)
    fold(False)
    successor = resumed(solver, 2)
    assert distance(propagate(successor), propagate(solver)) == 0


def test_panels_and_batches_cover_a_large_cluster(fold):
    problem = with_U(release(8), 1.0)
    results = []
    for choice in True, False:
        fold(choice)
        results.append(solve(problem, 0.22, every=0.02))
    assert distance(*results) < 1e-13


@pytest.mark.parametrize(
    ("length", "steps", "memory", "folds"),
    [
        (4, 20, np.inf, True),
        (8, 100, np.inf, False),
        (8, 18000, np.inf, True),
        (12, 9000, np.inf, True),
        (32, 100, 1e10, False),
        (8, 2400, 5e7, True),
    ],
)
def test_the_choice_follows_size_length_and_memory(length, steps, memory, folds):
    setup = Setup(release(length), TimeGrid(0.05, 1, steps), memory, options={"symmetry": False})
    assert second_born.should_fold(setup, ranks=1) == folds


@pytest.mark.parametrize(
    ("self_energy", "length"), [("second-born", 7), *((name, 5) for name in SELF_ENERGIES)]
)
def test_predicted_memory_is_what_is_allocated(self_energy, length):
    setup = Setup(replace(release(length), self_energy=self_energy), TimeGrid(0.01, 1, 100))
    GkbaSolver.compile(setup)
    tracemalloc.start()
    GkbaSolver(setup, MPI.COMM_SELF).start()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert GkbaSolver.cost(setup, 1).memory == pytest.approx(peak, rel=0.1)


def test_a_cluster_too_wide_for_the_small_products_moves_as_its_two_parts():
    """Two chains with no bond between them, each of which is narrow enough on its own."""
    half, state = WIDEST // 2 + 1, ProductState((0, 1, 3), (0, 1, 3))
    chain = Lattice.rectangular([half])
    both = Lattice.rectangular([half, 2])
    both = replace(both, hopping=both.hopping * (np.ptp(both.bonds, axis=1) == 1))
    part, whole = (
        solve(hubbard(each, 1.0, state), 0.5, dt=0.05, method=HartreeFockSolver).density_matrix
        for each in (chain, both)
    )
    np.testing.assert_allclose(whole[..., :half, :half], part, atol=1e-9)


@both_states
@pytest.mark.parametrize("self_energy", ["second-born", "t-matrix", "gw"])
def test_products_left_to_the_threads_of_blas_agree(state, self_energy, monkeypatch, comm):
    problem = hubbard(random_lattice(5, seed=6), 0.5, state, (), self_energy)
    expected = solve(problem, 0.75, dt=0.05)
    monkeypatch.setattr(pair_matrix, "_THREADED_ROWS", 0)
    monkeypatch.setattr(pair_matrix, "current_threads", lambda: 2)
    assert distance(solve(problem, 0.75, dt=0.05, comm=comm), expected) < 1e-13

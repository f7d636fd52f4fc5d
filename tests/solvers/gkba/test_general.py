"""Long-range interaction and spin flips, against the plain twin."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf import twin
from mpinegf.model.drives import Custom, Kick, Projectile, Pulse, Quench, Zeeman
from mpinegf.model.interaction import Interaction
from mpinegf.model.problem import Problem
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.numerics.records import frozen
from mpinegf.solvers.gkba.pairs.matrix import PairMatrix, Tiles, apply_exchanged
from mpinegf.solvers.gkba.solver import GkbaSolver, HartreeFockSolver
from mpinegf.solvers.gkba.stepping import frame
from tests.solvers.gkba.support import build, resumed
from tests.support import random_lattice

LATTICE = random_lattice(3, seed=11)
SPINNING = replace(LATTICE, rashba=0.3, zeeman=np.random.default_rng(0).normal(size=(3, 3)) / 3)
U = np.array([0.9, -0.4, 0.6])
FULL = Interaction(U, np.array([[0, 0.5, -0.2], [0.5, 0, 0.3], [-0.2, 0.3, 0]]), np.arange(3) / 2)
DRIVES = (
    Pulse((0.3, -0.2), 1.5, 0.5, 0.7),
    Projectile(0.6, (0.2, 0.1, -1.0), (0.0, 0.3, 1.0), 1.0),
    Quench(0.2, 0.31, 0.5),
    Kick((1,), 0.4, 0.61),
)
SWITCHED = {"switch_time": 0.53, "switch_tau": 0.3}
FLIPS = np.random.default_rng(1).normal(size=(6, 6, 2)) @ [0.1, 0.1j]
TERM = Custom(lambda t: np.cos(t) * (FLIPS + FLIPS.conj().T).reshape(2, 3, 2, 3), LATTICE, 1.1)
PROBLEMS = {
    "V": Problem(LATTICE, FULL, GroundState((1, 1), 0.3, **SWITCHED), DRIVES, damping=0.05),
    "V, unequal": Problem(LATTICE, FULL, FreeState((2, 1)), (*DRIVES, Zeeman((0, 0, 0.4), (0,)))),
    "flips": Problem(SPINNING, Interaction(U), GroundState((2,), **SWITCHED), DRIVES, damping=0.05),
    "both": Problem(
        LATTICE,
        FULL,
        ProductState((0, 1), (1,)),
        (Zeeman((0.5, 0.2, 0.1), (0, 2), 1.3, 0.2, 0.8), Kick((0,), 0.5, 0.4, (1,)), TERM),
    ),
}
PROBLEMS |= {
    f"gw, {name}": replace(PROBLEMS[name], self_energy="gw") for name in ("V", "V, unequal")
}
every_problem = pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)


def elements(state):
    """All of ρ and of the correlations at one time, as seven matrices."""
    flips = np.zeros((3, 3)) if state.flip_matrix is None else state.flip_matrix
    return np.array([*state.density_matrix, flips, *state.correlation.reshape(4, 3, 3)])


def plain(problem, correlated=True):
    found = twin.propagate(problem, np.arange(5) / 4, correlated=correlated)
    return np.array([elements(twin.Trajectory(*each)) for each in zip(*found, strict=True)])


def record(solver):
    """Step to the end, and return the `elements` at the output times."""
    found = []
    while True:
        if solver.node >= 0 and solver.node % solver.grid.stride == 0:
            found.append(elements(solver.measure()))
        if solver.node >= solver.grid.last:
            return np.array(found)
        solver.step()


def run(problem, *arguments, **options):
    solver = build(problem, *arguments, **options)
    solver.start()
    return record(solver)


@every_problem
def test_all_terms_match_the_dense_equations(problem):
    expected = plain(problem)
    assert np.abs(run(problem, 1) - expected).max() < 1e-8


@pytest.mark.parametrize("name", ["V", "V, unequal", "both"])
def test_hartree_fock_has_its_exchange_term(name):
    problem = replace(PROBLEMS[name], damping=0)
    expected = plain(problem, correlated=False)
    assert np.abs(run(problem, 1, method=HartreeFockSolver) - expected).max() < 1e-8


@every_problem
def test_mixed_precision_is_close_and_a_restart_changes_no_bit(problem):
    unbroken = run(problem, 0.75, dt=0.025)
    assert 1e-12 < np.abs(run(problem, 0.75, dt=0.025, precision="mixed") - unbroken).max() < 1e-6
    solver = build(problem, 0.25, dt=0.025)
    solver.start()
    record(solver)
    assert np.array_equal(record(resumed(solver, 0.75)), unbroken[1:])


@pytest.mark.mpi(min_size=3)
@pytest.mark.parametrize(
    ("method", "many", "name"),
    [
        *((GkbaSolver, 99, name) for name in ("V", "both", "gw, V, unequal")),
        *((GkbaSolver, 1, name) for name in ("V, unequal", "flips", "gw, V")),
        *((HartreeFockSolver, 1, name) for name in ("V", "both")),
    ],
)
def test_ranks_agree_with_whole_and_with_spread_orbitals(method, many, name, monkeypatch):
    problem = PROBLEMS[name]
    if method is HartreeFockSolver:
        problem = replace(problem, interaction=FULL, damping=0)
    problem = replace(problem, drives=problem.drives[:2])
    alone = run(problem, 0.75, dt=0.05, method=method)
    monkeypatch.setattr(frame, "MANY_ORBITALS", many)
    solver = build(problem, 0.5, dt=0.05, comm=MPI.COMM_WORLD, method=method)
    solver.start()
    assert np.abs(record(solver) - alone[:3]).max() < 1e-12
    pair = MPI.COMM_WORLD.Split(MPI.COMM_WORLD.rank < 2)
    assert np.abs(record(resumed(solver, 0.75, pair)) - alone[2:]).max() < 1e-12


@pytest.mark.parametrize("blas", [False, True])
@pytest.mark.parametrize(("grid", "rank"), [((1, 1), 0), ((2, 2), 1), ((3, 2), 3)])
def test_a_tile_of_several_parts_is_exchanged_within_each_sector(grid, rank, blas):
    n, rng = 15, np.random.default_rng(rank)
    whole, vectors = rng.normal(size=(2, n, n, 2, n, n)), rng.normal(size=(2 * n * n, 9))
    exchanged = 2 * whole - 0.7 * np.einsum("st,sadtbc->sactbd", np.eye(2), whole)
    matrix = PairMatrix([len(vectors)], grid, rank, lambda _: 1.0, np.float64, n)
    (rows,), (columns,) = matrix.rows, matrix.columns
    tile, expected = (
        each.reshape(len(vectors), -1)[rows][:, columns] for each in (whole, exchanged)
    )
    matrix.tile(0)[...] = tile
    tiles = frozen(Tiles(matrix.tiles.values, matrix.tiles.table, 0)) if blas else matrix.tiles
    origin, out = (n, rows.start // n, columns.start // n), np.full((len(rows), 9), np.nan)
    apply_exchanged(tiles, origin, 2.0, 0.7, vectors[columns], out)
    assert np.abs(out - expected @ vectors[columns]).max() < 1e-12

"""An exchange of particles and holes is found where it holds, and changes only the rounding."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf import twin
from mpinegf.model.drives import Kick, Pulse, Quench, Step, Zeeman
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.solvers.gkba.born import second_born
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.correlations import NoCorrelations
from mpinegf.solvers.gkba.pairs import born
from mpinegf.solvers.gkba.solver import SELF_ENERGIES, GkbaSolver, HartreeFockSolver
from mpinegf.solvers.gkba.stepping import frame
from tests.solvers.gkba.support import build, distance, resumed, solve
from tests.support import MemorySource, hubbard, propagate

CHAIN, LADDER, SQUARE = (Lattice.rectangular(shape) for shape in ([6], [4, 2], [3, 3]))
LEFT, EVEN, ODD = ProductState((0, 1, 2), (0, 1, 2)), (0, 2, 4, 6, 8), (1, 3, 5, 7)
BIAS = (Kick((0, 1, 2), 0.4, 0.3), Step((0, 1, 2), 0.5, 0.1), Quench(0.5, 0.2, 0.3))
#: Problems, each with the number of sites that stand for all.
CASES = {
    "chain": (hubbard(CHAIN, 0.8, LEFT), 3),
    "ladder": (hubbard(LADDER, 0.8, ProductState((0, 1, 4, 5), (0, 1, 4, 5)), damping=0.1), 2),
    "wave": (hubbard(LADDER, -0.8, ProductState((0, 2, 5, 7), (0, 2, 5, 7))), 2),
    "odd width": (hubbard(Lattice.rectangular([2, 3]), 0.8, ProductState(EVEN[:3], EVEN[:3])), 2),
    "unequal": (hubbard(CHAIN, 0.8, ProductState((0, 1, 3), (0, 3, 4))), 3),
    "odd neel": (hubbard(SQUARE, 0.8, ProductState(EVEN, ODD)), 4),
    "swapped": (hubbard(Lattice.rectangular([5]), 0.8, ProductState((0, 1, 2), (0, 1))), 3),
    "ground": (hubbard(LADDER, 0.8, GroundState((4, 4), 0.2, None, 0.4, 0.2)), 2),
    "biased": (hubbard(CHAIN, 0.8, LEFT, BIAS), 3),
    "field": (hubbard(CHAIN, 0.8, LEFT, (Zeeman((0, 0, 1), tuple(range(6)), 2.0),)), 3),
    "pulse": (hubbard(CHAIN, 0.8, LEFT, (Pulse((0.5,), 1.0, 0.3, 0.5),)), 3),
}
#: Those whose exchange of particles and holes exchanges the spins too.
SWAPPING = ("odd neel", "swapped", "field")
every_self_energy = pytest.mark.parametrize("self_energy", SELF_ENERGIES)


def symmetry_of(problem, **options):
    setup = build(problem, 1, **options).setup
    return GkbaSolver.self_energy(setup).choose(setup).symmetry


def started(*arguments, **options):
    solver = build(*arguments, **options)
    solver.start()
    return solver


@every_self_energy
@pytest.mark.parametrize("case", CASES)
def test_it_changes_only_the_rounding_at_the_default_step(case, self_energy):
    problem, sites = CASES[case]
    solver = started(problem := replace(problem, self_energy=self_energy), 0.75)
    used = case not in SWAPPING or self_energy in ("second-born", "t-matrix")
    assert bool(len(solver.state()["holes"].data)) == used
    assert not used or len(symmetry_of(problem).representatives) == sites
    assert distance(propagate(solver), solve(problem, 0.75, symmetry=False)) < 1e-11


@every_self_energy
def test_it_agrees_with_the_plain_equations(self_energy):
    problem = hubbard(Lattice.rectangular([4]), 0.8, ProductState((0, 1), (0, 1)), (), self_energy)
    assert symmetry_of(problem).holes
    found = solve(problem, 0.5, dt=1 / 64).density_matrix[-1]
    expected = twin.propagate(problem, [0.5]).density_matrix[0]
    np.testing.assert_allclose(found, expected, atol=1e-8, rtol=0)


@pytest.mark.parametrize(
    "problem",
    [
        hubbard(Lattice.rectangular([5]), 0.8, ProductState((0, 1), (0, 1))),
        hubbard(replace(CHAIN, potential=1e-9 * np.eye(6)[0]), 0.8, LEFT),
        hubbard(CHAIN, (1, 0.5, 1, 1, 0.5, 1), LEFT),
        hubbard(CHAIN, 0.8, LEFT, (Step((0,), 1.0, 0.61),)),
        hubbard(CHAIN, 0.8, LEFT, (Quench((1, 0.5, 1, 1, 0.5, 1), 0.61),)),
    ],
    ids=["odd length", "nearly symmetric", "U varies", "late step", "late quench"],
)
def test_it_is_not_used_where_it_fails(problem, comm):
    assert symmetry_of(problem).holes is None
    assert distance(solve(problem, 1, comm=comm), solve(problem, 1, symmetry=False)) < 1e-10


def test_the_summary_names_it_unless_it_steps_aside():
    problem = CASES["ladder"][0]
    plain, correlated = (build(problem, 1, correlations=each).setup for each in (False, True))
    assert (
        "4 elements: a mirror of y, and a mirror of x times the exchange of particles and holes."
        in GkbaSolver.cost(plain, 1).summary
    )
    assert "2 elements: a mirror of y." in GkbaSolver.cost(correlated, 1).summary


def test_an_unstable_mean_field_stays_symmetric(monkeypatch):
    """An attraction makes rounding grow into a density wave, which no mirror forbids here."""
    monkeypatch.setattr(NoCorrelations, "choose", Choices.of)
    lattice = replace(Lattice.rectangular([4]), hopping=np.array([1.0, 0.9, 0.7]))
    problem = hubbard(lattice, -6.0, FreeState((2, 2)))
    kept, broken = (
        solve(problem, 20, 1, method=HartreeFockSolver, symmetry=each).density_matrix[:, 0, 0, 0]
        for each in (True, False)
    )
    assert np.abs(kept - 0.5).max() < 1e-12 < 0.1 < np.abs(broken - 0.5).max()


@pytest.mark.parametrize("case", ["ladder", "swapped"])
def test_a_history_uses_it_and_is_folded_later(case, monkeypatch, comm):
    problem, sites = CASES[case]
    expected = solve(problem, 0.75, dt=1 / 32, symmetry=False)
    monkeypatch.setattr(second_born, "should_fold", lambda *_: False)
    solver = started(problem, 0.5, dt=1 / 32, comm=comm)
    assert distance(propagate(solver), [each[:3] for each in expected]) < 1e-11
    assert solver.state()["history"].shape[1] == sites
    monkeypatch.undo()
    assert distance(propagate(resumed(solver, 0.75)), [each[2:] for each in expected]) < 1e-11


@every_self_energy
def test_mixed_precision_is_close_and_resumes(self_energy):
    problem = replace(CASES["ladder"][0], self_energy=self_energy)
    mixed = solve(problem, 0.75, precision="mixed")
    assert 1e-12 < distance(mixed, solve(problem, 0.75)) < 1e-6
    propagate(solver := started(problem, 0.5, precision="mixed"))
    assert distance(propagate(resumed(solver, 0.75)), [each[2:] for each in mixed]) == 0


def test_a_checkered_pair_correlation_agrees_and_resumes_on_one_rank(comm, monkeypatch):
    """Its 196 rows make three squares a side, which the tiles and the panels cut anywhere."""
    monkeypatch.setattr(born, "PANEL", 100)
    state = ProductState(tuple(range(7)), tuple(range(0, 14, 2)))
    problem = hubbard(Lattice.rectangular([14]), 0.8, state)
    expected = solve(problem, 1.25, dt=0.05, symmetry=False)
    solver = started(problem, 1, dt=0.05, comm=comm)
    assert distance(propagate(solver), [each[:5] for each in expected]) < 1e-11
    assert 0.6 < np.mean(MemorySource(solver).read("pair_correlation") != 0) < 0.7
    assert distance(propagate(resumed(solver, 1.25)), [each[4:] for each in expected]) < 1e-11


@pytest.mark.mpi(min_size=3)
@every_self_energy
@pytest.mark.parametrize(("case", "many"), [("ladder", 1), ("unequal", 99), ("swapped", 1)])
def test_ranks_agree_with_one_rank_and_no_symmetry(case, many, self_energy, monkeypatch):
    problem = replace(CASES[case][0], self_energy=self_energy)
    expected = solve(problem, 0.75, dt=0.05, symmetry=False)
    monkeypatch.setattr(frame, "MANY_ORBITALS", many)
    solver = started(problem, 0.5, dt=0.05, comm=MPI.COMM_WORLD)
    assert distance(propagate(solver), [each[:3] for each in expected]) < 1e-10
    assert distance(propagate(resumed(solver, 0.75)), [each[2:] for each in expected]) < 1e-10

"""A symmetry changes results by rounding only, and single precision by little more."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf.model.drives import Custom, Kick, Projectile, Pulse, Quench, Step, Zeeman
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.phases import with_twist
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.model.symmetry_search import find_symmetry
from mpinegf.solvers.gkba.born import second_born
from mpinegf.solvers.gkba.pairs import matrix as pair_matrix
from mpinegf.solvers.gkba.pairs.matrix import PairMatrix, Panel, teams_for, update
from mpinegf.solvers.gkba.solver import SELF_ENERGIES
from mpinegf.solvers.gkba.stepping import frame
from tests.solvers.gkba.support import build, distance, resumed, solve
from tests.support import hubbard, propagate

LADDER, SQUARE = Lattice.rectangular([3, 2]), Lattice.rectangular([3, 3])
RING, TUBE = Lattice.rectangular([6], True), Lattice.rectangular([2, 3], [False, True])
ANGLES = np.arange(6) * np.pi / 3 + 0.2
HEXAGON = replace(RING, positions=np.c_[np.cos(ANGLES), np.sin(ANGLES)], shape=(), cell=None)
LEFT, CENTRE = ProductState((0, 3), (0, 3)), ProductState((4,), (4,))
#: Problems, each with the order of its group.
CASES = {
    "mirror": (hubbard(LADDER, 0.8, LEFT), 2),
    "through sites": (hubbard(SQUARE, 0.8, CENTRE, (Kick((1, 7), 0.5, 0.3),), damping=0.1), 4),
    "unequal": (hubbard(LADDER, (1, 0.3, 1) * 2, ProductState((1, 4), (0, 2, 3, 5))), 4),
    "translation": (hubbard(TUBE, 0.8, ProductState((0, 2, 4), (0, 2, 4))), 3),
    "twist": (hubbard(with_twist(TUBE, np.array([0.7])), 0.8, ProductState((0, 2, 4), ())), 3),
    "pulse": (hubbard(RING, 0.8, FreeState((3, 1)), (Pulse((0.5,), 1.0, 0.3, 0.5),)), 6),
    "positions": (hubbard(HEXAGON, 0.8, GroundState((3, 3), 0.2, None, 0.4, 0.2)), 4),
}
every_case = pytest.mark.parametrize("case", CASES)
every_self_energy = pytest.mark.parametrize("self_energy", SELF_ENERGIES)
SHORT = {"t_end": 0.75, "dt": 0.03125}


def order(problem):
    return find_symmetry(problem, 64).order


@every_case
def test_the_group_is_found(case):
    problem, expected = CASES[case]
    assert order(problem) == expected


@pytest.mark.parametrize(
    ("drive", "expected"),
    [
        (Step((0,), 1e-9, 900.0), 2),
        (Step((0, 1), 1.0, 900.0, spins=(1,)), 1),
        (Kick((1,), 0.1, 5.0), 2),
        (Quench((1,) * 7 + (2, 3), 5.0, 1.0), 1),
        (Pulse((1.0, 0.0), 1.0, 50.0, 1.0), 2),
        (Pulse((1.0, 0.3), 1.0, 50.0, 1.0), 1),
        (Projectile(1.0, (1, 1, -3), (0, 0, 1), 0.5), 4),
        (Projectile(1.0, (1, 1, -3), (0.1, 0.2, 1), 0.5), 1),
        (Zeeman((0, 0, 1), (3, 5)), 4),
        (Zeeman((0, 0, 1), (0, 1)), 1),
        (Custom(lambda t: np.eye(9), SQUARE, 1.0), 1),
    ],
)
def test_a_drive_at_any_time_keeps_only_its_own_symmetry(drive, expected):
    assert order(hubbard(SQUARE, 1.0, CENTRE, (drive,))) == expected


@every_case
@every_self_energy
def test_symmetry_changes_only_the_rounding(case, self_energy):
    problem = replace(CASES[case][0], self_energy=self_energy)
    solver = build(problem, **SHORT)
    solver.start()
    assert len(solver.state()["symmetry"].data)
    assert distance(propagate(solver), solve(problem, **SHORT, symmetry=False)) < 1e-11


@every_case
def test_the_history_uses_the_symmetry_too(case, monkeypatch, comm):
    problem = CASES[case][0]
    expected = solve(problem, **SHORT, symmetry=False)
    monkeypatch.setattr(second_born, "should_fold", lambda *_: False)
    solver = build(problem, 0.5, dt=SHORT["dt"], comm=comm)
    solver.start()
    assert distance(propagate(solver), [each[:3] for each in expected]) < 1e-11
    assert solver.state()["history"].shape[1] < problem.lattice.sites
    monkeypatch.undo()
    assert distance(propagate(resumed(solver, 0.75)), [each[2:] for each in expected]) < 1e-11


@every_self_energy
@pytest.mark.parametrize("case", ["through sites", "unequal", "translation"])
def test_mixed_precision_is_close_and_resumes(case, self_energy):
    problem = replace(CASES[case][0], self_energy=self_energy)
    mixed = solve(problem, **SHORT, precision="mixed")
    assert 1e-12 < distance(mixed, solve(problem, **SHORT)) < 1e-6
    solver = build(problem, 0.5, dt=SHORT["dt"], precision="mixed")
    solver.start()
    propagate(solver)
    assert distance(propagate(resumed(solver, 0.75)), [each[2:] for each in mixed]) == 0


@pytest.mark.parametrize("rate", [1e-8, 1e-7, 3e-5, 3e-3])
def test_rounding_of_a_decay_does_not_add_up_in_single_precision(rate):
    matrix = PairMatrix([16], (1, 1), 0, lambda elapsed: np.exp(-rate * elapsed), np.float32)
    left, right = np.random.default_rng(0).random((2, 16, 1), np.float32) + 1
    for time in range(2001):
        term = left if time in (0, 1500) else 0 * left
        update(matrix.tiles, Panel(0, 0), matrix.age(time), term, right)
    expected = (np.exp(-2000 * rate) + np.exp(-500 * rate)) * left.astype(float) @ right.T
    np.testing.assert_allclose(matrix.remains(2000) * matrix.tile(0), expected, rtol=5e-7)


def test_weak_damping_leaves_a_long_run_in_mixed_precision_its_usual_error():
    """With a factor near 1 rounded at every step, the difference would be 3e-6 by now."""
    state, drives = GroundState((2, 2)), (Kick((0,), 0.05, 0.0),)
    problem = hubbard(Lattice.rectangular([4]), 1.0, state, drives, damping=1e-4)
    mixed, double = (solve(problem, 400, 2, precision=each) for each in ("mixed", "double"))
    assert 0 < distance(mixed, double) < 6e-7


@pytest.mark.parametrize("name", [*SELF_ENERGIES, "long range"])
def test_mixed_precision_follows_a_damped_run_across_a_restart(name):
    """The pair correlation decays by more than half both before and after the restart."""
    problem = hubbard(Lattice.rectangular([3]), 0.8, ProductState((0,), (0,)), damping=0.3)
    if name in SELF_ENERGIES:
        problem = replace(problem, self_energy=name)
    else:
        problem = replace(problem, interaction=Interaction(np.full(3, 0.8), 0.2 - 0.2 * np.eye(3)))
    mixed = solve(problem, 2.5, dt=0.05, precision="mixed")
    assert 0 < distance(mixed, solve(problem, 2.5, dt=0.05)) < 1e-7
    solver = build(problem, 1.5, dt=0.05, precision="mixed")
    solver.start()
    propagate(solver)
    assert distance(propagate(resumed(solver, 2.5)), [each[6:] for each in mixed]) == 0


@every_self_energy
@pytest.mark.parametrize(
    "drive", [Step((3,), 1.0, 0.61), Kick((3,), 0.5, 0.61)], ids=["step", "kick"]
)
def test_a_drive_that_breaks_a_symmetry_late_acts_as_with_symmetry_off(drive, self_energy):
    problem = hubbard(SQUARE, 0.8, CENTRE, (drive,), self_energy)
    assert order(problem) == 2 < order(replace(problem, drives=()))
    found = solve(problem, 1, dt=0.05)
    assert distance(found, solve(problem, 1, dt=0.05, symmetry=False)) < 1e-11
    left, right = found.density_matrix[:, 0, 3, 3], found.density_matrix[:, 0, 5, 5]
    assert abs(left - right)[2] < 1e-12 < 1e-3 < abs(left - right)[-1]


@pytest.mark.mpi(min_size=3)
@every_self_energy
@pytest.mark.parametrize(
    ("case", "many"), [("through sites", 1), ("unequal", 99), ("translation", 1)]
)
def test_ranks_agree_with_one_rank_and_no_symmetry(case, many, self_energy, monkeypatch):
    problem = replace(CASES[case][0], self_energy=self_energy)
    expected = solve(problem, 0.75, dt=0.05, symmetry=False)
    monkeypatch.setattr(frame, "MANY_ORBITALS", many)
    solver = build(problem, 0.5, dt=0.05, comm=MPI.COMM_WORLD)
    solver.start()
    assert distance(propagate(solver), [each[:3] for each in expected]) < 1e-10
    assert distance(propagate(resumed(solver, 0.75)), [each[2:] for each in expected]) < 1e-10


@every_case
@pytest.mark.parametrize("many", [1, frame.MANY_ORBITALS])
def test_r_is_taken_block_by_block(case, many, monkeypatch, comm):
    problem = CASES[case][0]
    expected = solve(problem, **SHORT, symmetry=False)
    monkeypatch.setattr(frame, "MANY_ORBITALS", many)
    monkeypatch.setattr(frame, "SMALLEST_BLOCK", 1)
    symmetry, sites = find_symmetry(problem, 64), problem.lattice.sites
    assert len(frame._blocks(symmetry, sites, range(sites))) == len(set(symmetry.character_of))
    assert distance(solve(problem, **SHORT, comm=comm), expected) < 1e-11


@pytest.mark.parametrize(
    ("sizes", "ranks", "teams"),
    [
        ([1056, 1024], 2, 2),
        ([1056, 1024], 6, 2),
        ([1056, 1024], 3, 1),
        ([12, 9], 2, 1),
        ([9], 4, 1),
    ],
)
def test_blocks_are_dealt_to_teams_only_if_that_is_even(sizes, ranks, teams):
    assert teams_for(sizes, ranks) == teams


@pytest.mark.mpi(min_size=2)
@every_case
def test_teams_of_ranks_agree_and_resume(case, monkeypatch):
    problem, world = CASES[case][0], MPI.COMM_WORLD
    expected = solve(problem, **SHORT)
    monkeypatch.setattr(pair_matrix, "_UNEVEN", np.inf)
    for comm in world, world.Split(world.rank // 2):
        solver = build(problem, 0.5, dt=SHORT["dt"], comm=comm)
        solver.start()
        assert distance(propagate(solver), [each[:3] for each in expected]) < 1e-12
        for ranks in comm, MPI.COMM_SELF:
            later = propagate(resumed(solver, 0.75, ranks))
            assert distance(later, [each[2:] for each in expected]) < 1e-12

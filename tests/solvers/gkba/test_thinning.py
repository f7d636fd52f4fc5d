"""Keeping every third term costs no order, and changes nothing else."""

from dataclasses import replace

import numpy as np
import pytest

from mpinegf.model.drives import Kick, Pulse, Step
from mpinegf.model.grid import TimeGrid
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import GroundState
from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.born import second_born
from mpinegf.solvers.gkba.solver import SELF_ENERGIES
from mpinegf.solvers.gkba.stepping import thinning
from mpinegf.solvers.gkba.stepping.adams import WINDOW, Tally
from tests.solvers.gkba.support import STATES, build, distance, resumed, solve
from tests.support import hubbard, measured, propagate, random_lattice

LATTICE = Lattice.rectangular([4])
DRIVES = Pulse((0.5,), 1.0, 0.6, 0.5), Kick((0,), 0.4, 1.13)
PROBLEMS = {
    **{name: hubbard(LATTICE, 0.5, STATES["unequal"], (), name) for name in SELF_ENERGIES},
    "driven": hubbard(LATTICE, 0.5, STATES["equal"], DRIVES, damping=0.1),
    "long range": replace(
        hubbard(LATTICE, 0.5, STATES["equal"]),
        interaction=Interaction(np.full(4, 0.5), 0.2 * np.eye(4)[::-1]),
    ),
}


@pytest.fixture(autouse=True)
def small_clusters_too(monkeypatch):
    monkeypatch.setattr(thinning, "FEWEST_SITES", 1)


def test_added_weights_leave_every_third_term_and_spare_polynomials():
    added, weights = thinning.added_weights(3, WINDOW), np.ones(40)
    for first in range(len(weights) - WINDOW):
        weights[first : first + WINDOW + 1] += added[first % 3]
    np.testing.assert_allclose(weights[9:30], [3, 0, 0] * 7, atol=thinning.NO_WEIGHT / 10)
    powers = np.linspace(-1, 1, 40)[:, None] ** np.arange(WINDOW)
    np.testing.assert_allclose(weights @ powers, powers.sum(axis=0), atol=1e-12)


@pytest.mark.parametrize("problem", PROBLEMS.values(), ids=PROBLEMS)
def test_thinning_adds_less_than_the_error_of_the_step(problem, monkeypatch):
    steps = 1 / 12, 1 / 24
    monkeypatch.setattr(thinning, "LONGEST_PHASE", np.inf)
    thinned = [solve(problem, 3, dt=dt) for dt in steps]
    monkeypatch.setattr(thinning, "STRIDE", 1)
    whole = [solve(problem, 3, dt=dt) for dt in steps]
    coarse, fine = map(distance, thinned, whole)
    assert 0 < coarse < distance(*whole)
    assert fine < coarse / 2**8


@pytest.mark.parametrize("seed", range(3))
def test_a_history_has_room_for_its_terms_and_equals_the_folded_run(seed, monkeypatch, comm):
    jumps = tuple(Step((0,), 0.3, start) for start in np.random.default_rng(seed).random(seed) * 3)
    problem = hubbard(random_lattice(4, seed=seed), 0.3, STATES["equal"], jumps)
    expected = solve(problem, 3, dt=1 / 32)
    monkeypatch.setattr(second_born, "should_fold", lambda *_: False)
    solver = build(problem, 3, dt=1 / 32, comm=comm)
    solver.start()
    assert distance(propagate(solver), expected) < 1e-13
    assert solver.state()["history"].shape[0] <= Tally.of(solver.setup).retirements < 85


def test_many_steps_at_once_equal_single_steps_with_restarts():
    state = GroundState((2, 1), switch_time=0.61, switch_tau=0.5)
    problem = hubbard(LATTICE, 0.3, state, (Kick((0,), 0.3, 0.72),))
    at_once, solver = (build(problem, 1.5, dt=1 / 32) for _ in range(2))
    at_once.start()
    at_once.reach(at_once.grid.last)
    solver.start()
    while solver.node < solver.grid.last:
        solver = resumed(solver, 1.5)
        solver.step()
    assert distance(measured(solver), measured(at_once)) == 0


@pytest.mark.parametrize(
    ("dt", "stored", "stride"),
    [(0.05, {}, 3), (0.5, {}, 1), (0.05, {"values": (2,)}, 1), (0.5, {"thinning": (3, 10)}, 3)],
    ids=["new", "long step", "begun by an earlier release", "begun thinned"],
)
def test_a_run_keeps_its_stride_and_a_long_step_has_none(dt, stored, stride):
    setup = Setup(PROBLEMS["second-born"], TimeGrid(dt, 1, 10), stored=stored)
    assert thinning.stride_of(setup) == stride

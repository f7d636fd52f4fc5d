from dataclasses import replace

import numpy as np
import pytest

from mpinegf.model.drives import Custom, Kick, Quench, Step
from mpinegf.model.states import FreeState, ProductState
from mpinegf.solvers.kbe import convolution
from tests.solvers.kbe import oracle
from tests.solvers.kbe.cases import (
    SELF_ENERGIES,
    driven,
    green_functions,
    release,
    started,
    switched,
)
from tests.support import hubbard, propagate, random_lattice, with_U


def errors(problem, t_end, every, steps):
    """Return for each step the greatest error of G(t, t'), ρ and the double occupancy."""
    green, double_occupancy = oracle.solve(problem, np.arange(0, t_end + every / 2, every))
    density = -1j * np.einsum("ttsij->tsij", green[0])
    found = []
    for dt in steps:
        solver = started(problem, t_end, every, dt)
        snapshots = propagate(solver)
        pairs = zip(
            (green_functions(solver), *snapshots), (green, density, double_occupancy), strict=True
        )
        found.append(max(np.abs(ours - theirs).max() for ours, theirs in pairs))
    return found


@pytest.mark.parametrize("self_energy", SELF_ENERGIES)
@pytest.mark.parametrize("case", [driven, switched])
def test_the_default_step_agrees_with_the_oracle(case, self_energy):
    (error,) = errors(case(self_energy), 1.25, 0.25, [None])
    assert error < 1e-7


@pytest.mark.parametrize("self_energy", SELF_ENERGIES)
def test_each_site_may_have_its_own_interaction(self_energy):
    problem = with_U(driven(self_energy), (1.2, -0.7, 0.0))
    problem = replace(problem, drives=(problem.drives[0], Quench((0.0, 0.5, 0.9), 0.61)))
    (error,) = errors(problem, 1.0, 0.25, [None])
    assert error < 1e-7


def test_the_products_for_many_sites_agree_with_the_oracle(monkeypatch):
    monkeypatch.setattr(convolution, "MANY_SITES", 3)
    (error,) = errors(driven("second-born"), 0.5, 0.25, [None])
    assert error < 1e-7


@pytest.mark.parametrize("self_energy", SELF_ENERGIES)
def test_the_order_is_above_eight_across_jumps(self_energy):
    drives = (Step((0,), 3.0, start=1.01), Kick((1,), 0.7, time=1.02))
    coarse, fine = errors(
        replace(release(2, 1.0, self_energy), drives=drives), 2.5, 0.5, [0.1, 0.05]
    )
    assert coarse / fine > 2**8


@pytest.mark.parametrize("seed", range(2))
def test_jumps_at_random_times_lose_no_accuracy(seed):
    rng = np.random.default_rng(seed)
    start, kick, quench = rng.uniform(0, 0.7, 3)
    drives = (
        Step((0,), 2.0, start, start + 10 ** rng.uniform(-4, 0), spins=(1,)),
        Kick((1,), 1.0, kick),
        Quench(seed / 2, quench),
    )
    state = FreeState((1, 1), temperature=0.5)
    problem = hubbard(random_lattice(2, seed), 0.8, state, drives, SELF_ENERGIES[seed % 2])
    (error,) = errors(problem, 0.75, 0.25, [None])
    assert error < 1e-7


def test_a_custom_drive_agrees_with_the_oracle():
    problem = release(2, 0.5)
    drive = Custom(lambda t: np.cos(4 * t) * np.array([[1, 1j], [-1j, 0]]), problem.lattice, 2)
    (error,) = errors(replace(problem, drives=(drive,)), 2, 0.5, [None])
    assert error < 1e-7


def test_a_run_shorter_than_the_start_up_is_right():
    (error,) = errors(driven("t-matrix"), 0.1, 0.05, [0.05])
    assert error < 1e-7


def test_an_empty_spin_leaves_the_other_free():
    problem = hubbard(random_lattice(3, 3), 2.0, ProductState((0, 2), ()), (), "t-matrix")
    interacting, free = (
        propagate(started(with_U(problem, U), 1, 0.5, 0.025))
        for U in (problem.interaction.on_site, 0.0)
    )
    assert np.abs(interacting.density_matrix - free.density_matrix).max() < 1e-10
    assert np.abs(interacting.double_occupancy).max() < 1e-10


def test_free_particles_are_exact_at_any_step():
    drives = (Step((0,), 4.0, start=0.7, stop=1.6), Kick((1,), 1.0, time=0.9, spins=(1,)))
    problem = hubbard(random_lattice(3, 4), 0.0, FreeState((2, 1), temperature=0.3), drives)
    solver = started(problem, 2, 0.5, 0.5)
    propagate(solver)
    green, _ = oracle.solve(problem, np.arange(5) / 2)
    assert np.abs(green_functions(solver) - green).max() < 1e-11


def test_jumps_that_round_to_the_same_grid_point_both_happen():
    problem = release(2, 1.0)
    apart, together = (
        propagate(started(replace(problem, drives=drives), 1, 0.1, 0.05)).density_matrix
        for drives in (
            (Kick((0,), 0.4, time=0.3), Kick((0,), 0.5, time=0.1 + 0.2)),
            (Kick((0,), 0.9, time=0.3),),
        )
    )
    assert np.abs(apart - together).max() < 1e-10

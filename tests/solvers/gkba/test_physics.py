"""The solver against independent evaluations, closed forms and conservation laws."""

from dataclasses import replace
from itertools import cycle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import expm

from mpinegf import twin
from mpinegf.errors import NumericalError
from mpinegf.model.drives import Custom, Kick, Pulse, Quench, Step
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.solvers.gkba.solver import SELF_ENERGIES, HartreeFockSolver
from tests.solvers.gkba.support import STATES, distance, energy, solve
from tests.support import hubbard, random_lattice

every_self_energy = pytest.mark.parametrize("self_energy", SELF_ENERGIES)
both_states = pytest.mark.parametrize("state", STATES.values(), ids=STATES)
#: Off the grid, two of them within one step, and one at an output time.
JUMPS = (Step((0,), 2.0, 0.3137, 1.2345), Kick((1,), 0.7, 0.3201), Quench(-0.6, 1.5))


def site_basis(problem, times):
    return twin.propagate(problem, times)[:2]


@both_states
def test_second_born_is_the_memory_integral_of_the_paper(state):
    problem = hubbard(random_lattice(4, seed=1), 1.3, state)
    (expected,) = twin.propagate(problem, [1.5], form="memory-integral").density_matrix
    assert np.abs(solve(problem, 1.5).density_matrix[-1] - expected).max() < 1e-7
    mean_field = solve(problem, 1.5, method=HartreeFockSolver).density_matrix[-1]
    assert np.abs(mean_field - expected).max() > 1e-2


@every_self_energy
@pytest.mark.parametrize("particles", [(2, 2), (1, 2)])
def test_everything_at_once_matches_the_site_basis(self_energy, particles):
    state = GroundState(particles, 0.3, np.array([0.4, 0, -0.3]), 1.0123, 0.3)
    drives = (*JUMPS, Pulse((0.4, -0.3), 2.0, 1.0, 0.7))
    problem = hubbard(random_lattice(3, seed=2), 1.2, state, drives, self_energy, damping=0.07)
    assert distance(solve(problem, 2), site_basis(problem, np.arange(9) / 4)) < 1e-8


@every_self_energy
@both_states
def test_each_site_may_have_its_own_interaction(self_energy, state):
    drives = (Quench((0.0, 0.9, -0.5), 0.61),)
    problem = hubbard(random_lattice(3, seed=8), (1.2, -0.7, 0.3), state, drives, self_energy)
    assert distance(solve(problem, 1.5), site_basis(problem, np.arange(7) / 4)) < 1e-8


def test_the_distance_of_these_tests_sees_nan():
    assert not distance([np.zeros(1), np.zeros(1)], [np.zeros(1), np.full(1, np.nan)]) < 1


@pytest.mark.parametrize(
    ("self_energy", "drive"),
    list(zip(SELF_ENERGIES, cycle([Step((0,), 1.5, 0.4, spins=(1,)), Kick((2,), 0.8, 0.5, (0,))]))),
)
def test_a_drive_on_one_spin_parts_equal_spins(self_energy, drive):
    problem = hubbard(random_lattice(3, seed=3), 1.0, STATES["equal"], (drive,), self_energy)
    assert distance(solve(problem, 1.5), site_basis(problem, np.arange(7) / 4)) < 1e-8


@every_self_energy
@pytest.mark.parametrize("drives", [(), JUMPS], ids=["smooth", "jumps"])
def test_order_of_convergence_is_at_least_eight(self_energy, drives):
    problem = hubbard(random_lattice(3, seed=4), 0.8, STATES["unequal"], drives, self_energy)
    expected = site_basis(problem, np.arange(9) / 2)
    coarse, fine = (distance(solve(problem, 4, 0.5, dt), expected) for dt in (1 / 14, 1 / 28))
    assert coarse < 1e-4
    assert np.log2(coarse / fine) > 7.8


@settings(derandomize=True, deadline=None, max_examples=8)
@given(st.lists(st.floats(0, 0.6) | st.sampled_from([0, 0.25, 0.5]), min_size=1, max_size=4))
def test_jumps_may_lie_anywhere(times):
    times = [round(time, 6) for time in times]
    drives = [Kick((index % 2,), 0.5, time) for index, time in enumerate(times)]
    drives += [Step((0,), 1.0, time) for time in times]
    problem = hubbard(Lattice.rectangular([2]), 1.0, ProductState((0,), (0,)), tuple(drives))
    assert distance(solve(problem, 0.75), site_basis(problem, np.arange(4) / 4)) < 1e-8


@every_self_energy
def test_a_run_shorter_than_the_start_up_block(self_energy):
    problem = hubbard(random_lattice(3, seed=5), 2.0, STATES["unequal"], (), self_energy)
    assert distance(solve(problem, 0.03, 0.01), site_basis(problem, np.arange(4) / 100)) < 1e-11


def test_free_particles_are_exact_at_any_step():
    lattice, state = random_lattice(5, seed=6), STATES["unequal"]
    propagator = expm(-30j * lattice.one_body())
    expected = propagator @ state.density_matrix(lattice) @ propagator.conj().T
    found = solve(hubbard(lattice, 0.0, state), 30, every=2, dt=2).density_matrix[-1]
    assert np.abs(found - expected).max() < 1e-12


@every_self_energy
@both_states
def test_energy_and_particles_are_conserved_without_damping_only(self_energy, state):
    problem = hubbard(random_lattice(5, seed=7), 1.0, state, (), self_energy)
    free, damped = solve(problem, 6), solve(replace(problem, damping=0.1), 6)
    assert np.ptp(energy(problem, free)) < 1e-7
    assert np.ptp(energy(problem, damped)) > 1e-2
    for snapshots in free, damped:
        particles = np.einsum("tsii->ts", snapshots.density_matrix)
        assert np.abs(particles - state.particles).max() < 1e-8


@pytest.mark.parametrize("self_energy", ["second-born", "gw"])
def test_a_pulse_equals_its_field_in_the_length_gauge(self_energy):
    lattice, pulse = Lattice.rectangular([3, 2]), Pulse((0.6, 0.3), 2.5, 2.0, 0.4)

    def dipole(time):
        delay = time - pulse.center
        slope = -delay / pulse.width**2 * np.cos(2.5 * delay) - 2.5 * np.sin(2.5 * delay)
        envelope = np.exp(-0.5 * (delay / pulse.width) ** 2)
        return np.diag(lattice.positions @ pulse.amplitude * envelope * slope)

    # A product state is the same in both gauges, also if the pulse has already begun.
    velocity, length, dark = (
        solve(hubbard(lattice, 1.0, STATES["equal"], drives, self_energy), 3)
        for drives in ((pulse,), (Custom(dipole, lattice, 3),), ())
    )
    assert np.abs(np.abs(velocity.density_matrix) - np.abs(length.density_matrix)).max() < 1e-7
    assert np.abs(velocity.double_occupancy - length.double_occupancy).max() < 1e-7
    assert np.abs(velocity.double_occupancy - dark.double_occupancy).max() > 1e-2


def test_t_matrix_is_stable_at_strong_coupling():
    problem = hubbard(Lattice.rectangular([6]), 4.0, FreeState((2, 2)), (), "t-matrix")
    assert np.ptp(energy(problem, solve(problem, 20))) < 1e-7


@pytest.mark.parametrize("sites", [2, 4])
def test_default_step_holds_on_the_least_forgiving_clusters(sites):
    half = tuple(range(sites // 2))
    problem = hubbard(Lattice.rectangular([sites]), 0.1, ProductState(half, half))
    assert distance(solve(problem, 100, 5), solve(problem, 100, 5, dt=0.04)) < 3e-7


@every_self_energy
def test_a_diverging_start_is_reported(self_energy, comm):
    problem = hubbard(Lattice.rectangular([4]), 8.0, STATES["equal"], (), self_energy)
    with pytest.raises(NumericalError, match=r"solver\.dt"):
        solve(problem, 10, every=1, dt=1, comm=comm)

"""V, spin flips, projectiles and smooth quenches, against matrices written out by definition."""

from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from mpinegf.model.drives import Custom, Kick, Projectile, Pulse, Quench, Zeeman
from mpinegf.model.energy import bond_currents, jump_work, power
from mpinegf.model.grid import TimeGrid
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.observables import Observables
from mpinegf.model.problem import Problem
from mpinegf.model.sectors import Sectors
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.states import FreeState, ProductState
from tests.model.many_body import PAULI, ManyBody, mean, spinful_matrix
from tests.support import hubbard, random_lattice

FIELD, RASHBA = np.random.default_rng(3).normal(size=(3, 3)), 0.4
LATTICE = replace(random_lattice(3, seed=1), zeeman=FIELD, rashba=RASHBA)
U, Z = np.array([0.9, -0.4, 1.3]), np.array([1.0, 0.5, 1.2])
V = np.array([[0, 0.7, -0.2], [0.7, 0, 0.3], [-0.2, 0.3, 0]])
PULSE = Pulse((0.7, -0.4), 2.0, 0.4, 0.5)
SPACE, MIXED = ManyBody(3), Sectors.mixed(3)


def general(*drives):
    return Problem(LATTICE, Interaction(U, V, Z), FreeState((3,)), drives)


def matrix(problem, time):
    segment = problem.segment(np.searchsorted(problem.starts, time, "right") - 1)
    return segment.one_body(time).in_sectors(MIXED).reshape(2, 3, 2, 3)


def observed(problem, state, node=0):
    states = Snapshot.stacked([SPACE.snapshot(LATTICE, state)])
    rows = Observables(problem, TimeGrid(0.1, 1, 10)).evaluate(np.array([node]), states)
    return {name: values[0] for name, values in rows.items()}


def test_a_pulse_turns_the_rashba_term_with_the_hopping():
    assert_allclose(matrix(general(), 0.3), spinful_matrix(LATTICE, FIELD, RASHBA), atol=1e-14)
    expected = spinful_matrix(LATTICE, FIELD, RASHBA, PULSE.vector_potential(0.3))
    assert_allclose(matrix(general(PULSE), 0.3), expected, atol=1e-14)


def test_a_rashba_torus_has_the_bands_of_k_space():
    lattice = replace(Lattice.rectangular([3, 4], True), rashba=RASHBA)
    x, y = 2 * np.pi * (np.indices((3, 4)).reshape(2, -1).T / [3, 4]).T
    band, splitting = -2 * (np.cos(x) + np.cos(y)), 2 * RASHBA * np.hypot(np.sin(x), np.sin(y))
    levels = np.linalg.eigvalsh(lattice.hamiltonian().in_sectors(Sectors.mixed(12))[0])
    assert_allclose(levels, np.sort([*band - splitting, *band + splitting]), atol=1e-13)
    assert np.ptp(levels) <= np.ptp(lattice.level_range())


@pytest.mark.parametrize(("time", "acts"), [(0.4, False), (0.5, True), (1.7, True), (2, False)])
def test_a_zeeman_drive_adds_to_the_field(time, acts):
    drive, field = Zeeman((0.5, -0.2, 0.3), (0, 2), 1.3, 0.5, 2.0), FIELD.copy()
    field[[0, 2]] += acts * np.array(drive.field) * np.cos(1.3 * (time - 0.5))
    expected = spinful_matrix(LATTICE, field, RASHBA)
    assert_allclose(matrix(general(drive), time), expected, atol=1e-14)


def test_a_python_drive_may_flip_spins():
    term = spinful_matrix(random_lattice(3, seed=5), FIELD[::-1], 0.8)
    plain = random_lattice(3, seed=1)
    drives = (Custom(lambda time: time * term, plain, 1.0),)
    problem = hubbard(plain, 1.0, ProductState((0,), ()), drives)
    assert problem.sectors == MIXED
    assert_allclose(matrix(problem, 0.6), spinful_matrix(plain) + 0.6 * term, atol=1e-14)


def test_a_projectile_has_a_softened_coulomb_potential():
    problem = general(Projectile(1.5, (0.2, 0.1, -2.0), (0.1, 0.0, 2.0), 0.3))
    x, y = LATTICE.positions.T
    strongest = 0
    for time in np.linspace(0, 2, 41):
        v = -1.5 / np.sqrt((0.2 + time / 10 - x) ** 2 + (0.1 - y) ** 2 + (2 * time - 2) ** 2 + 0.09)
        added = (matrix(problem, time) - matrix(general(), time)).reshape(6, 6)
        assert_allclose(added, np.diag(np.tile(v, 2)), atol=1e-14)
        strongest = max(strongest, -v.min())
    assert strongest <= problem.scales.drive_strength < 1.01 * strongest


def test_a_quench_starts_from_wherever_the_one_before_has_come():
    def ramp(old, new, share):
        return old + (new - old) * np.sin(np.pi / 2 * share) ** 2

    problem = general(Quench(-1.0, 2.0, 0.5), Quench((2.0, 3.0, 4.0), 1.0, 3.0), Quench(5.0, 2.4))
    target = np.array([2.0, 3.0, 4.0])
    expected = {
        0.9: U,
        1.6: ramp(U, target, 0.2),
        2.2: ramp(ramp(U, target, 1 / 3), -1, 0.4),
        2.45: 5,
        3.0: 5,
        9.0: 5,
    }
    for time, strength in expected.items():
        segment = problem.segment(np.searchsorted(problem.starts, time) - 1)
        assert_allclose(segment.interaction.strength(time), strength, atol=1e-14)
        assert np.array_equal(segment.interaction.between, V)


def test_energies_and_magnetization_are_expectation_values():
    state = SPACE.random_state(3)
    rows = observed(general(PULSE, Quench(2.0, 0.1, 0.4)), state, node=3)
    h = spinful_matrix(LATTICE, FIELD, RASHBA, PULSE.vector_potential(0.3))
    on_sites = h * np.eye(3)[:, None]
    assert rows["energy/potential"] == pytest.approx(mean(SPACE.one_body(on_sites), state))
    assert rows["energy/kinetic"] == pytest.approx(mean(SPACE.one_body(h - on_sites), state))
    interaction = mean(SPACE.interaction((U + 2) / 2, V, Z), state)
    assert rows["energy/hartree_fock"] + rows["energy/correlation"] == pytest.approx(interaction)
    for axis, site in np.ndindex(3, 3):
        spin = np.einsum("st,ij->sitj", PAULI[axis], np.diag(np.eye(3)[site]))
        assert rows["magnetization"][axis, site] == pytest.approx(mean(SPACE.one_body(spin), state))
    natural = np.linalg.eigvalsh(SPACE.density_matrix(state).reshape(6, 6))
    assert_allclose(rows["natural_occupation_range"], natural[[0, -1]])


def test_a_slater_determinant_has_only_the_mean_field_energy():
    state = SPACE.lowest_state(SPACE.one_body(spinful_matrix(LATTICE, FIELD, RASHBA)), 3)
    rows = observed(general(), state)
    assert rows["energy/hartree_fock"] == pytest.approx(mean(SPACE.interaction(U, V, Z), state))
    assert abs(rows["energy/correlation"]) < 1e-13

    expected, none = SPACE.snapshot(LATTICE, state), np.zeros((2, 2, 3, 3))
    found = Snapshot.of_sectors(LATTICE, MIXED, general().initial_density(), np.zeros(3), none)
    for name in ("density", "coherence", "double_occupancy", "flip_matrix", "correlation"):
        assert_allclose(getattr(found, name), getattr(expected, name), atol=1e-13, err_msg=name)


@pytest.mark.parametrize("temperature", [0.0, 0.7])
def test_a_field_along_z_gives_each_spin_its_own_levels(temperature):
    along_z = FIELD * [0, 0, 1]
    lattice, trap = replace(LATTICE, zeeman=along_z, rashba=0.0), np.array([0.3, 0.0, -0.5])
    problem = hubbard(lattice, 1.0, FreeState((1, 1), temperature, trap))
    h = spinful_matrix(lattice, along_z)
    for spin, rho in enumerate(problem.initial_density()):
        levels, vectors = np.linalg.eigh(h[spin, :, spin] + np.diag(trap))
        filling = np.einsum("ia,ij,ja->a", vectors.conj(), rho, vectors).real
        assert_allclose(rho, (vectors * filling) @ vectors.conj().T, atol=1e-13)
        assert filling.sum() == pytest.approx(1)
        if temperature:
            assert np.ptp(levels - temperature * np.log(1 / filling - 1)) < 1e-12
        else:
            assert filling[0] == pytest.approx(1)
    assert problem.sectors == Sectors.unequal(3)


def test_a_kramers_pair_is_an_open_shell():
    lattice = replace(Lattice.rectangular([3]), rashba=RASHBA)
    assert FreeState((3,)).open_shells(lattice) == {"both spins": (1, 2)}
    assert FreeState((2,)).open_shells(lattice) == {}


def test_currents_with_spin_flips_carry_the_charge_and_name_the_spin_that_leaves():
    state, (i, j) = SPACE.random_state(3), LATTICE.bonds.T
    one_body = general(PULSE).segment(0).one_body(0.3)
    currents = bond_currents(one_body, SPACE.snapshot(LATTICE, state))
    h = spinful_matrix(LATTICE, FIELD, RASHBA, PULSE.vector_potential(0.3))

    def rates(hamiltonian):
        return 2 * SPACE.numbers @ (state.conj() * (hamiltonian @ state)).imag

    whole = rates(SPACE.one_body(h) + SPACE.interaction(U, V, Z))
    assert_allclose(whole.sum(axis=0), currents.sum(axis=0) @ (np.eye(3)[j] - np.eye(3)[i]))
    for bond, (first, second) in enumerate(LATTICE.bonds):
        mask = np.zeros((3, 1, 3))
        mask[first, 0, second] = mask[second, 0, first] = 1
        assert_allclose(currents[:, bond], -rates(SPACE.one_body(h * mask))[:, first])


def test_drives_do_the_work_that_the_hamiltonian_says():
    state, drives = SPACE.random_state(3), (PULSE, Zeeman((0.5, 0.2, 0.1), None, 1.3))
    snapshot = SPACE.snapshot(LATTICE, state)

    def energy(state, time, strength):
        one_body = SPACE.one_body(matrix(general(*drives), time))
        return mean(one_body + SPACE.interaction(strength, V, Z), state)

    early, late = (energy(state, t, U + (2 - U) * np.sin(t) ** 2) for t in (0.29999, 0.30001))
    segment = general(*drives, Quench(2.0, 0.0, np.pi / 2)).segment(0)
    assert power(segment, 0.3, 0.01, snapshot) == pytest.approx((late - early) / 2e-5)

    before, after = general(*drives, Kick((1,), 0.8, 0.3, (0,)), Quench(2.0, 0.3)).segments()
    kicked = state * np.exp(-0.8j * SPACE.numbers[0, 1])
    work = energy(kicked, 0.3, np.full(3, 2.0)) - energy(state, 0.3, U)
    assert jump_work(before, after, snapshot) == pytest.approx(work)

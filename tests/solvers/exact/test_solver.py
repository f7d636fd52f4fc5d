from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf.errors import NumericalError
from mpinegf.model.drives import Custom, Kick, Pulse, Step
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FreeState, ProductState
from mpinegf.solvers.exact import halo
from mpinegf.solvers.exact.chebyshev import MOST_MIRRORED_STEPS
from mpinegf.solvers.exact.hamiltonian import Hamiltonian
from mpinegf.solvers.exact.space import Space
from tests.solvers.exact import fock
from tests.solvers.exact.cases import CASES, CHAIN, DRIVEN, assert_close, make, started
from tests.support import (
    MemorySource,
    hubbard,
    measured,
    propagate,
    random_lattice,
)

TIMES = np.arange(5) / 2


@pytest.mark.parametrize("name", CASES)
def test_agrees_with_the_fock_space_oracle(name, comm):
    problem = CASES[name]
    assert_close(propagate(started(problem, comm)), fock.solve(problem, TIMES), 1e-10)


@pytest.mark.parametrize("name", DRIVEN)
def test_smooth_drives_agree_with_the_oracle(name):
    problem = DRIVEN[name]
    assert_close(propagate(started(problem)), fock.solve(problem, TIMES), 1e-10)


@pytest.mark.mpi
def test_a_drive_may_open_new_hops_between_ranks():
    problem = DRIVEN["custom drive"]
    found = propagate(started(problem, MPI.COMM_WORLD, t_end=0.1, every=0.1))
    assert_close(found, fock.solve(problem, np.array([0, 0.1])), 1e-10)


@pytest.mark.parametrize("seed", range(3))
def test_random_problems_agree_with_the_oracle(seed):
    rng = np.random.default_rng(seed)
    sites = int(rng.integers(2, 6))
    up, down = (tuple(rng.permutation(sites)[: rng.integers(1, sites + 1)]) for _ in range(2))
    drives = (
        Kick((0,), rng.normal(), rng.uniform(0, 2), spins=(seed % 2,)),
        Step((1,), rng.normal(), *sorted(rng.uniform(0, 2, 2))),
        Pulse(tuple(rng.normal(size=2)), 2.0, rng.uniform(0, 2), 0.3),
    )
    problem = hubbard(random_lattice(sites, seed), 3 * rng.normal(), ProductState(up, down), drives)
    assert_close(propagate(started(problem)), fock.solve(problem, TIMES), 1e-10)


@pytest.mark.parametrize("problem", [CASES["even ring"], DRIVEN["pulse and jumps"]])
def test_accuracy_does_not_depend_on_the_step(problem):
    expected = fock.solve(problem, np.array([0.0, 2.0]))
    for dt in 2.0, 0.06:
        assert_close(propagate(started(problem, every=2.0, dt=dt)), expected, 1e-10)


def test_stays_accurate_through_and_beyond_the_mirrored_steps():
    problem, steps = CASES["unequal spins"], 3 * MOST_MIRRORED_STEPS
    found = propagate(started(problem, t_end=3.0 * steps, every=3.0 * 32, dt=3.0))
    oracle = fock.Fock(5, problem.initial.particles)
    energies, states = np.linalg.eigh(
        oracle.hamiltonian(problem.lattice.hamiltonian(), problem.interaction)
    )
    weights = states.conj().T @ oracle.initial_state(problem)
    for row, snapshot in enumerate(zip(*found, strict=True)):
        state = states @ (np.exp(-96j * row * energies) * weights)
        assert_close(snapshot, oracle.measure(state), 1e-9)


def test_a_jump_that_is_on_the_grid_but_for_rounding_has_happened():
    problem = replace(CASES["even ring"], drives=(Kick((0,), 1.0, time=0.1 + 0.2),))
    found = propagate(started(problem, t_end=0.3, every=0.3))
    assert_close(found, fock.solve(problem, np.array([0, 0.1 + 0.2])), 1e-10)


def test_a_custom_drive_with_a_hidden_jump_equals_the_step():
    drive = Custom(lambda time: np.diag([2.0 * (time >= 0.77), 0, 0, 0]), CHAIN, 2.0)
    problem = hubbard(CHAIN, 1.0, ProductState((0, 1), (0,)), (drive,))
    step = replace(problem, drives=(Step((0,), 2.0, start=0.77),))
    assert_close(*(propagate(started(each, t_end=1.0)) for each in (problem, step)), 1e-9)


def test_a_drive_that_cannot_be_resolved_is_reported():
    drive = Custom(lambda time: np.diag([1e30 * (time > 0.4), 0, 0, 0]), CHAIN, 0.1)
    with pytest.raises(NumericalError, match=r"cannot be resolved at t = 0\.4"):
        propagate(started(hubbard(CHAIN, 1.0, ProductState((0,), (0,)), (drive,))))


@pytest.mark.parametrize(("sites", "particles"), [(70, (1, 2)), (70, (69, 1)), (9, (4, 3))])
def test_without_interaction_the_orbitals_evolve_one_by_one(sites, particles, comm):
    trap = np.random.default_rng(sites).normal(size=sites)
    lattice, initial = Lattice.rectangular([sites], True), FreeState(particles, trap=trap)
    found = propagate(started(hubbard(lattice, 0.0, initial), comm, t_end=0.5))
    levels, orbitals = np.linalg.eigh(lattice.one_body())
    propagator = (orbitals * np.exp(-0.5j * levels)) @ orbitals.T
    density = propagator @ initial.density_matrix(lattice) @ propagator.conj().T
    double = np.einsum("ii,ii->i", *density).real
    assert_close([each[-1] for each in found], (density, double), 1e-11)


def assert_resumes_bit_for_bit(problem, comm):
    unbroken, resumed = started(problem, comm), started(problem, comm)
    while unbroken.node < unbroken.grid.last:
        source, resumed = MemorySource(resumed), make(problem, comm)
        resumed.restore(source)
        resumed.step()
        unbroken.step()
    assert_close(measured(resumed), measured(unbroken), 0)


@pytest.mark.parametrize("name", ["unequal spins", "late jumps"])
def test_resuming_at_any_node_changes_no_bit(name, comm):
    assert_resumes_bit_for_bit(CASES[name], comm)


@pytest.mark.parametrize("name", ["short pulse", "custom drive"])
def test_resuming_during_a_smooth_drive_changes_no_bit(name):
    assert_resumes_bit_for_bit(DRIVEN[name], MPI.COMM_SELF)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["unequal spins", "jumps"])
def test_resumes_on_another_number_of_ranks(name):
    world = MPI.COMM_WORLD
    solver = started(CASES[name], world)
    propagate(solver, until=2)
    source, expected = MemorySource(solver), propagate(solver)
    part = world.Split(world.rank // 2)
    resumed = make(CASES[name], part)
    resumed.restore(source)
    assert_close(propagate(resumed), expected, 1e-11)
    part.Free()


@pytest.mark.parametrize("band_rows", [1, 5])
def test_rows_can_be_fetched_in_many_strips_bands_and_messages(band_rows, comm, monkeypatch):
    problem = hubbard(random_lattice(7, seed=2), 2.0, ProductState((0, 2, 3), (1, 2)))
    expected = propagate(started(problem, t_end=0.5))
    monkeypatch.setattr(halo, "STRIP_BYTES", 1)
    monkeypatch.setattr(halo, "BAND_BYTES", 16 * 32 * band_rows)
    monkeypatch.setattr(halo, "MESSAGE_ROWS", 5)
    assert_close(propagate(started(problem, comm, t_end=0.5)), expected, 1e-12)


@pytest.mark.mpi
def test_rounding_does_not_depend_on_the_hops_that_a_drive_once_opened(monkeypatch):
    """A resumed run has forgotten them."""
    monkeypatch.setattr(halo, "BAND_BYTES", 16 * 64 * 3)
    space, interaction = Space(8, [(4, 3)], MPI.COMM_WORLD), Interaction.hubbard(1.0, 8)
    x, fresh, used = space.zeros(), space.zeros(), space.zeros()
    amplitudes = space.subspaces[0].amplitudes(x)
    amplitudes[...] = np.random.default_rng(space.comm.rank).normal(size=amplitudes.shape)
    hamiltonian, ladder = Hamiltonian(space), Lattice.rectangular([2, 4], True, hopping=0.7)
    for y in (fresh, used):
        hamiltonian.set(ladder.hamiltonian(), interaction, 0.0)
        hamiltonian.apply(1, x, 0, y)
        hamiltonian.set(random_lattice(8, seed=0).hamiltonian(), interaction, 0.0)
    assert np.array_equal(fresh, used)

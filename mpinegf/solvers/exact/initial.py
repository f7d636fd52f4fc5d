"""The many-body state at t = 0, and the refusal of states that are mixed or not unique."""

import numpy as np

from mpinegf.errors import InputError, NumericalError
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.one_body import OneBody
from mpinegf.model.problem import Problem
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.parallel.collectives import broadcast
from mpinegf.solvers.exact.hamiltonian import Hamiltonian
from mpinegf.solvers.exact.lanczos import Lanczos, Level
from mpinegf.solvers.exact.space import Space
from mpinegf.solvers.exact.subspace import BATCH

#: The residual at which the ground state has converged, over the radius of the spectrum.
RESIDUAL = 1e-13

#: Across a gap below this share of the radius, rounding alone mixes the states by over 1e-9.
SMALLEST_GAP = 1e-7

_REMEDY = (
    "lift the degeneracy with a small initial.potential or lattice.zeeman that breaks the "
    "symmetry, or choose other initial.particles or boundary conditions"
)


def check_pure(problem: Problem) -> None:
    """Refuse a free state whose Fermi shell is partly filled."""
    initial = problem.initial
    if not isinstance(initial, FreeState):
        return
    if isinstance(initial, GroundState) and problem.interaction.scale:
        return
    for species, (particles, levels) in initial.open_shells(problem.lattice).items():
        subject = "the Fermi shell" if problem.lattice.spin_flips else species
        raise InputError(
            f"initial.state is not unique: {subject} fills {particles} of {levels} degenerate "
            f"levels, and the exact method needs one wave function; {_REMEDY}"
        )


def initial_state(problem: Problem, hamiltonian: Hamiltonian) -> np.ndarray:
    """Return the state before any drive, which is real if the lattice is. Collective."""
    initial, space, lattice = problem.initial, hamiltonian.space, problem.lattice
    if isinstance(initial, ProductState):
        return _product_state(initial, space)
    assert isinstance(initial, FreeState)
    if not (isinstance(initial, GroundState) and problem.interaction.scale):
        return _free_state(initial, lattice, space)
    terms = (initial.hamiltonian(lattice), problem.interaction)
    if lattice.spin_flips or len(space.subspaces) == 1:
        return space.copy(_ground_state(hamiltonian, *terms))
    # Only drives flip spins, so the search keeps to the given number of each.
    narrow = Space(space.sites, [problem.whole_particles], space.comm, space.spins)
    found, state = _ground_state(Hamiltonian(narrow), *terms), space.zeros()
    state[space.subspace(initial.particles).span] = found
    return state


def _product_state(initial: ProductState, space: Space) -> np.ndarray:
    state, subspace = space.zeros(), space.subspace(initial.particles)
    row_sites, column_sites = ((initial.up, initial.down)[spin] for spin in space.spins)
    row, column = subspace.rows.number(row_sites), subspace.columns.number(column_sites)
    if row in subspace.owned:
        subspace.amplitudes(state)[row - subspace.owned.start, column] = 1
    return state


def _free_state(initial: FreeState, lattice: Lattice, space: Space) -> np.ndarray:
    """Return the product of one Slater determinant for each species."""
    orbitals, state = initial.orbitals(lattice).copy(), space.zeros()
    broadcast(space.comm, orbitals)
    if lattice.spin_flips:
        for subspace in space.held:
            down = subspace.column_sites + space.sites
            for row, up in zip(subspace.amplitudes(state), subspace.row_sites, strict=True):
                row[:] = _minors(orbitals[0], np.hstack([np.tile(up, (len(down), 1)), down]))
        return state
    subspace = space.subspace(initial.particles)
    rows, columns = map(_minors, orbitals[space.spins], (subspace.row_sites, subspace.column_sites))
    for batch in subspace.batches:
        subspace.amplitudes(state)[batch] = np.outer(rows[batch], columns)
    return state


def _minors(orbitals: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """Return the amplitude of each configuration when the lowest orbitals are filled."""
    particles = occupied.shape[1]
    batches = np.array_split(occupied, 1 + occupied.size * particles // BATCH)
    return np.concatenate([np.linalg.det(orbitals[batch, :particles]) for batch in batches])


def _ground_state(
    hamiltonian: Hamiltonian, one_body: OneBody, interaction: Interaction
) -> np.ndarray:
    space = hamiltonian.space
    center, radius = hamiltonian.set_centered(one_body, interaction)
    search = Lanczos(hamiltonian, seed=0)
    ground = search.lowest(lambda level: level.residual <= RESIDUAL * radius)
    state = search.state(ground)
    _check_residual(hamiltonian, state, ground.energy, radius)
    gap = _gap(hamiltonian, state, ground.energy, radius) if space.dimension > 1 else radius
    if gap <= SMALLEST_GAP * radius:
        raise InputError(
            f'initial.state = "ground" is not unique: a second state lies within '
            f"{SMALLEST_GAP * radius:.1e} of the energy {center + ground.energy:.8g}, "
            f"and the exact method needs one wave function; {_REMEDY}"
        )
    return state


def _check_residual(
    hamiltonian: Hamiltonian, state: np.ndarray, energy: float, radius: float
) -> None:
    """Test the state itself, since the recurrence only estimates its residual."""
    difference = hamiltonian.space.copy(state, state.dtype)
    hamiltonian.apply(1, state, -energy, difference)
    residual = hamiltonian.space.norm(difference)
    if not residual <= 100 * RESIDUAL * radius:
        raise NumericalError(
            f"the ground state has converged only to a residual of {residual:.1e}, "
            "since its lowest levels lie too close; separate them with initial.potential"
        )


def _gap(hamiltonian: Hamiltonian, state: np.ndarray, energy: float, radius: float) -> float:
    """Return the distance to the next level, well enough to tell whether there is any.

    One Krylov space holds only one state of a degenerate level, so this takes a second search.
    """

    def settled(level: Level) -> bool:
        gap = level.energy - energy
        return gap <= SMALLEST_GAP * radius or level.residual <= 1e-5 * gap

    search = Lanczos(hamiltonian, seed=1, excluded=(state, 2 * radius))
    return search.lowest(settled).energy - energy

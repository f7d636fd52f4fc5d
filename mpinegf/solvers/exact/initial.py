"""The many-body state at t = 0, and the refusal of states that are mixed or not unique."""

import numpy as np

from mpinegf.errors import InputError, NumericalError
from mpinegf.model.interaction import Interaction
from mpinegf.model.problem import Problem
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.solvers.exact.hamiltonian import Hamiltonian
from mpinegf.solvers.exact.lanczos import Lanczos, Level
from mpinegf.solvers.exact.space import BATCH, Space

#: The residual at which the ground state has converged, over the radius of the spectrum.
RESIDUAL = 1e-13

#: Across a gap below this share of the radius, rounding alone mixes the states by over 1e-9.
SMALLEST_GAP = 1e-7

_REMEDY = (
    "lift the degeneracy with a small initial.potential that breaks the symmetry, "
    "or choose other initial.particles or boundary conditions"
)


def check_pure(problem: Problem) -> None:
    """Refuse a free state whose Fermi shell is partly filled."""
    initial = problem.initial
    if not isinstance(initial, FreeState):
        return
    if isinstance(initial, GroundState) and problem.interaction.scale:
        return
    for spin, (particles, levels) in initial.open_shells(problem.lattice).items():
        raise InputError(
            f"initial.state is not unique: {spin} fills {particles} of {levels} degenerate "
            f"levels, and the exact method needs one wave function; {_REMEDY}"
        )


def initial_state(problem: Problem, hamiltonian: Hamiltonian) -> np.ndarray:
    """Return the state before any drive, which is real if the hopping is. Collective."""
    initial, space = problem.initial, hamiltonian.space
    if isinstance(initial, ProductState):
        return _product_state(initial, space)
    assert isinstance(initial, FreeState)
    one_body = initial.hamiltonian(problem.lattice).dense()[0]
    if isinstance(initial, GroundState) and problem.interaction.scale:
        return space.copy(_ground_state(hamiltonian, one_body, problem.interaction))
    return _free_state(one_body, space)


def _product_state(initial: ProductState, space: Space) -> np.ndarray:
    state = space.zeros()
    row_sites, column_sites = ((initial.up, initial.down)[spin] for spin in space.spins)
    row = space.rows.number(row_sites)
    if row in space.owned:
        state[row - space.owned.start, space.columns.number(column_sites)] = 1
    return state


def _free_state(one_body: np.ndarray, space: Space) -> np.ndarray:
    """Return the product of one Slater determinant for each spin."""
    orbitals = np.ascontiguousarray(np.linalg.eigh(one_body).eigenvectors)
    space.comm.Bcast(orbitals)
    rows, columns = (_minors(orbitals, sites) for sites in (space.row_sites, space.column_sites))
    state = space.zeros()
    for batch in space.batches:
        space.amplitudes(state)[batch] = np.outer(rows[batch], columns)
    return state


def _minors(orbitals: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """Return the amplitude of each configuration when the lowest orbitals are filled."""
    particles = occupied.shape[1]
    batches = np.array_split(occupied, 1 + occupied.size * particles // BATCH)
    return np.concatenate([np.linalg.det(orbitals[batch, :particles]) for batch in batches])


def _ground_state(
    hamiltonian: Hamiltonian, one_body: np.ndarray, interaction: Interaction
) -> np.ndarray:
    space = hamiltonian.space
    center, radius = hamiltonian.set_centered(np.array([one_body, one_body]), interaction)
    search = Lanczos(hamiltonian, seed=0)
    ground = search.lowest(lambda level: level.residual <= RESIDUAL * radius)
    state = search.state(ground)
    _check_residual(hamiltonian, state, ground.energy, radius)
    gap = _gap(hamiltonian, state, ground.energy, radius) if space.rows.size > 1 else radius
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

"""The many-body state at t = 0, and the refusal of states that are mixed or not unique."""

from functools import partial
from math import inf

import numpy as np

from mpinegf.errors import InputError, NumericalError
from mpinegf.model.interaction import Interaction
from mpinegf.model.one_body import OneBody
from mpinegf.model.problem import Problem
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.parallel.collectives import broadcast
from mpinegf.solvers.exact.hamiltonian import Hamiltonian
from mpinegf.solvers.exact.lanczos import Lanczos, Level
from mpinegf.solvers.exact.operator import Operator
from mpinegf.solvers.exact.space import Space
from mpinegf.solvers.exact.vectors import BATCH, Vectors

#: The residual at which the ground state has converged, over the radius of the spectrum.
RESIDUAL = 1e-13

#: Across a gap below this share of the radius, rounding alone mixes the states by over 1e-9.
SMALLEST_GAP = 1e-7

#: A level is known to lie above another once its residual is this share of their distance.
_CLEARLY = 1e-5

_REMEDY = (
    "lift the degeneracy with a small initial.potential or lattice.zeeman that breaks the "
    "symmetry, or choose other initial.particles or boundary conditions"
)


def needs_search(problem: Problem) -> bool:
    """Whether the initial state is a correlated one."""
    return isinstance(problem.initial, GroundState) and bool(problem.interaction.scale)


def check_pure(problem: Problem) -> None:
    """Refuse a free state whose Fermi shell is partly filled."""
    initial = problem.initial
    if not isinstance(initial, FreeState) or needs_search(problem):
        return
    for species, (particles, levels) in initial.open_shells(problem.lattice).items():
        subject = "the Fermi shell" if problem.lattice.spin_flips else species
        raise InputError(
            f"initial.state is not unique: {subject} fills {particles} of {levels} degenerate "
            f"levels, and the exact method needs one wave function; {_REMEDY}"
        )


def initial_state(problem: Problem, hamiltonian: Operator) -> np.ndarray:
    """Return the state before any drive, which is real if the lattice is. Collective."""
    initial, space = problem.initial, hamiltonian.space
    if not needs_search(problem):
        return _uncorrelated_state(problem, space)
    assert isinstance(initial, GroundState)
    terms = (initial.hamiltonian(problem.lattice), problem.interaction)
    if problem.lattice.spin_flips or len(space.fillings) == 1:
        return space.as_state(_ground_state(hamiltonian, *terms))
    # Only drives flip spins, so the search keeps to the given number of each.
    assert isinstance(space, Space)
    narrow = Space(space.sites, [problem.whole_particles], space.comm, space.spins)
    found, state = _ground_state(Hamiltonian(narrow), *terms), space.zeros()
    state[space.subspace(initial.particles).span] = found
    return state


def _uncorrelated_state(problem: Problem, space: Vectors) -> np.ndarray:
    """Return the product of one Slater determinant for each species."""
    initial, lattice = problem.initial, problem.lattice
    if isinstance(initial, ProductState):
        chosen = [partial(_matches, sorted(sites)) for sites in (initial.up, initial.down)]
        return space.product_state(initial.particles, chosen)
    assert isinstance(initial, FreeState)
    orbitals = initial.orbitals(lattice).copy()
    broadcast(space.comm, orbitals)
    if not lattice.spin_flips:
        return space.product_state(initial.particles, [partial(_minors, each) for each in orbitals])
    assert isinstance(space, Space)
    state = space.zeros()
    for subspace in space.held:
        down = subspace.column_sites + space.sites
        for row, up in zip(subspace.amplitudes(state), subspace.row_sites, strict=True):
            row[:] = _minors(orbitals[0], np.hstack([np.tile(up, (len(down), 1)), down]))
    return state


def _matches(sites: list[int], occupied: np.ndarray) -> np.ndarray:
    """Return the amplitude of each configuration when some sites are filled."""
    return (occupied == sites).all(axis=1).astype(float)


def _minors(orbitals: np.ndarray, occupied: np.ndarray) -> np.ndarray:
    """Return the amplitude of each configuration when the lowest orbitals are filled."""
    particles = occupied.shape[1]
    batches = np.array_split(occupied, 1 + occupied.size * particles // BATCH)
    return np.concatenate([np.linalg.det(orbitals[batch, :particles]) for batch in batches])


def _ground_state(hamiltonian: Operator, one_body: OneBody, interaction: Interaction) -> np.ndarray:
    """Search every symmetry block, and leave that of the lowest state selected."""
    space = hamiltonian.space
    center, radius = hamiltonian.set_centered(one_body, interaction)
    levels: dict[int, Level] = {}
    for character in range(space.characters):
        space.select(character)
        if _holds_states(space):
            hamiltonian.set(one_body, interaction, center)
            least = min((level.energy for level in levels.values()), default=inf)
            levels[character] = Lanczos(hamiltonian, 0).lowest(partial(_settled, least, radius))
    best, *others = sorted(levels, key=lambda character: levels[character].energy)
    energy = levels[best].energy
    gap = levels[others[0]].energy - energy if others else radius
    if gap > SMALLEST_GAP * radius:
        space.select(best)
        hamiltonian.set(one_body, interaction, center)
        state = Lanczos(hamiltonian, 0).state(levels[best])
        _check_residual(hamiltonian, state, energy, radius)
        if _gap(hamiltonian, state, energy, radius) > SMALLEST_GAP * radius:
            return state
    raise InputError(
        f'initial.state = "ground" is not unique: a second state lies within '
        f"{SMALLEST_GAP * radius:.1e} of the energy {center + energy:.8g}, "
        f"and the exact method needs one wave function; {_REMEDY}"
    )


def _holds_states(space: Vectors) -> bool:
    """Whether the selected block does. On a tiny cluster, some hold none."""
    return space.characters == 1 or space.norm(space.tidied(space.random(0, complex))) > 1e-9


def _settled(least: float, radius: float, level: Level) -> bool:
    """Whether a level has converged, or else lies clearly above the least energy so far."""
    return level.residual <= max(RESIDUAL * radius, _CLEARLY * (level.energy - least))


def _check_residual(hamiltonian: Operator, state: np.ndarray, energy: float, radius: float) -> None:
    """Test the state itself, since the recurrence only estimates its residual."""
    difference = hamiltonian.space.copy(state, state.dtype)
    hamiltonian.apply(1, state, -energy, difference)
    residual = hamiltonian.space.norm(difference)
    if not residual <= 100 * RESIDUAL * radius:
        raise NumericalError(
            f"the ground state has converged only to a residual of {residual:.1e}, "
            "since its lowest levels lie too close; separate them with initial.potential"
        )


def _gap(hamiltonian: Operator, state: np.ndarray, energy: float, radius: float) -> float:
    """Return the distance to the next level of the block, well enough to tell whether there is any.

    One Krylov space holds only one state of a degenerate level, so this takes a second search.
    """

    def settled(level: Level) -> bool:
        gap = level.energy - energy
        return gap <= SMALLEST_GAP * radius or level.residual <= _CLEARLY * gap

    search = Lanczos(hamiltonian, seed=1, excluded=(state, 2 * radius))
    return search.lowest(settled).energy - energy

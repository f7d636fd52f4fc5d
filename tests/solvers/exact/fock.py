"""An oracle: Jordan-Wigner matrices on the whole Fock space, diagonalized or integrated.

The modes alternate between the spins, unlike in the solver, so that no sign is shared with it.
"""

from functools import cache, partial, reduce

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from mpinegf.model.sectors import Sectors
from mpinegf.model.states import GroundState, ProductState
from tests.support import State


@cache
class Fock:
    """The operators c+_is c_js', for a number of each spin or for one number of all particles."""

    def __init__(self, sites, particles):
        parity, lower, one = sparse.diags([1.0, -1.0]), sparse.eye(2, k=1), sparse.eye(2)
        modes = [
            reduce(
                partial(sparse.kron, format="csr"),
                [parity] * k + [lower] + [one] * (2 * sites - k - 1),
            )
            for k in range(2 * sites)
        ]
        modes = modes[0::2] + modes[1::2]
        numbers = np.array([(c.T @ c).diagonal() for c in modes]).reshape(2, sites, -1)
        counts = numbers.reshape(len(particles), -1, 4**sites).sum(axis=1)
        kept = np.flatnonzero((particles == counts.T).all(axis=1))
        modes = [c[:, kept] for c in modes]
        self.pairs = sparse.vstack([(a.T @ b).reshape(1, -1) for a in modes for b in modes]).tocsr()
        self.pairs_by_state = self.pairs.T.tocsr()
        self.sites, self.size, self.numbers = sites, len(kept), numbers[..., kept]
        self.doubles = self.numbers[0] * self.numbers[1]

    def hamiltonian(self, one_body, interaction=None, time=0.0):
        weights = one_body.in_sectors(Sectors.mixed(self.sites)).ravel()
        hopping = (self.pairs_by_state @ weights).reshape(self.size, self.size)
        if interaction is None:
            return hopping
        energies = interaction.strength(time) @ self.doubles
        if interaction.between is not None:
            charges = self.numbers.sum(axis=0).T - interaction.background
            energies += ((charges @ np.triu(interaction.between)) * charges).sum(axis=1)
        return hopping + np.diag(energies)

    def initial_state(self, problem):
        initial = problem.initial
        if isinstance(initial, ProductState):
            up, down = self.numbers[0, list(initial.up)], self.numbers[1, list(initial.down)]
            return up.prod(axis=0) * down.prod(axis=0) + 0j
        interaction = problem.interaction if isinstance(initial, GroundState) else None
        matrix = self.hamiltonian(initial.hamiltonian(problem.lattice), interaction)
        counts = self.numbers.reshape(len(initial.particles), -1, self.size).sum(axis=1)
        allowed, state = (initial.particles == counts.T).all(axis=1), np.zeros(self.size, complex)
        state[allowed] = np.linalg.eigh(matrix[allowed][:, allowed]).eigenvectors[:, 0]
        return state

    def spin_blocks(self, state):
        """Return ρ_is,jt = <c+_jt c_is>, indexed by s, t, i, j."""
        means = self.pairs @ np.outer(state.conj(), state).ravel()
        return np.einsum("tjsi->stij", means.reshape(2, self.sites, 2, self.sites))

    def measure(self, state):
        return np.einsum("ssij->sij", self.spin_blocks(state)), self.doubles @ np.abs(state) ** 2

    def correlation(self, state):
        chances = np.abs(state) ** 2
        deviations = self.numbers - (self.numbers @ chances)[..., None]
        return np.einsum("six,tjx,x->stij", deviations, deviations, chances)

    def evolve(self, segment, state, start, stop):
        if not (segment.modulations or segment.interaction.ramp):
            energies, basis = np.linalg.eigh(self.hamiltonian(segment.static, segment.interaction))
            return basis @ (np.exp(-1j * (stop - start) * energies) * (basis.conj().T @ state))

        def derivative(time, state):
            return -1j * self.hamiltonian(segment.one_body(time), segment.interaction, time) @ state

        options = {"method": "DOP853", "rtol": 3e-13, "atol": 1e-14, "max_step": 0.05}
        return solve_ivp(derivative, (start, stop), state, **options).y[:, -1]


def space_of(problem):
    particles = problem.initial.particles
    return Fock(problem.lattice.sites, (sum(particles),) if problem.spin_flips else particles)


def states(problem, times):
    """Yield the segment and the state at ascending `times`."""
    fock = space_of(problem)
    state = fock.initial_state(problem)
    for segment in problem.segments():
        now = segment.start
        if not 0 <= now <= times[-1]:
            continue
        state = state * np.exp(-1j * np.einsum("si,six->x", segment.kick, fock.numbers))
        for time in times[(times >= now) & (times < segment.stop)]:
            state, now = fock.evolve(segment, state, now, time), time
            yield segment, state
        state = fock.evolve(segment, state, now, min(segment.stop, times[-1]))


def solve(problem, times):
    """Return the snapshots at ascending `times`."""
    fock = space_of(problem)
    snapshots = [fock.measure(state) for _, state in states(problem, times)]
    return State(*map(np.array, zip(*snapshots, strict=True)))

"""An oracle: Jordan-Wigner matrices on the whole Fock space, integrated with DOP853.

The modes alternate between the spins, unlike in the solver, so that no sign is shared with it.
"""

from functools import cache, partial, reduce

import numpy as np
from scipy import sparse
from scipy.integrate import solve_ivp

from mpinegf.model.states import GroundState, ProductState
from tests.support import State


@cache
class Fock:
    """The operators c+_i c_j of both spins, as dense matrices in one particle-number sector."""

    def __init__(self, sites, particles):
        parity, lower, one = sparse.diags([1.0, -1.0]), sparse.eye(2, k=1), sparse.eye(2)
        modes = [
            reduce(
                partial(sparse.kron, format="csr"),
                [parity] * k + [lower] + [one] * (2 * sites - k - 1),
            )
            for k in range(2 * sites)
        ]
        spins = [modes[0::2], modes[1::2]]
        up, down = (sum(c.T @ c for c in spin).diagonal() for spin in spins)
        kept = np.flatnonzero((up == particles[0]) & (down == particles[1]))
        spins = [[c[:, kept] for c in spin] for spin in spins]
        self.pairs = np.array([[[(a.T @ b).toarray() for b in s] for a in s] for s in spins])
        self.numbers = np.einsum("siixx->six", self.pairs)
        self.doubles = self.numbers[0] * self.numbers[1]
        self.pairs_by_state = sparse.csr_array(self.pairs.reshape(2 * sites**2, -1).T)

    def hamiltonian(self, one_body, U):
        weights = np.broadcast_to(one_body, self.pairs.shape[:3]).ravel()
        hopping = (self.pairs_by_state @ weights).reshape(self.pairs.shape[3:])
        return hopping + np.diag(U @ self.doubles)

    def initial_state(self, problem):
        initial = problem.initial
        if isinstance(initial, ProductState):
            up, down = self.numbers[0, list(initial.up)], self.numbers[1, list(initial.down)]
            return up.prod(axis=0) * down.prod(axis=0) + 0j
        U = problem.interaction.on_site * isinstance(initial, GroundState)
        return (
            np.linalg.eigh(self.hamiltonian(initial.hamiltonian(problem.lattice).dense()[0], U))[1][
                :, 0
            ]
            + 0j
        )

    def measure(self, state):
        density = np.einsum("sjix,x->sij", self.pairs @ state, state.conj())
        return density, self.doubles @ np.abs(state) ** 2

    def evolve(self, segment, state, start, stop):
        def derivative(time, state):
            return (
                -1j
                * self.hamiltonian(segment.one_body(time).dense(), segment.interaction.on_site)
                @ state
            )

        options = {"method": "DOP853", "rtol": 3e-13, "atol": 1e-14, "max_step": 0.05}
        return solve_ivp(derivative, (start, stop), state, **options).y[:, -1]


def solve(problem, times):
    """Return the snapshots at ascending `times`."""
    fock = Fock(problem.lattice.sites, problem.initial.particles)
    state, snapshots = fock.initial_state(problem), []
    for segment in problem.segments():
        now = segment.start
        if not 0 <= now <= times[-1]:
            continue
        state = state * np.exp(-1j * np.einsum("si,six->x", segment.kick, fock.numbers))
        for time in times[(times >= now) & (times < segment.stop)]:
            state, now = fock.evolve(segment, state, now, time), time
            snapshots.append(fock.measure(state))
        state = fock.evolve(segment, state, now, min(segment.stop, times[-1]))
    return State(*map(np.array, zip(*snapshots, strict=True)))

"""An oracle: operators of a few sites as dense matrices on the whole Fock space."""

from functools import cache, reduce

import numpy as np

from mpinegf.model.snapshot import Snapshot

PAULI = np.array([[[0, 1], [1, 0]], [[0, -1j], [1j, 0]], [[1, 0], [0, -1]]])


def spinful_matrix(lattice, zeeman=0.0, rashba=0.0, vector_potential=(0.0, 0.0)):
    """Return h of a flat, open cluster as the manual defines it, shape (2, N, 2, N)."""
    h = np.zeros((2, lattice.sites, 2, lattice.sites), complex)
    for i, field in enumerate(np.broadcast_to(zeeman, (lattice.sites, 3))):
        h[:, i, :, i] = lattice.potential[i] * np.eye(2) + np.tensordot(field, PAULI, 1)
    for (i, j), hopping in zip(lattice.bonds, lattice.hopping, strict=True):
        d = lattice.positions[i] - lattice.positions[j]
        block = -hopping * np.eye(2) + 1j * rashba * (PAULI[0] * d[1] - PAULI[1] * d[0])
        h[:, i, :, j] = block * np.exp(1j * d @ vector_potential)
        h[:, j, :, i] = h[:, i, :, j].conj().T
    return h


@cache
class ManyBody:
    """`lower[s, i]` is c_is, and `numbers[s, i]` the diagonal of n_is."""

    def __init__(self, sites):
        modes = [
            reduce(np.kron, [np.diag([1, -1])] * k + [np.eye(2, k=1)] + [np.eye(2)] * rest)
            for k, rest in enumerate(reversed(range(2 * sites)))
        ]
        self.lower = np.reshape(modes, (2, sites, 4**sites, 4**sites))
        self.numbers = (self.lower**2).sum(axis=2)

    def one_body(self, h):
        lower = self.lower.reshape(-1, self.lower.shape[-1])
        return lower.T @ np.tensordot(h, self.lower, 2).reshape(lower.shape)

    def interaction(self, U, V, Z):
        charges = self.numbers.sum(axis=0) - np.reshape(Z, (-1, 1))
        between = np.einsum("ij,ix,jx->x", np.triu(V, 1), charges, charges)
        return np.diag(U @ self.numbers.prod(axis=0) + between)

    def random_state(self, particles, seed=0):
        state = np.random.default_rng(seed).normal(size=(self.lower.shape[-1], 2)) @ [1, 1j]
        state *= self.numbers.sum(axis=(0, 1)) == particles
        return state / np.linalg.norm(state)

    def lowest_state(self, hamiltonian, particles):
        kept = np.flatnonzero(self.numbers.sum(axis=(0, 1)) == particles)
        state = np.zeros(len(hamiltonian), complex)
        state[kept] = np.linalg.eigh(hamiltonian[np.ix_(kept, kept)])[1][:, 0]
        return state

    def density_matrix(self, state):
        """Return <c+_js' c_is>, shape (2, N, 2, N)."""
        lowered = self.lower @ state
        return np.einsum("six,tjx->sitj", lowered, lowered.conj())

    def snapshot(self, lattice, state, flips=True):
        rho, weights, (i, j) = self.density_matrix(state), np.abs(state) ** 2, lattice.bonds.T
        density, within = self.numbers @ weights, np.einsum("sisj->sij", rho)
        deviations = self.numbers - density[..., None]
        return Snapshot(
            density,
            within[:, j, i],
            self.numbers.prod(axis=0) @ weights,
            density_matrix=within,
            flip_matrix=rho[0, :, 1] if flips else None,
            correlation=np.einsum("six,tjx,x->stij", deviations, deviations, weights),
        )


def mean(operator, state):
    return (state.conj() @ operator @ state).real

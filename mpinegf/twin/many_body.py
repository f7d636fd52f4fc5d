"""The equations of the exact method, with dense matrices and no symmetry.

A state is a matrix ψ[I, J] of the configurations of the spins up and down. With the one-body
part T of each spin and the interaction D,

    Hψ = T↑ ψ + ψ T↓ᵀ + D ∘ ψ.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from scipy.linalg import expm

from mpinegf.model.segment import Segment


class ManyBody:
    """The states with some numbers of each spin, under the constant Hamiltonian of a segment.

    Attributes
    ----------
    configurations
        For each spin, the occupied sites of each of them.
    """

    def __init__(self, segment: Segment, particles: tuple[int, int]) -> None:
        sites, interaction = segment.lattice.sites, segment.interaction
        self._one_body = segment.static.dense()
        self.configurations = [list(combinations(range(sites), count)) for count in particles]
        up, down = (
            np.array([np.isin(range(sites), each) for each in spin], float)
            for spin in self.configurations
        )
        self._filled = np.array(np.broadcast_arrays(up[:, None], down))
        self._interaction = self._filled.prod(axis=0) @ interaction.on_site
        if interaction.between is not None:
            charges = self._filled.sum(axis=0) - interaction.background
            self._interaction += (charges @ interaction.between * charges).sum(axis=2) / 2

    def hopped(self, state: np.ndarray, duration: float) -> np.ndarray:
        """Apply exp(-i T duration), whose elements are the minors of exp(-i h duration)."""
        propagators = expm(-1j * duration * self._one_body)
        up, down = (
            np.linalg.det([[u[np.ix_(row, column)] for column in spin] for row in spin])
            for u, spin in zip(propagators, self.configurations, strict=True)
        )
        return up @ state @ down.T

    def turned(self, state: np.ndarray, duration: float) -> np.ndarray:
        """Apply exp(-i D duration)."""
        return np.exp(-1j * duration * self._interaction) * state

    def split_step(
        self, state: np.ndarray, step: float, interacting: Sequence[float], hopping: Sequence[float]
    ) -> np.ndarray:
        """Let D and T act in turns, for their shares of a step."""
        state = self.turned(state, interacting[0] * step)
        for hop, turn in zip(hopping, interacting[1:], strict=True):
            state = self.turned(self.hopped(state, hop * step), turn * step)
        return state

    def occupations(self, state: np.ndarray) -> np.ndarray:
        """Return <n_iσ>, shape (2, N)."""
        return np.einsum("IJ,sIJi->si", np.abs(state) ** 2, self._filled)

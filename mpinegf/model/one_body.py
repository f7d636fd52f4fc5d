"""A one-body operator, stored by its elements on the sites and bonds."""

from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True, eq=False)
class OneBody:
    """A Hermitian matrix h for each spin.

    Attributes
    ----------
    bonds : (B, 2) int
        The sites i and j of each bond.
    elements : (B,) float or complex
        h_ij on each bond, for both spins.
    diagonal : (2, N) float
        h_ii.
    term : (2, N, N) complex, or None
        What Python drives add to both. It is the only part that need not be sparse.
    """

    bonds: np.ndarray
    elements: np.ndarray
    diagonal: np.ndarray
    term: np.ndarray | None = None

    @property
    def is_real(self) -> bool:
        """Whether it is stored as real numbers."""
        return self.term is None and not np.iscomplexobj(self.elements)

    def blended(self, other: "OneBody", share: float) -> "OneBody":
        """Return this operator, moved by a share of the way to another on the same bonds."""

        def mix(mine: Any, theirs: Any) -> Any:
            return None if mine is None else mine + share * (theirs - mine)

        parts = (
            (self.elements, other.elements),
            (self.diagonal, other.diagonal),
            (self.term, other.term),
        )
        return OneBody(self.bonds, *(mix(*pair) for pair in parts))

    def dense(self) -> np.ndarray:
        """Return the matrices, shape (2, N, N)."""
        sites, (i, j) = self.diagonal.shape[1], self.bonds.T
        matrices = np.zeros((2, sites, sites), float if self.is_real else complex)
        matrices.reshape(2, -1)[:, :: sites + 1] = self.diagonal
        matrices[:, i, j], matrices[:, j, i] = self.elements, self.elements.conj()
        return matrices if self.term is None else matrices + self.term

    def sparse(self, spin: int) -> Any:
        """Return the matrix of one spin as a SciPy array in compressed rows."""
        from scipy.sparse import csr_array

        sites, (i, j) = np.arange(self.diagonal.shape[1]), self.bonds.T
        values = np.concatenate([self.diagonal[spin], self.elements, self.elements.conj()])
        matrix = csr_array((values, (np.r_[sites, i, j], np.r_[sites, j, i])))
        return matrix if self.term is None else matrix + csr_array(self.term[spin])

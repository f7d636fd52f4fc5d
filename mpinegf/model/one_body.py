"""A one-body operator, stored by its elements on the sites and bonds."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpinegf.model.sectors import Sectors


@dataclass(frozen=True, eq=False)
class OneBody:
    """A Hermitian matrix h for each spin, and what turns one spin into the other.

    Attributes
    ----------
    bonds : (B, 2) int
        The sites i and j of each bond.
    elements : (B,) float or complex
        h_ij on each bond, for both spins.
    diagonal : (2, N) float
        h_ii.
    term : (2, N, N) complex, or None
        What Python drives add to both.
    flips : (N, N) complex, or None
        h_i↑,j↓.
    """

    bonds: np.ndarray
    elements: np.ndarray
    diagonal: np.ndarray
    term: np.ndarray | None = None
    flips: np.ndarray | None = None

    @property
    def is_real(self) -> bool:
        """Whether it is stored as real numbers."""
        return self.term is None and self.flips is None and not np.iscomplexobj(self.elements)

    def blended(self, other: "OneBody", share: float) -> "OneBody":
        """Return this operator, moved by a share of the way to another on the same bonds."""
        return self._combined(other, lambda mine, theirs: mine + share * (theirs - mine))

    def difference(self, other: "OneBody", span: float = 1.0) -> "OneBody":
        """Return (self - other) / span, for an operator on the same bonds."""
        return self._combined(other, lambda mine, theirs: (mine - theirs) / span)

    def in_sectors(self, sectors: Sectors) -> np.ndarray:
        """Return the matrix of each sector."""
        matrices = sectors.by_sector(self.dense())
        if self.flips is not None:
            sites = len(self.flips)
            matrices[0, :sites, sites:] = self.flips
            matrices[0, sites:, :sites] = self.flips.T.conj()
        return matrices

    def dense(self) -> np.ndarray:
        """Return the matrix of each spin, shape (2, N, N). That leaves out the `flips`."""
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

    def _combined(self, other: "OneBody", combine: Callable[[Any, Any], Any]) -> "OneBody":
        """Combine each part with that of another operator. A missing part counts as 0."""
        parts: list[Any] = []
        for name in ("elements", "diagonal", "term", "flips"):
            both = getattr(self, name), getattr(other, name)
            missing = both[0] is None and both[1] is None
            parts.append(
                None if missing else combine(*(0 if each is None else each for each in both))
            )
        return OneBody(self.bonds, *parts)


def zeeman_splitting(field: np.ndarray) -> np.ndarray:
    """Return the diagonal of b·σ, shape (2, N), for a field of shape (N, 3)."""
    return np.array([field[:, 2], -field[:, 2]])


def zeeman_flips(field: np.ndarray) -> np.ndarray:
    """Return the block of b·σ that turns down into up, shape (N, N)."""
    return np.diag(field[:, 0] - 1j * field[:, 1])

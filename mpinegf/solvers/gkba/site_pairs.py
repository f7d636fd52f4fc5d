"""Reading the pair correlation at two different sites, for the correlation functions."""

from collections.abc import Iterator

import numpy as np

from mpinegf.model.symmetry import Symmetry
from mpinegf.solvers.gkba.pair_matrix import PHASE
from mpinegf.solvers.gkba.pairs import PairSpace

#: The numbers in the matrices that are transformed at one time.
_BATCH = 2**18


class SitePairs:
    """The vectors W_ab(i, j) = left[a, i] right[b, j], for representative i and all j.

    The correlated part of <n_i↑ n_j↓> is W† C W. Taking one index at a time costs N⁵ for all.

    Parameters
    ----------
    left, right : (N, N) complex
    held
        Whether the pair correlation acts on Hermitian matrices held as Re + Im.
    """

    def __init__(self, space: PairSpace, left: np.ndarray, right: np.ndarray, held: bool) -> None:
        self._left, self._right = left[:, space.symmetry.representatives], right
        self._symmetric, self._held = space.symmetric, held

    def zeros(self) -> np.ndarray:
        """Return an array with a number for each (i, j)."""
        return np.zeros((self._left.shape[1], len(self._right)))

    def batches(self, count: int) -> Iterator[slice]:
        """Cut a number of vectors into runs that `overlaps` takes at one time."""
        length = max(1, _BATCH // self._right.size)
        return (slice(first, first + length) for first in range(0, count, length))

    def overlaps(self, pairs: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return Σ_m vectors[k, m] W_m(i, j), for m among some pairs; shape (k, R, N)."""
        (a, b), (direct, swapped) = pairs.T, self._weights(pairs)
        matrices = np.zeros((len(vectors), *self._right.shape), complex)
        matrices[:, a, b] = direct * vectors
        matrices[:, b, a] += swapped * vectors
        return self._left.T @ matrices @ self._right

    def of_tile(self, tile: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return what a tile of K, with these pairs along its edges, adds to W† C W."""
        total, left, right = self.zeros(), self._left[:, :, None], self._right[:, None]
        for batch in self.batches(len(rows)):
            (a, b), weights = rows[batch].T, self._weights(rows[batch])[..., None, None]
            probes = weights[0] * left[a] * right[b] + weights[1] * left[b] * right[a]
            total += (2 * PHASE * probes.conj() * self.overlaps(columns, tile[batch])).sum(0).real
        return total

    def _weights(self, pairs: np.ndarray) -> np.ndarray:
        """Return the shares of W_ab and of W_ba in the stored element (a, b); shape (2, M)."""
        if self._symmetric:
            return np.array(2 * [np.where(pairs[:, 0] == pairs[:, 1], 0.5, 0.5**0.5)])
        return np.outer((PHASE.conjugate(), PHASE) if self._held else (1, 0), np.ones(len(pairs)))


def on_all_sites(symmetry: Symmetry, values: np.ndarray) -> np.ndarray:
    """Extend a symmetric function of two sites from the representative rows, (R, N), to all."""
    whole = np.empty((symmetry.sites, symmetry.sites))
    for images in symmetry.elements:
        whole[np.ix_(images[symmetry.representatives], images)] = values
    return whole


def symmetric_part(symmetry: Symmetry, values: np.ndarray) -> np.ndarray:
    """Return the mean of a function of two sites, (N, N), over the group."""
    images = (values[np.ix_(each, each)] for each in symmetry.elements)
    return sum(images, np.zeros_like(values)) / symmetry.order


def opposite_spins(values: np.ndarray) -> np.ndarray:
    """Return the cumulants (2, 2, N, N) of a theory that correlates only i↑ with j↓."""
    zeros = np.zeros_like(values)
    return np.array([[zeros, values], [values.T, zeros]])

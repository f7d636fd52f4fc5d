"""Reading the pair correlation at two different sites, for the correlation functions."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics import simd
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.rows import row_product
from mpinegf.numerics.views import clear, real_rows
from mpinegf.solvers.gkba.pairs.packing import PHASE
from mpinegf.solvers.gkba.pairs.space import PairSpace

#: The numbers in the matrices that are transformed at one time.
_BATCH = 2**18
#: The sites i whose complex numbers fill a run of real ones.
_SITES = simd.WIDTH // 2


class Tile(NamedTuple):
    """A rank's padded tile of a block of K, and the pairs of its rows and of its columns."""

    values: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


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
        self._symmetric = space.symmetric
        #: The shares of W_ab and of W_ba in the stored element (a, b).
        self._shares = np.array((PHASE.conjugate(), PHASE) if held else (1, 0), complex)
        if space.symmetric:
            self._shares[:] = 0.5**0.5

    def batches(self, count: int) -> Iterator[slice]:
        """Cut a number of vectors into runs that `overlaps` takes at one time."""
        length = max(1, _BATCH // self._right.size)
        return (slice(first, first + length) for first in range(0, count, length))

    def overlaps(self, pairs: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return Σ_m vectors[k, m] W_m(i, j), for m among some pairs; shape (k, R, N)."""
        (a, b), (direct, swapped) = pairs.T, np.outer(self._shares, self._weights(pairs))
        matrices = np.zeros((len(vectors), *self._right.shape), complex)
        matrices[:, a, b] = direct * vectors
        matrices[:, b, a] += swapped * vectors
        return self._left.T @ matrices @ self._right

    def of_tiles(self, tiles: Sequence[Tile]) -> np.ndarray:
        """Return what some tiles of K add to W† C W; shape (R, N).

        For a few sites i at a time, a pass over the tiles sums over both indices that go with i.
        """
        size, count = self._left.shape
        total, halves = np.empty((count, size)), np.empty((size, size, _SITES), complex)
        room = np.empty((size, _SITES), complex)
        weighted = [
            (*tile, self._weights(tile.rows), self._weights(tile.columns)) for tile in tiles
        ]
        for first in range(0, count, _SITES):
            left, some = np.zeros((size, _SITES), complex), min(_SITES, count - first)
            left[:, :some] = self._left[:, first : first + some]
            halves.fill(0)
            shared = self._shares[:, None, None] * left
            for tile in weighted:
                _add_halves(*tile, shared, shared.conj(), room, halves)
            sums = np.tensordot(halves[..., :some], self._right, (1, 0))
            sums = np.einsum("bij,bj->ij", sums, self._right.conj())
            total[first : first + some] = (2 * PHASE * sums).real
        return total

    def _weights(self, pairs: np.ndarray) -> np.ndarray:
        """Return the factor of each stored element on the `_shares`."""
        return np.where(self._symmetric & (pairs[:, 0] == pairs[:, 1]), 0.5**0.5, 1.0)


@kernel
def _add_halves(
    values: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    row_weights: np.ndarray,
    column_weights: np.ndarray,
    shared: np.ndarray,
    bras: np.ndarray,
    sums: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add Σ_ac conj(left[a, i]) K_ab,cd left[c, i] to out[b, d, i].

    `shared`, (2, N, sites), is `left` times the share of W_ab and of W_ba in a stored element.
    `bras` is its conjugate, and `sums`, (N, sites), is room.
    """
    direct, swapped, reals = real_rows(shared[0]), real_rows(shared[1]), real_rows(sums)
    for m in range(len(rows)):
        clear(reals)
        for n in range(len(columns)):
            c, d, value = columns[n, 0], columns[n, 1], values[m, n] * column_weights[n]
            total = simd.add_product(simd.load(reals, d, 0), value, simd.load(direct, c, 0))
            simd.store(reals, d, 0, total)
            total = simd.add_product(simd.load(reals, c, 0), value, simd.load(swapped, d, 0))
            simd.store(reals, c, 0, total)
        a, b = rows[m, 0], rows[m, 1]
        for side, (summed, kept) in enumerate(((a, b), (b, a))):
            bra, target = bras[side], out[kept]
            for d in range(len(sums)):
                row_product(row_weights[m], bra, sums, target, (summed, d, d), True)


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

"""Taking the pair correlation into another frame, in which each vector α becomes G α.

Each of its four indices is transformed in turn, for N⁵ operations. Tiles have neither whole rows
nor whole columns, so those are collected a few at a time.
"""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.parallel.blocks import Block, share
from mpinegf.parallel.rectangles import add_overlaps
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.pairs.matrix import PairMatrix
from mpinegf.solvers.gkba.pairs.space import PairSpace

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The rows or columns that a rank transforms at one time.
BATCH = 64

#: Multiplies the columns of a matrix, shape (pairs, k), by a complex matrix that is never formed.
Map = Callable[[np.ndarray], np.ndarray]


def transform_particles(
    matrix: PairMatrix, space: PairSpace, up: np.ndarray, down: np.ndarray, comm: "Intracomm"
) -> None:
    """Set C = T C T† for pairs of particles, with T = G↑ ⊗ G↓. Collective.

    With X = T K T†, that is K = Re X - Im Xᵀ.
    """
    for index, character in enumerate(space.sizes):
        tile = matrix.block(index)
        half = _half(tile, _on_pairs(space, character, up.conj(), down.conj()), comm)
        tile.data.fill(0)
        for first, columns in _products(_on_pairs(space, character, up, down), half, comm):
            add_overlaps(comm, Block(columns.real, tile.shape, (0, first)), tile)
            add_overlaps(comm, Block(-columns.imag.T, tile.shape, (first, 0)), tile)


def transform_densities(matrix: PairMatrix, G: np.ndarray, comm: "Intracomm") -> None:
    """Set C = L C Lᵀ for rows (s, a, c), with L = G ⊗ conj G in each sector. Collective.

    With X = L K Lᵀ, and P for the swap of a and c, that is K = Re X - P Im X P.
    """

    def apply(vectors: np.ndarray) -> np.ndarray:
        parts = vectors.reshape(*G.shape, vectors.shape[1])
        return np.array(list(map(_both_sides, G, G.conj(), parts))).reshape(vectors.shape)

    tile, swap = matrix.block(0), np.arange(G.size).reshape(G.shape).swapaxes(1, 2).ravel()
    half = _half(tile, apply, comm)
    tile.data.fill(0)
    for first, columns in _products(apply, half, comm):
        add_overlaps(comm, Block(columns.real, tile.shape, (0, first)), tile)
    for row in half.data:
        row[...] = row[swap]
    for first, columns in _products(apply, half, comm):
        add_overlaps(comm, Block(-columns.imag[swap], tile.shape, (0, first)), tile)


def cost(sizes: list[int], orbitals: int, real: int, ranks: int, times: float) -> Cost:
    """Predict the needs of transforming some blocks so many times; a number has `real` bytes."""
    if not times:
        return Cost()
    largest, elements = max(sizes), sum(size * len(share(size, ranks, 0)) for size in sizes)
    each = Work(
        flops=64 * elements * orbitals * largest / sum(sizes),
        streamed_bytes=600 * elements,
        sent_bytes=40 * elements,
        messages=8 * elements / largest / BATCH,
        calls=40 * elements / largest / BATCH,
    )
    half = 2 * real * largest * len(share(largest, ranks, 0))
    return Cost(memory=half + 200 * BATCH * largest, work=times * each)


def _batches(size: int, comm: "Intracomm") -> Iterator[range]:
    """Cut this rank's share of some rows into as many runs as on any other. Some may be empty."""
    own = share(size, comm.size, comm.rank)
    for first in range(0, len(share(size, comm.size, 0)), BATCH):
        yield own[first : first + BATCH]


def _half(tile: Block, apply: Map, comm: "Intracomm") -> Block:
    """Return this rank's share of the rows of K Mᵀ, where M is what `apply` multiplies by."""
    size = tile.shape[0]
    own = share(size, comm.size, comm.rank)
    half = np.empty((len(own), size), np.result_type(tile.data, np.complex64))
    for batch in _batches(size, comm):
        rows = np.zeros((size, len(batch)))
        add_overlaps(comm, tile, Block(rows.T, tile.shape, (batch.start, 0)))
        half[batch.start - own.start : batch.stop - own.start] = apply(rows).T
    return Block(half, tile.shape, (own.start, 0))


def _products(apply: Map, half: Block, comm: "Intracomm") -> Iterator[tuple[int, np.ndarray]]:
    """Yield runs of this rank's share of the columns of M `half`, each after its first index."""
    for batch in _batches(half.shape[0], comm):
        columns = np.zeros((half.shape[0], len(batch)), complex)
        add_overlaps(comm, half, Block(columns, half.shape, (0, batch.start)))
        yield batch.start, apply(columns)


def _on_pairs(space: PairSpace, character: int, up: np.ndarray, down: np.ndarray) -> Map:
    """Return the map of a block of pairs. G connects only orbitals of the same character."""
    of_orbital = space.symmetry.character_of
    a, b = space.pairs(character, range(space.sizes[character])).T
    numbers, weights = np.zeros(up.shape, int), np.where(a == b, 1.0, space.norm)[:, None]
    if space.symmetric:
        numbers[b, a] = np.arange(len(a))
    numbers[a, b] = np.arange(len(a))
    runs = [
        tuple(slice(*np.searchsorted(of_orbital, [each, each + 1])) for each in characters)
        for characters in np.unique(np.stack([of_orbital[a], of_orbital[b]], axis=1), axis=0)
    ]

    def apply(vectors: np.ndarray) -> np.ndarray:
        plain, out = vectors / weights, np.empty(vectors.shape, complex)
        for left, right in runs:
            pairs = numbers[left, right]
            out[pairs] = _both_sides(up[left, left], down[right, right], plain[pairs])
        out *= weights
        return out

    return apply


def _both_sides(left: np.ndarray, right: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Return Σ left[a, c] right[b, d] values[c, d, k]."""
    rows = values.reshape(len(left), len(right) * values.shape[2])
    return right @ (left @ rows).reshape(values.shape)

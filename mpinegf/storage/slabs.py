"""Cutting blocks into pieces of bounded size, and a checksum that does not depend on the cuts."""

from collections.abc import Iterator
from itertools import product
from math import prod

import numpy as np

from mpinegf.parallel.blocks import Block

#: The most that is moved at once. Transfers above 2 GB fail in some MPI and HDF5 versions.
SLAB_BYTES = 16 * 2**20
_CACHED_BYTES = 2**19


def slabs(block: Block, limit: int | None = None) -> Iterator[Block]:
    """Yield views that tile a block, of at most `limit` bytes each; none if it is empty."""
    data = block.data
    elements = max(1, (limit or SLAB_BYTES) // data.itemsize)
    if data.size <= elements:
        if data.size:
            yield block
        return
    axis = next(axis for axis in range(data.ndim) if prod(data.shape[axis + 1 :]) <= elements)
    length = elements // prod(data.shape[axis + 1 :])
    for *outer, start in product(
        *map(range, data.shape[:axis]), range(0, data.shape[axis], length)
    ):
        view = data[(*(slice(i, i + 1) for i in outer), slice(start, start + length))]
        corner = (*outer, start) + (0,) * (data.ndim - axis - 1)
        offset = tuple(a + b for a, b in zip(block.offset, corner, strict=True))
        yield Block(view, block.shape, offset)


def checksum(block: Block) -> int:
    """Return a block's term in the checksum of its array, which is their sum modulo 2^64.

    Each 64-bit word, or each shorter number, is weighted by a product of odd pseudo-random
    numbers, one for its global index along each axis. A change of any one thus always shows.
    """
    total, word = 0, min(block.data.itemsize, 8)
    for slab in slabs(block, _CACHED_BYTES):
        words = np.ascontiguousarray(slab.data).view(f"u{word}").astype(np.uint64, copy=False)
        *outer, last = slab.offset or (0,)
        corner = (*outer, last * slab.data.itemsize // word)
        # Weights carry a change to higher bits only, so two changes of sign would cancel.
        terms = words >> np.uint64(32)
        terms ^= words
        for axis in reversed(range(words.ndim)):
            weights = _weights(axis, corner[axis], words.shape[axis])
            terms = terms.reshape(-1, len(weights)) @ weights
        total += int(terms[0])
    return total % 2**64


def _weights(axis: int, start: int, length: int) -> np.ndarray:
    """Hash a range of indices to odd numbers. These are part of the checkpoint format."""
    first = ((axis + 1) << 48) + int(start)
    values = np.arange(length, dtype=np.uint64) + np.uint64(first)
    for _ in range(2):
        values *= np.uint64(0x9E3779B97F4A7C15)  # 2^64 over the golden ratio
        values ^= values >> np.uint64(31)
    return values | np.uint64(1)

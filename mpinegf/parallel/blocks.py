"""Arrays that are spread over ranks in rectangular blocks. Importing this needs no MPI."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np


def share(length: int, parts: int, index: int) -> range:
    """Return part `index` of range(length) cut into nearly equal, possibly empty, parts.

    No part is longer than the first.
    """
    size, extra = divmod(length, parts)
    start = index * size + min(index, extra)
    return range(start, start + size + (index < extra))


@dataclass(frozen=True)
class Block:
    """This rank's part of a global array.

    The blocks of all ranks tile the array without overlap, and may be empty. The exception is
    a `replicated` array, which is small and which every rank holds whole.

    Attributes
    ----------
    data
        The local values: float32, float64, complex128 or int64. Any view will do; it is not copied.
    shape
        The shape of the global array.
    offset
        The global index of the first local value.
    """

    data: np.ndarray
    shape: tuple[int, ...]
    offset: tuple[int, ...]
    replicated: bool = False

    @classmethod
    def whole(cls, data: np.ndarray | float) -> "Block":
        """Wrap a small array, or a number, that is the same on every rank."""
        array = np.asarray(data)
        return cls(array, array.shape, (0,) * array.ndim, replicated=True)

    @classmethod
    def along(cls, data: np.ndarray, axis: int, start: int, length: int) -> "Block":
        """Wrap the part from `start` on of an array that is cut along one axis of `length`."""
        shape, offset = list(data.shape), [0] * data.ndim
        shape[axis], offset[axis] = length, start
        return cls(data, tuple(shape), tuple(offset))

    @property
    def region(self) -> tuple[slice, ...]:
        """The index of `data` in the global array."""
        return tuple(slice(a, a + n) for a, n in zip(self.offset, self.data.shape, strict=True))


class BlockSource(Protocol):
    """Named global arrays to take blocks from, such as a checkpoint. Reads are collective."""

    def __contains__(self, name: str) -> bool:
        """Whether there is an array of this name."""

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the global shape of an array."""

    def read(self, name: str) -> np.ndarray:
        """Return the whole of a small array, on every rank."""

    def read_into(self, name: str, block: Block) -> None:
        """Fill `block.data` from the array, whatever the number of ranks that wrote it."""

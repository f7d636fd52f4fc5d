"""Arrays laid out for the vector units, whose loads are slow across two cache lines."""

from math import prod

import numpy as np
from numpy.typing import DTypeLike

#: The float64 numbers in a cache line.
LINE = 8


def aligned_zeros(shape: tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """Return zeros that start on a cache line."""
    size = prod(shape) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 8 * LINE, np.uint8)
    first = -memory.ctypes.data % (8 * LINE)
    return memory[first : first + size].view(dtype).reshape(shape)


def padded(length: int, multiple: int = LINE) -> int:
    """Round a length up, by default to whole cache lines."""
    return -(-length // multiple) * multiple

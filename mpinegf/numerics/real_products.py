"""Complex matrix products done as real ones.

For the small matrices of a small cluster, BLAS runs real products on aligned rows about twice
as fast as complex or unaligned ones. The operation count is the same.
"""

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import LINE
from mpinegf.numerics.parts import inlined


@inlined
def embed(z: np.ndarray, out: np.ndarray) -> None:
    """Set the real matrix for which x.view(float) @ out is (x @ z).view(float)."""
    for row in range(z.shape[0]):
        for x in range(z.shape[1]):
            value = z[row, x]
            out[2 * row, 2 * x], out[2 * row, 2 * x + 1] = value.real, value.imag
            out[2 * row + 1, 2 * x], out[2 * row + 1, 2 * x + 1] = -value.imag, value.real


@kernel
def complexify(products: np.ndarray) -> None:
    """Turn x.view(float).T @ y.view(float) into the real matrix that `embed` makes of x† y."""
    for row in range(len(products) // 2):
        upper, lower = products[2 * row], products[2 * row + 1]
        for x in range(len(upper) // 2):
            real, imaginary = upper[2 * x] + lower[2 * x + 1], upper[2 * x + 1] - lower[2 * x]
            upper[2 * x], upper[2 * x + 1] = real, imaginary
            lower[2 * x], lower[2 * x + 1] = -imaginary, real


@kernel
def add_transposed(source: np.ndarray, out: np.ndarray) -> None:
    """Add the transpose of a matrix to another."""
    for first in range(0, len(out), LINE):
        for x in range(len(source)):
            for m in range(first, min(first + LINE, len(out))):
                out[np.uint64(m), x] += source[x, np.uint64(m)]


@inlined
def scaled(factor: float, value: complex) -> complex:
    """Multiply by a real number, which Numba would first make complex."""
    return complex(factor * value.real, factor * value.imag)


@inlined
def unless_negligible(value: complex, negligible: float) -> complex:
    """Drop the real or the imaginary part if it is smaller than `negligible`."""
    return complex(
        0.0 if abs(value.real) < negligible else value.real,
        0.0 if abs(value.imag) < negligible else value.imag,
    )

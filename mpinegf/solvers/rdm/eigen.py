"""The low end of the spectrum of a Hermitian matrix, given by its upper triangle in C order.

LAPACK sees such an array as the lower triangle of the complex conjugate. It is overwritten.
"""

import numpy as np
from scipy.linalg import eigh_tridiagonal, eigvalsh_tridiagonal, lapack

#: The columns that LAPACK may treat together.
_PANEL = 16


def negative_part(matrix: np.ndarray, slack: float) -> np.ndarray:
    """Return F, shape (count, n), such that adding F† F lifts all lower eigenvalues to -slack."""
    size = len(matrix)
    matrix.reshape(-1)[:: size + 1] += slack
    if not lapack.zpotrf(matrix.T, lower=1, clean=0)[1]:
        return np.empty((0, size), complex)
    reflectors, diagonal, beside, scales = _tridiagonal(matrix)
    values, vectors = eigh_tridiagonal(diagonal, beside, check_finite=False)
    count = np.searchsorted(values, 0)
    factor = (vectors[:, :count] * np.sqrt(-values[:count])).astype(complex, order="F")
    if count and size > 1:
        room = _PANEL * count + 65 * 64
        factor[1:] = lapack.zunmqr("L", "N", reflectors[1:, :-1], scales, factor[1:], room)[0]
    return factor.T


def lowest_eigenvalue(matrix: np.ndarray) -> float:
    """Return the lowest eigenvalue."""
    _, diagonal, beside, _ = _tridiagonal(matrix)
    return float(eigvalsh_tridiagonal(diagonal, beside, "i", (0, 0), check_finite=False)[0])


def _tridiagonal(matrix: np.ndarray) -> tuple[np.ndarray, ...]:
    return lapack.zhetrd(matrix.T, lower=1, lwork=_PANEL * len(matrix), overwrite_a=1)[:4]

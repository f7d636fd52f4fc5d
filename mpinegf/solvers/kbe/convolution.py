"""Kernels for the memory integral of a row K(a, s) with a stored function X(s, b).

With w_as the weight of node s in the integral up to node a, and Δ for the spectral component,

    (K X)^<(a, b) = Σ_s w_as K^Δ(a, s) X^<(s, b) - w_bs K^<(a, s) X^Δ(s, b)
    (K X)^Δ(a, b) = Σ_s (w_as - w_bs) K^Δ(a, s) X^Δ(s, b)

Each stored row serves twice. It is X(s, ·) for the earlier nodes b, where w_bs = 0: these
*direct* terms give this rank's columns of the result. Its adjoint is X(·, b): these *reflected*
terms are summed over this rank's columns, and so must also be summed over the ranks.
"""

import numpy as np

from mpinegf.numerics.blas import PLAIN, TRANSPOSED, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.solvers.kbe.columns import LESSER, SPECTRAL

#: From this many sites on, BLAS is faster with its vectors along the sites than along the times.
MANY_SITES = 8


def stacked_zeros(count: int, sites: int, length: int) -> np.ndarray:
    """Allocate real matrices (count, 2 N, length) for `sweep`, in the layout that suits BLAS.

    They hold real parts on top of imaginary parts. That doubles the short side of each product,
    and BLAS has faster kernels for slim real matrices than for complex ones.
    """
    if sites >= MANY_SITES:
        return aligned_zeros((count, length, 2 * sites)).swapaxes(1, 2)
    return aligned_zeros((count, 2 * sites, length))


@kernel
def sweep(
    history: np.ndarray,
    offsets: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    row: np.ndarray,
    spectral: np.ndarray,
    work: np.ndarray,
    direct: np.ndarray,
    reflected: np.ndarray,
) -> None:
    """Go through the history once, taking w_bs = w_as in the reflected terms.

    Parameters
    ----------
    history : (J, values) complex
        The row of node b starts at `offsets[b]` and has shape (2, N, widths[b]).
    weights : (M,) float
        w_as.
    row : (J, 2, N, M) complex
        K(a, s).
    spectral : (M, 2 N, N) float, stacked
        All columns of w_as K^Δ(a, s).
    work : (4, 2 N, 2 M) float, stacked
        Zeros, which are overwritten.
    direct : (J, 2, N, M) complex
        Receives the direct terms.
    reflected : (M, 2 N, N) float, stacked
        The reflected terms, which are all lesser, are added to it.
    """
    columns, _, sites, width = row.shape
    factors, sums = work[:2], work[2:]
    along_times = work.strides[2] < work.strides[1]
    for j in range(columns):
        _stack_factors(row[j], weights, factors)
        values, earlier = history[j].view(np.float64), 0
        for b in range(width):
            length = 2 * widths[b]
            if b and widths[b] > widths[b - 1]:
                earlier = 2 * b
            stored = values[2 * offsets[b] : 2 * offsets[b + 1]].reshape(2, sites, length)
            for c in range(2):
                x, factor, total = stored[c], factors[c, :, :length], sums[c, :, :earlier]
                if along_times:
                    gemm(1.0, factor, PLAIN, x, TRANSPOSED, 1.0, reflected[b])
                    gemm(1.0, spectral[b], PLAIN, x[:, :earlier], PLAIN, 1.0, total)
                else:
                    gemm(1.0, x, PLAIN, factor.T, PLAIN, 1.0, reflected[b].T)
                    gemm(1.0, x[:, :earlier], TRANSPOSED, spectral[b].T, PLAIN, 1.0, total.T)
        _collect_sums(sums, direct[j])


@kernel
def _stack_factors(row: np.ndarray, weights: np.ndarray, factors: np.ndarray) -> None:
    """Write F as the real matrix that takes x to F conj(x), for each component x of a row."""
    _, sites, width = row.shape
    for c, other, sign in ((LESSER, SPECTRAL, -1.0), (SPECTRAL, LESSER, 1.0)):
        for i in range(sites):
            for s in range(width):
                value, weight = row[other, i, s], sign * weights[s]
                real, imaginary = weight * value.real, weight * value.imag
                factors[c, i, 2 * s], factors[c, i, 2 * s + 1] = real, imaginary
                factors[c, sites + i, 2 * s], factors[c, sites + i, 2 * s + 1] = imaginary, -real


@kernel
def _collect_sums(sums: np.ndarray, out: np.ndarray) -> None:
    """Join the products with the real and the imaginary part of K, and clear them."""
    _, sites, width = out.shape
    for c in range(2):
        for i in range(sites):
            upper, lower = sums[c, i], sums[c, sites + i]
            for b in range(width):
                real, imaginary = 2 * b, 2 * b + 1
                out[c, i, b] = complex(
                    upper[real] - lower[imaginary], upper[imaginary] + lower[real]
                )
                upper[real] = upper[imaginary] = lower[real] = lower[imaginary] = 0


@kernel
def finish_reflected(
    history: np.ndarray,
    offsets: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    tails: np.ndarray,
    row: np.ndarray,
    reflected: np.ndarray,
    out: np.ndarray,
) -> None:
    """Add to the reflected terms of `sweep` those in w_as - w_bs, at the end of each row.

    Parameters
    ----------
    tails : (M, ORDER) float
        The last weights w_bs of each node b.
    row : (M J, 2 N) complex
        K(a, s), with the columns of one node side by side.
    out : (N, M, 2 N) complex
        Receives this rank's share of the reflected terms, for each column and node.
    """
    columns, order = len(history), tails.shape[1]
    sites, width, _ = out.shape
    end = np.empty((sites, order * columns), np.complex128)
    for b in range(width):
        first = widths[b] - order
        excess = tails[b] - weights[first : widths[b]]
        for j in range(columns):
            for i in range(sites):
                values = history[j, offsets[b] + (SPECTRAL * sites + i) * widths[b] + first :]
                for s in range(order):
                    end[i, s * columns + j] = excess[s] * np.conj(values[s])
        for j in range(sites):
            for i in range(sites):
                out[j, b, i] = complex(reflected[b, i, j], reflected[b, sites + i, j])
                out[j, b, sites + i] = 0
        gemm(
            1 + 0j, end, PLAIN, row[first * columns : widths[b] * columns], PLAIN, 1 + 0j, out[:, b]
        )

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
from mpinegf.solvers.kbe.orbitals import LESSER, SPECTRAL


@kernel
def sweep(
    history: np.ndarray,
    offsets: np.ndarray,
    widths: np.ndarray,
    weights: np.ndarray,
    row: np.ndarray,
    spectral: np.ndarray,
    direct: np.ndarray,
    reflected: np.ndarray,
) -> None:
    """Go through the history once, taking w_bs = w_as in the reflected terms.

    The products are real ones, with real parts stacked on imaginary parts. That doubles their
    short side, and BLAS has faster kernels for slim real matrices than for complex ones.

    Parameters
    ----------
    history : (J, values) complex
        The row of node b starts at `offsets[b]` and has shape (2, N, widths[b]).
    weights : (M,) float
        w_as.
    row : (J, 2, N, M) complex
        K(a, s).
    spectral : (M, 2 N, N) float
        All columns of w_as K^Δ(a, s), stacked.
    direct : (J, 2, N, M) complex
        Receives the direct terms.
    reflected : (M, 2 N, N) float
        The reflected terms, which are all lesser, are added to it, stacked.
    """
    columns, _, sites, width = row.shape
    factors = np.empty((2, 2 * sites, width), np.complex128)
    sums = np.empty((2, 2 * sites, width), np.complex128)
    real_factors, real_sums = factors.view(np.float64), sums.view(np.float64)
    for j in range(columns):
        _stack_factors(row[j], weights, factors)
        sums[:] = 0
        values = history[j].view(np.float64)
        for b in range(width):
            length = 2 * widths[b]
            stored = values[2 * offsets[b] : 2 * offsets[b + 1]].reshape(2, sites, length)
            earlier = 2 * np.searchsorted(widths, widths[b])
            for c in range(2):
                x, total = stored[c], real_sums[c, :, :earlier]
                gemm(1.0, real_factors[c, :, :length], PLAIN, x, TRANSPOSED, 1.0, reflected[b])
                gemm(1.0, spectral[b], PLAIN, x[:, :earlier], PLAIN, 1.0, total)
        for c in range(2):
            for i in range(sites):
                for b in range(width):
                    direct[j, c, i, b] = sums[c, i, b] + 1j * sums[c, sites + i, b]


@kernel
def _stack_factors(row: np.ndarray, weights: np.ndarray, factors: np.ndarray) -> None:
    """Stack F on -i F, where F multiplies the conjugate of each component of a stored row."""
    _, sites, width = row.shape
    for i in range(sites):
        for s in range(width):
            factors[LESSER, i, s] = -weights[s] * row[SPECTRAL, i, s]
            factors[SPECTRAL, i, s] = weights[s] * row[LESSER, i, s]
            for c in range(2):
                factors[c, sites + i, s] = -1j * factors[c, i, s]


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

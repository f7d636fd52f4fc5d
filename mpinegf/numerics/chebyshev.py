"""The Chebyshev series exp(-i φ x) = Σ_k (2 - δ_k0) (-i)^k J_k(φ) T_k(x), for x in [-1, 1].

The polynomials T_k are at most 1 there, so the terms left out bound the error.
"""

from functools import lru_cache

import numpy as np
from scipy.special import jv


@lru_cache(maxsize=8)
def coefficients(phase: float, tolerance: float) -> np.ndarray:
    """Return enough coefficients for an error of `tolerance` × min(1, phase)."""
    orders = np.arange(int(phase + 15 * phase ** (1 / 3)) + 20)
    terms = np.where(orders, 2, 1) * jv(orders, phase)
    tails = np.cumsum(np.abs(terms[::-1]))[::-1]
    count = max(2, np.count_nonzero(tails > tolerance * min(1, phase)))
    return (terms * np.array([1, -1j, -1, 1j])[orders % 4])[:count]

"""Weights for interpolating and integrating a polynomial through equally spaced nodes.

Adams-Bashforth, Adams-Moulton, collocation and dense output are all `integration_weights`
with different limits.
"""

from functools import cache

import numpy as np


def interpolation_weights(nodes: int, position: float | np.ndarray) -> np.ndarray:
    """Return w, shape (..., nodes), such that f(position) ≈ Σ_j w_j f(j)."""
    grid = np.arange(nodes)
    own = np.eye(nodes, dtype=bool)
    distances = np.asarray(position, float)[..., None, None] - grid
    return np.where(own, 1, distances / np.where(own, 1, grid[:, None] - grid)).prod(axis=-1)


def integration_weights(nodes: int, start: float, stop: float) -> np.ndarray:
    """Return w, shape (nodes,), such that the integral from start to stop is ≈ Σ_j w_j f(j)."""
    points, weights = _gauss_rule(nodes // 2 + 1)
    half = (stop - start) / 2
    return half * weights @ interpolation_weights(nodes, start + half * (points + 1))


def decaying_weights(nodes: int, start: float, stop: float, rates: np.ndarray) -> np.ndarray:
    """Return `integration_weights` with the factor exp(-rate (stop - t)); shape (rates, nodes).

    A rate may be of any size, unless the integral goes backwards.
    """
    points, weights = _gauss_rule(nodes // 2 + 28)
    # Further back the factor is below rounding.
    half = np.minimum(stop - start, 40 / rates)[:, None] / 2
    ages = half * (points + 1)
    factors = half * weights * np.exp(-rates[:, None] * ages)
    return np.einsum("rp,rpn->rn", factors, interpolation_weights(nodes, stop - ages))


@cache
def _gauss_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(points)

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


@cache
def _gauss_rule(points: int) -> tuple[np.ndarray, np.ndarray]:
    return np.polynomial.legendre.leggauss(points)

"""Propagation with a constant Hamiltonian.

With the spectrum of H inside [-a, a],

    exp(-i H τ) = Σ_k (2 - δ_k0) (-i)^k J_k(a τ) T_k(H / a).

The Chebyshev polynomials T_k are at most 1 there, so the terms left out bound the error.

If H and ψ(0) are real, then ψ(-t) = conj ψ(t), and so

    ψ(t + τ) = 2 exp(-i H τ) Re ψ(t) - conj ψ(t - τ).

Such a *mirrored* step needs the polynomials of one real vector, which is half the work.
"""

from math import floor

import numpy as np

from mpinegf.numerics.chebyshev import coefficients
from mpinegf.solvers.base import Setup
from mpinegf.solvers.exact.operator import Operator

#: The error of one expansion. Where a τ < 1 it is that much smaller.
TOLERANCE = 1e-13

#: At worst, n mirrored steps have n² times the error of one, so that they must end.
MOST_MIRRORED_STEPS = 128


def add_propagated(
    hamiltonian: Operator, radius: float, duration: float, vector: np.ndarray, total: np.ndarray
) -> None:
    """Add exp(-i H duration) vector to `total`. The vector, real or complex, is overwritten."""
    space, weights = hamiltonian.space, coefficients(radius * duration, TOLERANCE)
    # With the signs + + - - on the polynomials, each product is only added to a vector.
    weights = weights * (-1) ** (np.arange(len(weights)) // 2)
    older, newer = vector, space.zeros(vector.dtype)
    hamiltonian.apply(1 / radius, older, 1, newer)
    for order in range(2, len(weights)):
        # Every second product adds two terms to the total, which halves the passes over it.
        if order % 2:
            hamiltonian.apply(2 / radius, newer, 1, older)
        else:
            pair = (weights[order - 1], weights[order - 2])
            hamiltonian.apply(-2 / radius, newer, 1, older, total, pair)
        older, newer = newer, older
    if len(weights) % 2 == 0:
        space.add(total, weights[-2], older)
    space.add(total, weights[-1], newer)


def mirrored_steps(setup: Setup) -> int:
    """Return how many steps from t = 0 on are mirrored: all is real and constant during them."""
    problem, grid = setup.problem, setup.grid
    segment = problem.segment(problem.starts.index(0))
    if not segment.static.is_real or segment.kick.any() or segment.interaction.ramp:
        return 0
    drives = [each.acts[0] for each in segment.modulations if each.acts[1] > 0]
    end = max(0.0, min([segment.stop, *drives]))
    return floor(min(grid.position(end), MOST_MIRRORED_STEPS))

"""Keeping only every third term of the memory integral, at no loss of order.

The terms F_n vary slowly from node to node, so their ninth difference ΔF is as small as the error
of the Adams rule. Each step therefore may add any multiple a_n of the ΔF of its last ten nodes to
the integral. With ζ running over the cube roots of 1 other than 1 itself,

    a_n = Σ_ζ ζⁿ / (1 - 1/ζ)⁹

adds Σ_ζ ζⁿ to the weight 1 with which node n leaves the window. Those weights become 3, 0, 0.
Since |a_n| < 0.013 and its mean is zero, what is added does not build up.
"""

from math import comb

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.solvers.base import Setup

#: One term in so many is kept. It has to divide `WINDOW`; with four, errors also grow severalfold.
STRIDE = 3
#: The terms oscillate at up to twice the fastest rate of a problem. If a step spans no more than
#: this phase of that rate, they cannot keep pace with ζⁿ.
LONGEST_PHASE = 0.92
#: On smaller clusters, folding a term takes no time worth saving.
FEWEST_SITES = 12
#: A weight below this is zero but for rounding.
NO_WEIGHT = 1e-12


def fastest_rate(problem: Problem) -> float:
    """Return the rate that a step has to resolve."""
    return problem.scales.fastest(interaction_weight=8) + problem.scales.decay


def stride_of(setup: Setup) -> int:
    """Return of how many terms a run keeps one. If it is resumed, it goes on as it began."""
    if setup.stored:
        return setup.stored.get("thinning", (1,))[0]
    problem = setup.problem
    resolved = setup.grid.dt * fastest_rate(problem) <= LONGEST_PHASE
    return STRIDE if resolved and problem.lattice.sites >= FEWEST_SITES else 1


def added_weights(stride: int, order: int) -> np.ndarray:
    """Return a_n Δ, indexed by (n mod stride, k), for the nodes n + k from n to n + order."""
    roots = np.exp(2j * np.pi * np.arange(1, stride) / stride)
    multiples = (roots ** np.arange(stride)[:, None] / (1 - 1 / roots) ** order).sum(axis=1).real
    return np.outer(multiples, [(-1) ** k * comb(order, k) for k in range(order + 1)])

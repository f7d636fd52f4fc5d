"""The splitting schemes, and the steps at which they reach a stated error.

With the interaction D and the one-body part T, a step of length τ in n *stages* is

    exp(-i d_n τ D) exp(-i t_n τ T) ... exp(-i d_1 τ D) exp(-i t_1 τ T) exp(-i d_0 τ D).

Order 2 is Strang's scheme. Orders 4 and 6 are S6 and S10 of Blanes and Moan.
"""

from math import inf, pi
from typing import NamedTuple

from mpinegf.model.problem import Problem
from mpinegf.solvers.base import SLOWEST_RATE


class Scheme(NamedTuple):
    """One symmetric scheme.

    Attributes
    ----------
    interacting, hopping
        The shares d and t of the step.
    error
        That of the occupations which the default step is chosen for, up to t = 100 / J.
    fit
        With u = U / Ω, that error is below u (fit[0] + fit[1] u) (Ω τ)^order, where Ω is the band
        width plus 2 U. tools/benchmarks/splitting.py checks this fit.
    longest
        Beyond this Ω τ, the steps come into resonance with the motion and the fit fails.
    """

    order: int
    interacting: tuple[float, ...]
    hopping: tuple[float, ...]
    error: float
    fit: tuple[float, float]
    longest: float

    def default_step(self, problem: Problem) -> float:
        """Return the step that keeps the `error`."""
        strength = problem.scales.interaction + problem.scales.long_range
        rate = max(problem.scales.band_width + 2 * strength, SLOWEST_RATE)
        u = strength / rate
        allowed = self.error / (u * (self.fit[0] + self.fit[1] * u)) if u else inf
        return min(allowed ** (1 / self.order), self.longest) / rate


def _mirrored(count: int, *first: float) -> tuple[float, ...]:
    """Complete the first shares to so many, which add up to 1 and read the same both ways."""
    middle = count - 2 * len(first)
    return *first, *[(1 - 2 * sum(first)) / middle] * middle, *first[::-1]


SCHEMES = {
    2: Scheme(2, _mirrored(2), _mirrored(1), error=1e-3, fit=(0.02, 1.0), longest=pi),
    4: Scheme(
        4,
        _mirrored(7, 0.0792036964311957, 0.353172906049774, -0.0420650803577195),
        _mirrored(6, 0.209515106613362, -0.143851773179818),
        error=1e-5,
        fit=(3e-5, 6e-5),
        longest=1.5 * pi,
    ),
    6: Scheme(
        6,
        _mirrored(
            11,
            0.0502627644003922,
            0.413514300428344,
            0.0450798897943977,
            -0.188054853819569,
            0.541960678450780,
        ),
        _mirrored(10, 0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175),
        error=1e-7,
        fit=(1.5e-7, 1e-7),
        longest=1.5 * pi,
    ),
}

"""The uniform time grid that every solver steps on."""

from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property
from math import ceil, floor, isclose, isfinite

import numpy as np

#: Times that differ by less than this share are the same time, written in two ways.
ROUNDING = 1e-12


@dataclass(frozen=True)
class TimeGrid:
    """Nodes at t = node × dt, with an output at every `stride`-th from node 0 to `last`.

    Nodes are negative while the interaction is being switched on.
    """

    every: float
    stride: int
    last: int

    @classmethod
    def covering(cls, t_end: float, every: float, longest_step: float) -> "TimeGrid":
        """Return the coarsest grid whose step divides `every` and is at most `longest_step`."""
        stride = max(1, ceil(every / longest_step * (1 - 1e-9)))
        return cls(every, stride, stride * floor(t_end / every * (1 + ROUNDING)))

    @property
    def dt(self) -> float:
        """The time step."""
        return self.every / self.stride

    @property
    def rows(self) -> int:
        """The number of output times."""
        return self.last // self.stride + 1

    def time(self, node: float) -> float:
        """Return the time of a node."""
        return node / self.stride * self.every

    def output_times(self, nodes: np.ndarray) -> np.ndarray:
        """Return the times of some nodes as people write them: 0.3, and not 3 × 0.1."""
        above, below = self._exact_step.as_integer_ratio()
        return np.array([node * above / below for node in np.asarray(nodes, int).tolist()], float)

    @cached_property
    def _exact_step(self) -> Fraction:
        """The step, with `every` taken for a short decimal or a simple fraction if it is one."""
        exact, decimal = Fraction(self.every), Fraction(f"{self.every:.12g}")
        if float(decimal) == self.every:
            return decimal / self.stride
        simple = exact.limit_denominator(10**6)
        return (simple if isclose(simple, exact, rel_tol=5e-15) else exact) / self.stride

    def position(self, time: float) -> float:
        """Return a time in steps: a whole number if it is on the grid but for rounding."""
        steps = time / self.dt
        if isfinite(steps) and abs(steps - round(steps)) <= ROUNDING * abs(steps):
            return float(round(steps))
        return steps

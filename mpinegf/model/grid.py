"""The uniform time grid that every solver steps on."""

from dataclasses import dataclass
from math import ceil, floor, isfinite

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

    def position(self, time: float) -> float:
        """Return a time in steps: a whole number if it is on the grid but for rounding."""
        steps = time / self.dt
        if isfinite(steps) and abs(steps - round(steps)) <= ROUNDING * abs(steps):
            return float(round(steps))
        return steps

"""Damped propagators."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpinegf.model.patterns import Pattern
from mpinegf.model.segment import Segment, Sink
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.terms import Scales, Spins

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem


@dataclass(frozen=True)
class Damping(Sink):
    """Each propagator carries exp(-rate (t - t')), and a correlation has four of them."""

    rate: float

    spins = Spins.EQUAL

    def patterns(self, problem: "Problem") -> Iterable[Pattern]:
        return ()

    def scales(self, problem: "Problem") -> Scales:
        return Scales(decay=4 * self.rate)

    def power(self, segment: Segment, time: float, state: Snapshot) -> float:
        return -4 * self.rate * float(segment.interaction.energies(state, time)[1])

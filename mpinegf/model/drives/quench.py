"""Changes of the on-site interaction."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf, pi
from typing import TYPE_CHECKING, Self

import numpy as np

from mpinegf.model.drives.base import Drive
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.patterns import PairEnergies, Pattern
from mpinegf.model.segment import Segment
from mpinegf.model.terms import Interval, Scales, Spins, Term

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem


@dataclass(frozen=True)
class Quench(Drive):
    """From `start` on, U goes to a new value, for all sites or for each, within a `duration`."""

    U: float | tuple[float, ...]
    start: float = 0.0
    duration: float = 0.0

    @property
    def jumps(self) -> tuple[float, ...]:
        return self.start, self.start + self.duration

    @classmethod
    def terms(cls, drives: Sequence[Self], lattice: Lattice) -> Iterable[Term]:
        return [_Quenches(sorted(drives, key=lambda each: each.start))]


class _Quenches(Term):
    """Quenches in the order of time. Each starts from the U that those before it have left."""

    spins = Spins.EQUAL
    span = (0.0, inf)
    does_work = True

    def __init__(self, quenches: Sequence[Quench]) -> None:
        self._quenches, self._starts = quenches, np.array([each.start for each in quenches])
        #: How many the last segment had, and their outcome. Segments mostly come in turn.
        self._last: tuple[int, Interaction | None] = 0, None

    def apply(self, segment: Segment) -> None:
        begun = int(np.searchsorted(self._starts, segment.start, "right"))
        done, interaction = self._last
        if interaction is None or done > begun:
            done, interaction = 0, segment.interaction
        for quench in self._quenches[done:begun]:
            interaction = interaction.quenched(quench.U, quench.start, quench.duration)
        self._last = begun, interaction
        segment.interaction = interaction.since(segment.start)

    def patterns(self, problem: "Problem") -> Iterable[Pattern]:
        return (PairEnergies(np.array(each.U)) for each in self._quenches if np.ndim(each.U))

    def scales(self, problem: "Problem") -> Scales:
        greatest = max(float(np.abs(each.U).max()) for each in self._quenches)
        # A ramp that ends within the rounding of its start is a jump.
        ramps = (each.duration for each in self._quenches if each.jumps[1] > each.start)
        shortest = min(ramps, default=inf)
        growth = max(greatest - float(np.abs(problem.interaction.on_site).max()), 0)
        return Scales(interaction=greatest, drive_frequency=2 * (pi / shortest), levels=growth)

    @property
    def disturbances(self) -> Iterable[Interval]:
        return ((each.start, each.start + each.duration) for each in self._quenches)

"""Potentials that are constant between two jumps, and kicks."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf, nextafter
from typing import TYPE_CHECKING, Self

import numpy as np

from mpinegf.model.drives.base import Drive, finite
from mpinegf.model.lattice import Lattice
from mpinegf.model.patterns import Pattern, Potential
from mpinegf.model.segment import Segment
from mpinegf.model.terms import Interval, Scales, Spins, Term

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem

BOTH_SPINS = (0, 1)


@dataclass(frozen=True)
class Step(Drive):
    """Adds `amplitude` to the potential of `sites` for start <= t < stop."""

    sites: tuple[int, ...]
    amplitude: float
    start: float = 0.0
    stop: float = inf
    spins: tuple[int, ...] = BOTH_SPINS

    @property
    def jumps(self) -> tuple[float, ...]:
        return finite(self.start, self.stop)

    @classmethod
    def terms(cls, drives: Sequence[Self], lattice: Lattice) -> Iterable[Term]:
        return [_Steps(drives, [(each.start, each.stop) for each in drives], lattice.sites)]


@dataclass(frozen=True)
class Kick(Drive):
    """The potential `amplitude` × δ(t - time) on `sites`."""

    sites: tuple[int, ...]
    amplitude: float
    time: float = 0.0
    spins: tuple[int, ...] = BOTH_SPINS

    @property
    def jumps(self) -> tuple[float, ...]:
        return (self.time,)

    @classmethod
    def terms(cls, drives: Sequence[Self], lattice: Lattice) -> Iterable[Term]:
        spans = [(each.time, nextafter(each.time, inf)) for each in drives]
        return [_Kicks(drives, spans, lattice.sites)]


class _Sum(Term):
    """The sum of many potentials, each with the span of time in which it counts."""

    span = (0.0, inf)
    does_work = True

    def __init__(self, drives: Sequence[Step | Kick], spans: list[Interval], sites: int) -> None:
        orbitals = [np.add.outer(sites * np.array(each.spins), each.sites) for each in drives]
        self._orbitals = np.concatenate(orbitals, axis=None).astype(int)
        self._sizes = np.array([each.size for each in orbitals])
        self._ends = self._sizes.cumsum()
        self._amplitudes = np.array([each.amplitude for each in drives], float)
        self._spans, self._sites = np.array(spans).T, sites
        self._times = sorted({time for drive in drives for time in drive.jumps})

    def at(self, time: float) -> np.ndarray:
        """Return it for each spin, shape (2, N)."""
        acting = np.flatnonzero((self._spans[0] <= time) & (time < self._spans[1]))
        sizes = self._sizes[acting]
        entries = np.arange(sizes.sum()) + (self._ends[acting] - sizes.cumsum()).repeat(sizes)
        heights = self._amplitudes[acting].repeat(sizes)
        return np.bincount(self._orbitals[entries], heights, 2 * self._sites).reshape(2, -1)

    def stages(self) -> Iterator[np.ndarray]:
        """Yield each value that it takes."""
        return map(self.at, self._times)

    @cached_property
    def spins(self) -> Spins:
        alike = all(np.array_equal(*stage) for stage in self.stages())
        return Spins.EQUAL if alike else Spins.UNEQUAL

    def patterns(self, problem: "Problem") -> Iterable[Pattern]:
        return map(Potential, self.stages())


class _Steps(_Sum):
    def apply(self, segment: Segment) -> None:
        segment.potential += self.at(segment.start)

    def scales(self, problem: "Problem") -> Scales:
        # The distance between the levels of the two spins is a frequency only if spins flip.
        within = None if problem.spin_flips else 1
        sizes = [(np.ptp(each, within).max(), np.abs(each).max()) for each in self.stages()]
        spread, height = np.max(sizes, axis=0).tolist()
        return Scales(band_width=spread, levels=height)


class _Kicks(_Sum):
    def apply(self, segment: Segment) -> None:
        segment.kick += self.at(segment.start)

    def scales(self, problem: "Problem") -> Scales:
        return Scales()

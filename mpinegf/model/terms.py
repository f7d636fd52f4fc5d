"""What every part of a problem says of itself.

The lattice, the interaction, the initial state, the drives, the baths and the damping are all
*terms*. The symmetry search, the choice of the time step, the analyses and the health checks know
none of them by name. They ask `Problem`, which asks each term.
"""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, fields
from enum import IntEnum
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.patterns import Pattern

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem
    from mpinegf.model.segment import Segment

#: From one time to another. It is a jump if both are the same.
Interval = tuple[float, float]


class Spins(IntEnum):
    """What a term does to the two spins. Of several terms, the greatest value holds.

    But for baths, the particle number of each spin is conserved, or with `FLIPPED` their sum.
    """

    EQUAL = 0
    UNEQUAL = 1
    FLIPPED = 2


@dataclass(frozen=True)
class Scales:
    """The rates of a term, or the largest of a whole problem over all times.

    Those of terms that act at the same time add up, but for `interaction` and `drive_frequency`,
    of which the greatest counts.

    Attributes
    ----------
    band_width
        A bound on the spread of the levels of the constant part of h.
    interaction
        The greatest |U_i| or |V_ij|.
    drive_strength, drive_frequency
        The norm and the highest angular frequency of the smooth drives, switching included.
    long_range
        The rate at which V makes charge move, to within a small factor.
    decay
        The rate at which correlations are damped.
    drive_spread
        By how much smooth drives can move two levels apart.
    levels
        A bound on the size of the energy of one particle, with the drives and the mean field.
    bending
        The sum of the changes of dh/dt at kinks, where the work done is of first order in dt.
    exchange, detuning
        The rate at which a site exchanges particles with baths, and a bound on the distance of a
        level from the chemical potential of a lead or, without leads, on the mean field.
    """

    band_width: float = 0.0
    interaction: float = 0.0
    drive_strength: float = 0.0
    drive_frequency: float = 0.0
    long_range: float = 0.0
    decay: float = 0.0
    drive_spread: float = 0.0
    levels: float = 0.0
    bending: float = 0.0
    exchange: float = 0.0
    detuning: float = 0.0

    @classmethod
    def greatest(cls, parts: Sequence["Scales"], acting: np.ndarray) -> "Scales":
        """Combine some, each of which acts from one numbered segment to before another, (T, 2)."""
        first, last = acting.T
        found = {}
        for name in (each.name for each in fields(cls)):
            rates = np.array([getattr(each, name) for each in parts]) * (first < last)
            if name not in ("interaction", "drive_frequency"):
                size = last.max() + 1
                rates = np.cumsum(np.bincount(first, rates, size) - np.bincount(last, rates, size))
            found[name] = float(rates.max())
        return cls(**found)

    def fastest(self, interaction_weight: float) -> float:
        """Return the sum of the rates, in which a method counts the interaction so many times."""
        rate = self.band_width + interaction_weight * self.interaction + self.long_range
        rate += self.drive_frequency + 2 * self.drive_strength
        return max(rate, 1.5 * self.detuning) + 3 * self.exchange

    @property
    def transitions(self) -> float:
        """The highest frequency at which one particle moves, with the side bands of drives."""
        side_bands = self.drive_frequency if self.drive_strength else 0.0
        return self.band_width + self.long_range + self.drive_spread + side_bands


class Term(ABC):
    """A part of a problem. One that does not declare its spins, patterns and rates cannot be made.

    Attributes
    ----------
    span
        It is part of the segments that start at a time start <= t < stop.
    disturbances
        When it changes the Hamiltonian by enough to matter, at t >= 0.
    does_work
        Whether it changes the energy at t >= 0.
    """

    @property
    @abstractmethod
    def spins(self) -> Spins:
        """What it does to the spins, and so to the particle numbers."""

    @abstractmethod
    def patterns(self, problem: "Problem") -> Iterable[Pattern]:
        """Yield values such that an operation that keeps them keeps the term."""

    @abstractmethod
    def scales(self, problem: "Problem") -> Scales:
        """Return its rates."""

    @property
    def span(self) -> Interval:
        return -inf, inf

    @property
    def disturbances(self) -> Iterable[Interval]:
        return ()

    @property
    def does_work(self) -> bool:
        return False

    def apply(self, segment: "Segment") -> None:  # noqa: B027
        """Add itself to a segment of its `span`, unless the segment starts out with it."""

    def doubts(self, problem: "Problem") -> list[str]:
        """Warn if it may not be what the user has in mind."""
        return []

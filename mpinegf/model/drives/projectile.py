"""A charge that flies past the cluster, or through it."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import inf
from typing import Self

import numpy as np

from mpinegf.model.drives.base import SmoothDrive
from mpinegf.model.lattice import Lattice
from mpinegf.model.patterns import OnSites
from mpinegf.model.segment import Modulation
from mpinegf.model.terms import Spins, Term

#: The spectrum of the potential falls as exp(-ω distance / speed), and counts up to this exponent.
_REACH = 4.0
#: It has passed when it is this many times as far away as it was at its nearest.
_PASSED = 10.0


@dataclass(frozen=True)
class Projectile(SmoothDrive):
    """The potential -strength / sqrt(|position + t velocity - r_i|² + softening²) for t >= 0."""

    strength: float
    position: tuple[float, ...]
    velocity: tuple[float, ...]
    softening: float = 0.0

    def offsets(self, lattice: Lattice) -> np.ndarray:
        """Return the vector from each site to the projectile at t = 0, shape (N, 3)."""
        assert lattice.positions is not None
        return self.position - np.pad(lattice.positions, ((0, 0), (0, 2)))[:, :3]

    def closest(self, offsets: np.ndarray, start: float = 0.0, stop: float = inf) -> np.ndarray:
        """Return the least softened distance from each site between two times, shape (N,)."""
        velocity = np.array(self.velocity)
        times = -(offsets @ velocity) / (velocity @ velocity or 1)
        return self._distances(offsets, times.clip(start, stop)[:, None])

    @classmethod
    def terms(cls, drives: Sequence[Self], lattice: Lattice) -> Iterable[Term]:
        return super().terms([drive for drive in drives if drive.strength], lattice)

    def modulation(self, lattice: Lattice) -> Modulation:
        offsets, speed = self.offsets(lattice), float(np.linalg.norm(self.velocity))
        along, nearest = offsets @ self.velocity, self.closest(offsets)

        def frequency(start: float, stop: float) -> float:
            return _REACH * speed / self.closest(offsets, start, stop).min()

        moves = None
        if speed:
            margin = _PASSED * nearest.min() / speed
            moves = -along.max() / speed**2 - margin, max(-along.min() / speed**2, 0) + margin
        return Modulation(
            potential=lambda time: -self.strength / self._distances(offsets, time),
            strength=abs(self.strength) / nearest.min(),
            frequency=frequency(0, inf),
            local_frequency=frequency,
            on_spins=Spins.EQUAL,
            shapes=(OnSites((offsets**2).sum(axis=1)), OnSites(along)),
            moves=moves,
        )

    def _distances(self, offsets: np.ndarray, time: float | np.ndarray) -> np.ndarray:
        vectors = offsets + time * np.array(self.velocity)
        return np.sqrt((vectors**2).sum(axis=1) + self.softening**2)

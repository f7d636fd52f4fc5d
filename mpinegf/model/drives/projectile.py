"""A charge that flies past the cluster, or through it."""

from dataclasses import dataclass
from math import inf

import numpy as np

from mpinegf.model.drives.standard import Drive
from mpinegf.model.lattice import Lattice
from mpinegf.model.segment import Modulation, Segment

#: The spectrum of the potential falls as exp(-ω distance / speed), and counts up to this exponent.
_REACH = 4.0


@dataclass(frozen=True)
class Projectile(Drive):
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

    def apply(self, segment: Segment) -> None:
        offsets, speed = self.offsets(segment.lattice), float(np.linalg.norm(self.velocity))

        def frequency(start: float, stop: float) -> float:
            return _REACH * speed / self.closest(offsets, start, stop).min()

        if self.strength:
            modulation = Modulation(
                potential=lambda time: -self.strength / self._distances(offsets, time),
                strength=abs(self.strength) / self.closest(offsets).min(),
                frequency=frequency(0, inf),
                local_frequency=frequency,
                site_patterns=((offsets**2).sum(axis=1), offsets @ self.velocity),
            )
            segment.modulations.append(modulation)

    def _distances(self, offsets: np.ndarray, time: float | np.ndarray) -> np.ndarray:
        vectors = offsets + time * np.array(self.velocity)
        return np.sqrt((vectors**2).sum(axis=1) + self.softening**2)

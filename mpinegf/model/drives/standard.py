"""What a drive is, and those that a job file can hold.

A drive names the times at which it jumps, and edits each `Segment` between two jumps.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from math import inf

import numpy as np

from mpinegf.model.segment import Modulation, Segment

BOTH_SPINS = (0, 1)


class Drive(ABC):
    """A time-dependent change of the Hamiltonian."""

    @property
    def jumps(self) -> tuple[float, ...]:
        """The times at which the Hamiltonian is not smooth, t = 0 aside."""
        return ()

    @abstractmethod
    def apply(self, segment: Segment) -> None:
        """Add this drive to a segment, which never contains one of its jumps."""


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
        return (self.start,) if self.stop == inf else (self.start, self.stop)

    def apply(self, segment: Segment) -> None:
        if self.start <= segment.start < self.stop:
            segment.potential[np.ix_(self.spins, self.sites)] += self.amplitude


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

    def apply(self, segment: Segment) -> None:
        if segment.start == self.time:
            segment.kick[np.ix_(self.spins, self.sites)] += self.amplitude


@dataclass(frozen=True)
class Quench(Drive):
    """From `start` on, U goes to a new value, for all sites or for each, within a `duration`."""

    U: float | tuple[float, ...]
    start: float = 0.0
    duration: float = 0.0

    @property
    def jumps(self) -> tuple[float, ...]:
        return self.start, self.start + self.duration

    def apply(self, segment: Segment) -> None:
        if self.start <= segment.start:
            segment.interaction = segment.interaction.quenched(self.U, self.start, self.duration)


@dataclass(frozen=True)
class Pulse(Drive):
    """Light in the Peierls gauge: h_ij → h_ij exp(i A(t)·(r_i - r_j))."""

    amplitude: tuple[float, ...]
    frequency: float
    center: float
    width: float

    #: This many widths from its centre, the envelope is below rounding.
    REACH = 8.5

    def vector_potential(self, time: float) -> np.ndarray:
        """Return A(t), one value per direction."""
        delay = time - self.center
        envelope = np.exp(-0.5 * (delay / self.width) ** 2)
        return np.array(self.amplitude) * envelope * np.cos(self.frequency * delay)

    def apply(self, segment: Segment) -> None:
        lattice = segment.lattice
        pattern = lattice.bond_vectors @ self.amplitude
        phases = np.abs(pattern)
        # The phase factor has harmonics up to about its greatest phase plus one.
        harmonics = 1 + phases.max(initial=0)
        exposure = lattice.bond_strengths * np.minimum(phases, 2)
        segment.modulations.append(
            Modulation(
                peierls_phase=lambda time: lattice.bond_vectors @ self.vector_potential(time),
                strength=np.bincount(lattice.bonds.ravel(), exposure.repeat(2), 1).max(),
                frequency=harmonics * (abs(self.frequency) + 2 / self.width),
                acts=(self.center - self.REACH * self.width, self.center + self.REACH * self.width),
                bond_patterns=(pattern,),
            )
        )


@dataclass(frozen=True)
class Zeeman(Drive):
    """Adds `field` × cos(frequency (t - start)) to b on `sites`, or on all, until `stop`."""

    field: tuple[float, ...]
    sites: tuple[int, ...] | None = None
    frequency: float = 0.0
    start: float = 0.0
    stop: float = inf

    @property
    def jumps(self) -> tuple[float, ...]:
        return (self.start,) if self.stop == inf else (self.start, self.stop)

    def apply(self, segment: Segment) -> None:
        if not self.start <= segment.start < self.stop or not any(self.field):
            return
        chosen = np.zeros(segment.lattice.sites)
        chosen[slice(None) if self.sites is None else list(self.sites)] = 1
        field = np.outer(chosen, self.field)
        segment.modulations.append(
            Modulation(
                field=lambda time: field * np.cos(self.frequency * (time - self.start)),
                strength=2 * float(np.linalg.norm(self.field)),
                frequency=abs(self.frequency),
                equal_spins=False,
                spin_flips=any(self.field[:2]),
                site_patterns=(chosen,),
            )
        )

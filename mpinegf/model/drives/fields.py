"""Light, and magnetic fields on the spins."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from math import exp, inf
from typing import Self

import numpy as np

from mpinegf.model.drives.base import SmoothDrive, finite
from mpinegf.model.lattice import Lattice
from mpinegf.model.one_body import zeeman_splitting
from mpinegf.model.patterns import OnSites, Phases, Potential
from mpinegf.model.segment import Modulation
from mpinegf.model.terms import Spins, Term

#: The widths from its centre at which a pulse is at 1%, is over, and is below rounding.
_ONSET, _OVER, _GONE = 3.0, 5.0, 8.5


@dataclass(frozen=True)
class Pulse(SmoothDrive):
    """Light in the Peierls gauge: h_ij → h_ij exp(i A(t)·(r_i - r_j))."""

    amplitude: tuple[float, ...]
    frequency: float
    center: float
    width: float

    def vector_potential(self, time: float) -> np.ndarray:
        """Return A(t), one value per direction."""
        delay = time - self.center
        envelope = np.exp(-0.5 * (delay / self.width) ** 2)
        return np.array(self.amplitude) * envelope * np.cos(self.frequency * delay)

    def modulation(self, lattice: Lattice) -> Modulation:
        pattern = lattice.bond_vectors @ self.amplitude
        phases = np.abs(pattern)
        # The phase factor has harmonics up to about its greatest phase plus one.
        harmonics = 1 + phases.max(initial=0)
        exposure = lattice.bond_strengths * np.minimum(phases, 2)
        return Modulation(
            peierls_phase=lambda time: lattice.bond_vectors @ self.vector_potential(time),
            strength=np.bincount(lattice.bonds.ravel(), exposure.repeat(2), 1).max(),
            frequency=harmonics * (abs(self.frequency) + 2 / self.width),
            on_spins=Spins.EQUAL,
            shapes=(Phases(lattice.bonds, 1j * pattern),),
            acts=(self.center - _GONE * self.width, self.center + _GONE * self.width),
            moves=(self.center - _OVER * self.width, self.center + _OVER * self.width),
        )

    def doubts(self, name: str) -> list[str]:
        widths = self.center / self.width
        if widths >= _ONSET * (1 - 1e-9) or not any(self.amplitude):
            return []
        symptom = (
            "is over by t = 0, when the run starts"
            if widths < -_ONSET
            else f"is already on at t = 0, where its envelope is {exp(-(widths**2) / 2):.0%} of "
            "its peak, so it sets in suddenly, which is a kick"
        )
        return [
            f"{name}: the pulse {symptom}; for the whole pulse, set {name}.center to "
            f"{_OVER * self.width:g} or more"
        ]


@dataclass(frozen=True)
class Zeeman(SmoothDrive):
    """Adds `field` × cos(frequency (t - start)) to b on `sites`, or on all, until `stop`."""

    field: tuple[float, ...]
    sites: tuple[int, ...] | None = None
    frequency: float = 0.0
    start: float = 0.0
    stop: float = inf

    @property
    def jumps(self) -> tuple[float, ...]:
        return finite(self.start, self.stop)

    @classmethod
    def terms(cls, drives: Sequence[Self], lattice: Lattice) -> Iterable[Term]:
        return super().terms([drive for drive in drives if any(drive.field)], lattice)

    def modulation(self, lattice: Lattice) -> Modulation:
        chosen = np.zeros(lattice.sites, bool)
        chosen[slice(None) if self.sites is None else list(self.sites)] = True
        size = float(np.linalg.norm(self.field))

        def field(time: float) -> np.ndarray:
            return np.outer(chosen, self.field) * np.cos(self.frequency * (time - self.start))

        flips, splitting = any(self.field[:2]), zeeman_splitting(field(self.start))
        return Modulation(
            field=field,
            strength=2 * size,
            shift=size,
            frequency=abs(self.frequency),
            on_spins=Spins.FLIPPED if flips else Spins.UNEQUAL,
            shapes=(OnSites(chosen.view(np.int8)) if flips else Potential(splitting),),
            start=self.start,
            stop=self.stop,
        )

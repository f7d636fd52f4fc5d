"""Light, and magnetic fields on the spins."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf, pi
from typing import NamedTuple, Self

import numpy as np

from mpinegf.model.drives.base import SmoothDrive, finite
from mpinegf.model.lattice import Lattice
from mpinegf.model.one_body import zeeman_splitting
from mpinegf.model.patterns import OnSites, Phases, Potential
from mpinegf.model.segment import Modulation
from mpinegf.model.terms import Interval, Spins, Term

#: The widths from its centre at which a Gaussian is below rounding.
_GONE = 8.5


class Envelope(NamedTuple):
    """The shape of a pulse, with times in widths from its centre.

    Attributes
    ----------
    height
        Gives it at a time. If it is `cut`, this continues smoothly beyond the ends.
    onset, over
        Where it is at 1%, and where it is over.
    rate, band
        Its typical angular frequency, and that beyond which its spectrum hardly matters.
    cut
        Whether it is zero once it is over. Its ends are then jumps, of its second derivative.
    """

    height: Callable[[float], float]
    onset: float
    over: float
    rate: float
    band: float
    cut: bool


ENVELOPES = {
    "gaussian": Envelope(lambda x: np.exp(-0.5 * x**2), 3.0, 5.0, 2.0, 4.0, cut=False),
    "cos2": Envelope(lambda x: np.cos(pi / 2 * x) ** 2, 0.93, 1.0, pi, 4 * pi, cut=True),
}


@dataclass(frozen=True)
class Pulse(SmoothDrive):
    """Light in the Peierls gauge: h_ij → h_ij exp(i A(t)·(r_i - r_j)).

    A = amplitude × envelope(s / width) × cos(frequency s + phase), where s = t - center. There is
    one phase, or one for each direction.
    """

    amplitude: tuple[float, ...]
    frequency: float
    center: float
    width: float
    phase: tuple[float, ...] = (0.0,)
    envelope: Envelope = ENVELOPES["gaussian"]

    @property
    def span(self) -> Interval:
        """When it begins and when it is over, which may be before t = 0."""
        half = self.envelope.over * self.width
        return self.center - half, self.center + half

    @property
    def jumps(self) -> tuple[float, ...]:
        return tuple(time for time in self.span if time > 0 and self.envelope.cut)

    def vector_potential(self, time: float) -> np.ndarray:
        """Return A(t), one value per direction."""
        outside = self.envelope.cut and not self.span[0] < time < self.span[1]
        return np.zeros(len(self.amplitude)) if outside else self._continued(time)

    def _continued(self, time: float) -> np.ndarray:
        delay = time - self.center
        carrier = np.cos(np.add(self.frequency * delay, self.phase))
        return np.array(self.amplitude) * self.envelope.height(delay / self.width) * carrier

    def modulation(self, lattice: Lattice) -> Modulation:
        # The parts of the bonds' phases that go with the cosine and with the sine of the carrier.
        parts = [lattice.bond_vectors @ (f(self.phase) * self.amplitude) for f in (np.cos, np.sin)]
        phases = np.hypot(*parts)
        # The phase factor has harmonics up to about its greatest phase plus one.
        harmonics = 1 + phases.max(initial=0)
        exposure = lattice.bond_strengths * np.minimum(phases, 2)
        whole = Modulation(
            peierls_phase=lambda time: lattice.bond_vectors @ self._continued(time),
            strength=np.bincount(lattice.bonds.ravel(), exposure.repeat(2), 1).max(),
            frequency=harmonics * (abs(self.frequency) + self.envelope.rate / self.width),
            on_spins=Spins.EQUAL,
            shapes=tuple(Phases(lattice.bonds, 1j * part) for part in parts if part.any()),
            moves=self.span,
        )
        if self.envelope.cut:
            return replace(whole, start=max(self.span[0], 0.0), stop=max(self.span[1], 0.0))
        reach = _GONE * self.width
        return replace(whole, acts=(self.center - reach, self.center + reach))

    def doubts(self, name: str) -> list[str]:
        widths, envelope = self.center / self.width, self.envelope
        if widths >= envelope.onset * (1 - 1e-9) or not any(self.amplitude):
            return []
        symptom = "is over by t = 0, when the run starts"
        if widths >= -envelope.onset:
            symptom = (
                f"is already on at t = 0, where its envelope is {envelope.height(widths):.0%} of "
                "its peak, so it sets in suddenly"
            )
            if np.abs(self._continued(0)).max() > 1e-5 * np.abs(self.amplitude).max():
                symptom += ", which is a kick"
        return [
            f"{name}: the pulse {symptom}; for the whole pulse, set {name}.center to "
            f"{envelope.over * self.width:g} or more"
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

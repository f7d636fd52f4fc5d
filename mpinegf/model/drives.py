"""Drives: everything that makes the Hamiltonian depend on time for t >= 0.

A drive names the times at which it jumps, and edits each `Segment` between two jumps.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from math import inf

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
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
    """The interaction is `U`, for all sites or for each, from `start` until a later quench."""

    U: float | tuple[float, ...]
    start: float = 0.0

    @property
    def jumps(self) -> tuple[float, ...]:
        return (self.start,)

    def apply(self, segment: Segment) -> None:
        if segment.quenched_at <= self.start <= segment.start:
            segment.interaction = Interaction.hubbard(self.U, segment.lattice.sites)
            segment.quenched_at = self.start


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
        phases = np.abs(lattice.bond_vectors @ self.amplitude)
        # The phase factor has harmonics up to about its greatest phase plus one.
        harmonics = 1 + phases.max(initial=0)
        exposure = np.abs(lattice.hopping) * np.minimum(phases, 2)
        segment.modulations.append(
            Modulation(
                peierls_phase=lambda time: lattice.bond_vectors @ self.vector_potential(time),
                strength=np.bincount(lattice.bonds.ravel(), exposure.repeat(2), 1).max(),
                frequency=harmonics * (abs(self.frequency) + 2 / self.width),
                acts=(self.center - self.REACH * self.width, self.center + self.REACH * self.width),
            )
        )


class Custom(Drive):
    """Adds a Hermitian matrix f(t) to h for start <= t < stop.

    Parameters
    ----------
    function
        Returns shape (N, N) for both spins or (2, N, N) for each. It must be smooth, also a few
        time steps beyond `start` and `stop`, where the solvers evaluate it too.
    lattice
        The cluster that it acts on.
    horizon
        The function is sampled up to this time for its strength and its frequency.
    """

    SAMPLES = 400

    def __init__(
        self,
        function: Callable[[float], np.ndarray],
        lattice: Lattice,
        horizon: float,
        start: float = 0.0,
        stop: float = inf,
    ) -> None:
        self.function, self.start, self.stop = function, start, stop
        self._shape = (lattice.sites, lattice.sites)
        self._per_spin = np.ndim(function(start)) == 3
        self._strength, self._frequency = self._sample(max(min(stop, horizon), start))

    @property
    def jumps(self) -> tuple[float, ...]:
        return (self.start,) if self.stop == inf else (self.start, self.stop)

    def apply(self, segment: Segment) -> None:
        if self.start <= segment.start < self.stop:
            segment.modulations.append(
                Modulation(
                    term=self._term,
                    strength=self._strength,
                    frequency=self._frequency,
                    equal_spins=not self._per_spin,
                )
            )

    def _term(self, time: float) -> np.ndarray:
        """Return f(t), checked."""
        term = np.asarray(self.function(time))
        shape = (2, *self._shape) if self._per_spin else self._shape
        if term.shape != shape or term.dtype.kind not in "biufc":
            raise InputError(
                f"drive.function returned {term.dtype} of shape {term.shape} at t = {time:g}; "
                f"return numbers of shape {self._shape}, or always {(2, *self._shape)}"
            )
        term = term.astype(complex)
        asymmetry = np.abs(term - term.conj().swapaxes(-1, -2)).max()
        if not asymmetry <= 1e-12 * max(1.0, np.abs(term).max()):
            raise InputError(
                f"drive.function is not finite and Hermitian at t = {time:g}; "
                "return a matrix that equals its conjugate transpose"
            )
        return term

    def _sample(self, end: float) -> tuple[float, float]:
        """Estimate the greatest norm of f, and its frequency from the fourth derivative."""
        delta = 0.01
        strength = roughness = 0.0
        # Multiples of the golden ratio cannot fall in step with a periodic function.
        for fraction in np.arange(self.SAMPLES) * (5**0.5 - 1) / 2 % 1:
            time = self.start + fraction * (end - self.start)
            terms = np.array([self._term(time + shift * delta) for shift in range(5)])
            strength = max(strength, np.abs(terms[0]).sum(axis=-1).max())
            roughness = max(roughness, np.abs(np.diff(terms, 4, axis=0)).sum(axis=-1).max())
        return strength, (roughness / strength) ** 0.25 / delta if strength else 0.0

"""A Gaussian probe that takes a particle out of the cluster, or adds one, and changes nothing.

With g(t) = exp(-(t - center)² / (2 width²)), cut at five widths, and s(t) = g(t) exp(-iωt),

    occupied(ω) = <A† A> / (2 π^(3/2) width),    A = ∫ dt conj(s(t)) c(t),
    empty(ω)    = <A A†> / (2 π^(3/2) width),

where c is the operator of a site, or c_k = Σ_i exp(-i k·r_i) c_i / √N.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from math import ceil, floor, pi
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.grid import ROUNDING, TimeGrid
from mpinegf.model.lattice import Lattice
from mpinegf.model.patterns import Pattern
from mpinegf.model.terms import Scales, Spins, Term

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem

#: The widths from its centre at which a probe is cut.
REACH = 5


@dataclass(frozen=True, eq=False)
class Probe(Term):
    """One probe, or one at each of several times. A *channel* is a frequency and an operator.

    Attributes
    ----------
    centers, frequencies
        Both ascending.
    is_scan
        Whether the results have an axis for the centres.
    sites : (J,) int, or None
    k : (J, dimensions) float, or None
        One of these two names the operators.
    detuning
        How far a frequency can be from the mean of the levels.
    """

    centers: np.ndarray
    width: float
    frequencies: np.ndarray
    is_scan: bool = False
    sites: np.ndarray | None = None
    k: np.ndarray | None = None
    detuning: float = 0.0

    spins = Spins.EQUAL

    def patterns(self, problem: "Problem") -> Iterable[Pattern]:
        return ()

    def scales(self, problem: "Problem") -> Scales:
        """A step must resolve the envelope, and the frequency that is furthest from the levels."""
        # A step resolves twice the band width anyway, at which correlations oscillate.
        rate = max(self.detuning / 2.2, 3 / self.width)
        return Scales(drive_frequency=max(rate - problem.lattice.scales(problem).band_width, 0.0))

    @property
    def operators(self) -> int:
        """The number of sites or of wave vectors, J."""
        return next(len(each) for each in (self.sites, self.k) if each is not None)

    @property
    def channels(self) -> int:
        """The number of channels. The operator varies fastest."""
        return len(self.frequencies) * self.operators

    @property
    def norm(self) -> float:
        """What <A† A> is divided by."""
        return 2 * pi**1.5 * self.width

    def orbitals(self, lattice: Lattice, operators: np.ndarray) -> np.ndarray:
        """Return w such that c† = Σ_i w_i c†_i, for some operators; shape (N, operators)."""
        if self.sites is not None:
            return (np.arange(lattice.sites)[:, None] == self.sites[operators]).astype(complex)
        assert self.k is not None
        assert lattice.positions is not None
        return np.exp(1j * lattice.positions @ self.k[operators].T) / np.sqrt(lattice.sites)

    def signal(self, center: float, time: float | np.ndarray) -> np.ndarray:
        """Return s for each frequency, after the axes of `time`. Its phase is 0 at the centre."""
        delay = np.asarray(time - center)[..., None]
        inside = np.abs(delay) <= REACH * self.width * (1 + 1e3 * ROUNDING)
        return inside * np.exp(-0.5 * (delay / self.width) ** 2 - 1j * self.frequencies * delay)

    def span_of(self, center: float) -> tuple[float, float]:
        """Return when the probe around a centre begins and ends."""
        return center - REACH * self.width, center + REACH * self.width

    def nodes_of(self, center: float, grid: TimeGrid) -> tuple[int, int]:
        """Return the last node before the probe around a centre, and the first after it."""
        start, stop = self.span_of(center)
        return floor(grid.position(max(start, 0))), ceil(grid.position(stop))

    def nodes(self, grid: TimeGrid) -> list[tuple[int, int]]:
        """Return those of every centre."""
        return [self.nodes_of(center, grid) for center in self.centers.tolist()]

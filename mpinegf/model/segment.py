"""The Hamiltonian between two jumps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.one_body import OneBody, zeeman_flips, zeeman_splitting


@dataclass(frozen=True)
class Modulation:
    """A smooth change of the one-body Hamiltonian.

    Attributes
    ----------
    strength, frequency
        Estimates of its greatest norm and highest angular frequency, for choosing a time step.
    peierls_phase
        Gives the phase of h_ij on each bond at a time; shape (B,).
    potential, field
        Give a potential, shape (N,), and a Zeeman field, shape (N, 3), at a time.
    term
        Gives a matrix added to h at a time; shape (N, N), (2, N, N) or (2, N, 2, N).
    acts
        Outside this interval it is below rounding.
    local_frequency
        Gives the highest frequency between two times, if that may be less than `frequency`.
    breaks
        The times at which a Python drive was found to jump, although it should be smooth.
    site_patterns, bond_patterns
        Values on the sites, and on the bonds from i to j, where reversing a bond changes the
        sign. A permutation of the sites that keeps them all is a symmetry, but for a `term`.
    support
        Outside this interval, all samples of a Python drive are below rounding. Unlike `acts`, it
        may depend on where the run ends.
    """

    strength: float
    frequency: float
    peierls_phase: Callable[[float], np.ndarray] | None = None
    potential: Callable[[float], np.ndarray] | None = None
    field: Callable[[float], np.ndarray] | None = None
    term: Callable[[float], np.ndarray] | None = None
    acts: tuple[float, float] = (-inf, inf)
    equal_spins: bool = True
    spin_flips: bool = False
    local_frequency: Callable[[float, float], float] | None = None
    breaks: tuple[float, ...] = ()
    site_patterns: tuple[np.ndarray, ...] = ()
    bond_patterns: tuple[np.ndarray, ...] = ()
    support: tuple[float, float] = (-inf, inf)

    def frequency_between(self, start: float, stop: float) -> float:
        """Return its highest frequency between two times; 0 if it does not act then."""
        if stop <= self.acts[0] or self.acts[1] <= start:
            return 0.0
        return self.local_frequency(start, stop) if self.local_frequency else self.frequency


@dataclass(eq=False)
class Segment:
    """The Hamiltonian for start <= t < stop, where it is smooth.

    Its methods continue smoothly beyond both ends, so that a solver may step across a jump
    and interpolate back to it.

    Attributes
    ----------
    potential : (2, N) float
        Constant site energies of each spin, on top of those of the lattice.
    kick : (2, N) float
        The state is multiplied by exp(-i Σ kick n) on entering the segment.
    """

    lattice: Lattice
    start: float
    stop: float
    interaction: Interaction
    potential: np.ndarray
    kick: np.ndarray
    modulations: list[Modulation] = field(default_factory=list)

    @cached_property
    def static(self) -> OneBody:
        """The constant part of h."""
        return self.lattice.hamiltonian(self.potential)

    def is_modulated(self, start: float, stop: float) -> bool:
        """Whether h differs from `static` anywhere between two times, both included."""
        return any(each.acts[0] <= stop and start <= each.acts[1] for each in self.modulations)

    def one_body(self, time: float) -> OneBody:
        """Return h(t)."""
        static = self.static
        if not self.is_modulated(time, time):
            return static
        elements, diagonal, flips = static.elements, static.diagonal, static.flips
        modulations, sites, term = self.modulations, self.lattice.sites, None
        if self.spin_flips:
            flips = np.zeros((sites, sites), complex) if flips is None else flips.copy()
        if phases := [each.peierls_phase(time) for each in modulations if each.peierls_phase]:
            factors, (i, j) = np.exp(1j * np.sum(phases, axis=0)), static.bonds.T
            elements = elements * factors
            if flips is not None:
                flips[i, j] *= factors
                flips[j, i] *= factors.conj()
        diagonal = sum((each.potential(time) for each in modulations if each.potential), diagonal)
        if fields := [each.field(time) for each in modulations if each.field]:
            diagonal = diagonal + zeeman_splitting(total := np.sum(fields, axis=0))
            if flips is not None:
                flips += zeeman_flips(total)
        for matrix in (each.term(time) for each in modulations if each.term):
            if flips is not None and matrix.ndim == 4:
                flips += matrix[0, :, 1]
                matrix = np.array([matrix[0, :, 0], matrix[1, :, 1]])
            term = (np.zeros((2, sites, sites), complex) if term is None else term) + matrix
        return OneBody(static.bonds, elements, diagonal, term, flips)

    def modulation(self, time: float) -> OneBody:
        """Return h(t) less its constant part."""
        return self.one_body(time).difference(self.static)

    @property
    def equal_spins(self) -> bool:
        """Whether both spins feel the same Hamiltonian and the same kick."""
        alike = np.array_equal(*self.potential) and np.array_equal(*self.kick)
        return (
            alike
            and self.lattice.equal_spins
            and all(each.equal_spins for each in self.modulations)
        )

    @cached_property
    def spin_flips(self) -> bool:
        """Whether h(t) turns one spin into the other."""
        return self.lattice.spin_flips or any(each.spin_flips for each in self.modulations)

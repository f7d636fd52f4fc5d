"""The Hamiltonian between two jumps."""

from abc import abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.one_body import OneBody, zeeman_flips, zeeman_splitting
from mpinegf.model.patterns import Pattern
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.terms import Interval, Scales, Spins, Term

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem


@dataclass(frozen=True, eq=False, kw_only=True)
class Modulation(Term):
    """A smooth change of the one-body Hamiltonian, for start <= t < stop.

    Attributes
    ----------
    strength, frequency
        Estimates of its greatest norm and highest angular frequency, for choosing a time step.
    on_spins, shapes
        Its `Term.spins` and its `Term.patterns`.
    peierls_phase
        Gives the phase of h_ij on each bond at a time; shape (B,).
    potential, field
        Give a potential, shape (N,), and a Zeeman field, shape (N, 3), at a time.
    term
        Gives a matrix added to h at a time; shape (N, N), (2, N, N) or (2, N, 2, N).
    acts, support
        Outside the first interval it is below rounding, and outside the second its samples are.
    moves
        Outside this interval it hardly changes, or None if it hardly does at all.
    shift
        How far it can move a level, if that is less than its `strength`.
    local_frequency
        Gives the highest frequency between two times, if that may be less than `frequency`.
    breaks, bending
        The times at which it jumps although it should be smooth, and its `Scales.bending`.
    """

    strength: float
    frequency: float
    on_spins: Spins
    shapes: tuple[Pattern, ...]
    peierls_phase: Callable[[float], np.ndarray] | None = None
    potential: Callable[[float], np.ndarray] | None = None
    field: Callable[[float], np.ndarray] | None = None
    term: Callable[[float], np.ndarray] | None = None
    start: float = 0.0
    stop: float = inf
    acts: Interval = (-inf, inf)
    support: Interval = (-inf, inf)
    moves: Interval | None = (-inf, inf)
    shift: float = inf
    local_frequency: Callable[[float, float], float] | None = None
    breaks: tuple[float, ...] = ()
    bending: float = 0.0

    does_work = True

    @property
    def spins(self) -> Spins:
        return self.on_spins

    @property
    def span(self) -> Interval:
        return self.start, self.stop

    def patterns(self, problem: "Problem") -> Iterable[Pattern]:
        return self.shapes

    def scales(self, problem: "Problem") -> Scales:
        shift = min(self.shift, self.strength)
        return Scales(
            drive_strength=self.strength,
            drive_frequency=self.frequency,
            drive_spread=2 * shift,
            levels=shift + self.frequency,
            bending=self.bending,
        )

    @property
    def disturbances(self) -> Iterable[Interval]:
        if self.frequency and self.moves:
            start, stop = max(self.start, self.moves[0]), min(self.stop, self.moves[1])
            if start < stop:
                yield start, stop

    def apply(self, segment: "Segment") -> None:
        segment.modulations.append(self)

    def frequency_between(self, start: float, stop: float) -> float:
        """Return its highest frequency between two times; 0 if it does not act then."""
        if stop <= self.acts[0] or self.acts[1] <= start:
            return 0.0
        return self.local_frequency(start, stop) if self.local_frequency else self.frequency


class Sink(Term):
    """A term that is no part of the Hamiltonian, and yet changes the energy."""

    does_work = True

    def apply(self, segment: "Segment") -> None:
        segment.sinks.append(self)

    @abstractmethod
    def power(self, segment: "Segment", time: float, state: Snapshot) -> float:
        """Return its part of dE/dt."""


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
    sinks: list[Sink] = field(default_factory=list)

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

    def is_working(self, start: float = -inf, stop: float = inf) -> bool:
        """Whether anything changes the energy between two times, switching aside."""
        return self.is_modulated(start, stop) or bool(self.interaction.ramp or self.sinks)

    @cached_property
    def spin_flips(self) -> bool:
        """Whether h(t) turns one spin into the other."""
        return any(each.spins == Spins.FLIPPED for each in (self.lattice, *self.modulations))

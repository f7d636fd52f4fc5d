"""The Hamiltonian between two jumps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.one_body import OneBody


@dataclass(frozen=True)
class Modulation:
    """A smooth change of the one-body Hamiltonian.

    Attributes
    ----------
    strength, frequency
        Estimates of its greatest norm and highest angular frequency, for choosing a time step.
    peierls_phase
        Gives the phase of h_ij on each bond at a time; shape (B,).
    term
        Gives a matrix added to h at a time; shape (N, N) or (2, N, N).
    acts
        Outside this interval it is below rounding.
    local_frequency
        Gives the highest frequency between two times, if that may be less than `frequency`.
    breaks
        The times at which a Python drive was found to jump, although it should be smooth.
    support
        Outside this interval, all samples of a Python drive are below rounding. Unlike `acts`, it
        may depend on where the run ends.
    """

    strength: float
    frequency: float
    peierls_phase: Callable[[float], np.ndarray] | None = None
    term: Callable[[float], np.ndarray] | None = None
    acts: tuple[float, float] = (-inf, inf)
    equal_spins: bool = True
    local_frequency: Callable[[float, float], float] | None = None
    breaks: tuple[float, ...] = ()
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
    interaction, quenched_at
        The interaction, and since when it has been that one.
    """

    lattice: Lattice
    start: float
    stop: float
    interaction: Interaction
    potential: np.ndarray
    kick: np.ndarray
    quenched_at: float = -inf
    modulations: list[Modulation] = field(default_factory=list)

    @cached_property
    def static(self) -> OneBody:
        """The constant part of h."""
        lattice = self.lattice
        return OneBody(lattice.bonds, -lattice.hopping, lattice.potential + self.potential)

    def is_modulated(self, start: float, stop: float) -> bool:
        """Whether h differs from `static` anywhere between two times, both included."""
        return any(each.acts[0] <= stop and start <= each.acts[1] for each in self.modulations)

    def one_body(self, time: float) -> OneBody:
        """Return h(t)."""
        static = self.static
        if not self.is_modulated(time, time):
            return static
        elements, term = static.elements, None
        if phases := [each.peierls_phase(time) for each in self.modulations if each.peierls_phase]:
            elements = elements * np.exp(1j * np.sum(phases, axis=0))
        if terms := [each.term(time) for each in self.modulations if each.term]:
            term = sum(terms, np.zeros((2, self.lattice.sites, self.lattice.sites), complex))
        return OneBody(static.bonds, elements, static.diagonal, term)

    def modulation(self, time: float) -> np.ndarray:
        """Return h(t) less its constant part as dense matrices, shape (2, N, N)."""
        now, static = self.one_body(time), self.static
        elements, diagonal = now.elements - static.elements + 0j, now.diagonal - static.diagonal
        return OneBody(now.bonds, elements, diagonal, now.term).dense()

    @property
    def equal_spins(self) -> bool:
        """Whether both spins feel the same Hamiltonian and the same kick."""
        alike = np.array_equal(*self.potential) and np.array_equal(*self.kick)
        return alike and all(each.equal_spins for each in self.modulations)

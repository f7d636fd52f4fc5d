"""The Hamiltonian between two jumps."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from math import inf

import numpy as np

from mpinegf.model.lattice import Lattice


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
    """

    strength: float
    frequency: float
    peierls_phase: Callable[[float], np.ndarray] | None = None
    term: Callable[[float], np.ndarray] | None = None
    acts: tuple[float, float] = (-inf, inf)
    equal_spins: bool = True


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
    U, quenched_at
        The full interaction, and since when it has had that value.
    switching
        U(t) / U, if U is being switched on.
    """

    lattice: Lattice
    start: float
    stop: float
    U: float
    potential: np.ndarray
    kick: np.ndarray
    quenched_at: float = -inf
    switching: Callable[[float], float] | None = None
    modulations: list[Modulation] = field(default_factory=list)

    def interaction(self, time: float) -> float:
        """Return U(t)."""
        return self.U if self.switching is None else self.U * self.switching(time)

    @cached_property
    def static(self) -> np.ndarray:
        """The constant part of h, shape (2, N, N): real unless the hopping is complex."""
        matrix = self.lattice.one_body()
        return np.array([matrix + np.diag(potential) for potential in self.potential])

    def is_modulated(self, start: float, stop: float) -> bool:
        """Whether h differs from `static` anywhere between two times, both included."""
        return any(each.acts[0] <= stop and start <= each.acts[1] for each in self.modulations)

    def one_body(self, time: float) -> np.ndarray:
        """Return h(t), shape (2, N, N). Do not write to it."""
        if not self.is_modulated(time, time):
            return self.static
        matrix = self.static.astype(complex)
        phases = [each.peierls_phase(time) for each in self.modulations if each.peierls_phase]
        if phases:
            i, j = self.lattice.bonds.T
            factors = np.exp(1j * np.sum(phases, axis=0))
            matrix[:, i, j] *= factors
            matrix[:, j, i] *= factors.conj()
        for each in self.modulations:
            if each.term:
                matrix += each.term(time)
        return matrix

    @property
    def equal_spins(self) -> bool:
        """Whether both spins feel the same Hamiltonian and the same kick."""
        alike = np.array_equal(*self.potential) and np.array_equal(*self.kick)
        return alike and all(each.equal_spins for each in self.modulations)

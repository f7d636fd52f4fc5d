"""Initial states. Arrays with a spin axis hold up, then down."""

from abc import abstractmethod
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model import preparation
from mpinegf.model.lattice import Lattice
from mpinegf.model.one_body import OneBody
from mpinegf.model.patterns import Occupations, Pattern, Potential
from mpinegf.model.sectors import Sectors
from mpinegf.model.segment import Segment
from mpinegf.model.terms import Interval, Scales, Spins, Term

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem

#: Levels closer than this share of the largest level count as one degenerate shell.
DEGENERACY = 1e-10


class InitialState(Term):
    """The state at the time `start`, which is before 0 if it is then made ready for t = 0."""

    particles: tuple[float, ...]

    @property
    def start(self) -> float:
        return 0.0

    @abstractmethod
    def density_matrix(self, lattice: Lattice) -> np.ndarray:
        """Return ρ_ij = <c+_j c_i>, shape (2, N, N), or (1, 2N, 2N) if it mixes the spins."""

    @abstractmethod
    def occupations(self, lattice: Lattice) -> np.ndarray:
        """Return the eigenvalues of that, shape (2, N) or (1, 2N)."""

    def fillings(self, lattice: Lattice) -> np.ndarray:
        """Return some typical ways in which its particles lie on the sites, shape (ways, N)."""
        return np.full((1, lattice.sites), sum(self.particles) / lattice.sites)

    def scales(self, problem: "Problem") -> Scales:
        return Scales()

    def shell_doubts(self, problem: "Problem") -> list[str]:
        """Warn if methods that start from its levels at U = 0 may all start from a wrong state."""
        return []

    def switching_doubts(self, problem: "Problem") -> list[str]:
        """Warn if methods that switch the interaction on do that too fast."""
        return []

    def preparation_doubts(self, problem: "Problem") -> list[str]:
        """Return both kinds, which the exact method is spared."""
        return self.shell_doubts(problem) + self.switching_doubts(problem)


class _OnSites(InitialState):
    """Its `occupations` are those of the sites, and nothing is correlated."""

    def density_matrix(self, lattice: Lattice) -> np.ndarray:
        return np.array([np.diag(each) for each in self.occupations(lattice)], complex)

    def fillings(self, lattice: Lattice) -> np.ndarray:
        return np.vstack([super().fillings(lattice), self.occupations(lattice).sum(axis=0)])

    def patterns(self, problem: "Problem") -> Iterable[Pattern]:
        return [Occupations(self.occupations(problem.lattice))]


@dataclass(frozen=True)
class ProductState(_OnSites):
    """Chosen sites are occupied."""

    up: tuple[int, ...]
    down: tuple[int, ...]

    @property
    def particles(self) -> tuple[int, int]:  # type: ignore[override]
        """The particle number of each spin."""
        return len(self.up), len(self.down)

    @property
    def spins(self) -> Spins:
        return Spins.EQUAL if set(self.up) == set(self.down) else Spins.UNEQUAL

    def occupations(self, lattice: Lattice) -> np.ndarray:
        density = np.zeros((2, lattice.sites))
        density[0, list(self.up)] = density[1, list(self.down)] = 1
        return density


@dataclass(frozen=True, eq=False)
class FractionalState(_OnSites):
    """Each site is occupied with a probability of its own, `density` (2, N): a mixed state."""

    density: np.ndarray

    @property
    def particles(self) -> tuple[float, float]:  # type: ignore[override]
        """The mean particle number of each spin."""
        return float(self.density[0].sum()), float(self.density[1].sum())

    @property
    def spins(self) -> Spins:
        return Spins.EQUAL if np.array_equal(*self.density) else Spins.UNEQUAL

    def occupations(self, lattice: Lattice) -> np.ndarray:
        return self.density


@dataclass(frozen=True, eq=False)
class FreeState(InitialState):
    """The ground state, or Fermi-Dirac state, at U = 0 in a trap that vanishes at t = 0.

    It has two *species* of N levels each, which are the spins. If the lattice flips spins, it
    has one of 2N levels. `particles` has a number for each.
    """

    particles: tuple[int, ...]
    temperature: float = 0.0
    trap: np.ndarray | None = None
    #: Whether the particle numbers are the default, and were not chosen.
    default_filling: bool = field(default=False, kw_only=True)

    @property
    def spins(self) -> Spins:
        return Spins.EQUAL if self.particles == self.particles[:1] * 2 else Spins.UNEQUAL

    def patterns(self, problem: "Problem") -> Iterable[Pattern]:
        """All else that makes its levels is a pattern of the lattice."""
        sites = problem.lattice.sites
        yield Occupations(np.outer(self.particles, np.ones(sites)) / sites)
        if self.trap is not None:
            yield Potential(self.trap)

    def doubts(self, problem: "Problem") -> list[str]:
        return preparation.filling_doubts(problem, self)

    def shell_doubts(self, problem: "Problem") -> list[str]:
        return preparation.shell_doubts(problem, self)

    def switch_rate(self, problem: "Problem") -> float:
        """Return how fast the interaction comes on before t = 0; 0 if it does not."""
        return 0.0

    def levels(self, lattice: Lattice) -> np.ndarray:
        """Return the eigenvalues of h, ascending; shape (species, n)."""
        return _levels(self, lattice)

    def hamiltonian(self, lattice: Lattice) -> OneBody:
        """Return h before t = 0, trap included."""
        return lattice.hamiltonian(0.0 if self.trap is None else self.trap)

    def orbitals(self, lattice: Lattice) -> np.ndarray:
        """Return the eigenvectors of h in columns, lowest level first; shape (species, n, n)."""
        vectors = np.linalg.eigh(_distinct_matrices(self, lattice)).eigenvectors
        return np.broadcast_to(vectors, (len(self.particles), *vectors.shape[1:]))

    def occupations(self, lattice: Lattice) -> np.ndarray:
        """Return the occupation of each of the `orbitals`, shape (species, n)."""
        species = zip(_levels(self, lattice), self.particles, strict=True)
        return np.array([occupations(*each, self.temperature) for each in species])

    def open_shells(self, lattice: Lattice) -> dict[str, tuple[int, int]]:
        """Map each species with a partly filled Fermi shell to that shell's (particles, levels)."""
        if self.temperature > 0:
            return {}
        names, shells = ["both spins"] if lattice.spin_flips else ["spin up", "spin down"], {}
        for name, filling in zip(names, self.occupations(lattice), strict=True):
            shared = filling[(filling > 0) & (filling < 1)]
            if shared.size:
                shells[name] = (round(shared.sum()), shared.size)
        return shells

    def density_matrix(self, lattice: Lattice) -> np.ndarray:
        species = zip(self.orbitals(lattice), self.occupations(lattice), strict=True)
        return np.array([(each * filling) @ each.conj().T for each, filling in species], complex)


@dataclass(frozen=True, eq=False)
class GroundState(FreeState):
    """The correlated state: Green-function methods reach it from the free one by switching U on.

    `density_matrix` is that of the free state at t = -switch_time.
    """

    switch_time: float = 50.0
    switch_tau: float = 3.0

    @property
    def start(self) -> float:
        return -self.switch_time

    @property
    def span(self) -> Interval:
        return self.start, 0.0

    def apply(self, segment: Segment) -> None:
        segment.interaction = replace(segment.interaction, switching=self.switching)
        if self.trap is not None:
            segment.potential += self.trap

    def scales(self, problem: "Problem") -> Scales:
        spread = 0.0 if self.trap is None else float(np.ptp(self.trap))
        return Scales(band_width=spread, drive_frequency=3 / self.switch_tau)

    def switch_rate(self, problem: "Problem") -> float:
        return 1 / self.switch_tau if problem.interaction.scale else 0.0

    def switching_doubts(self, problem: "Problem") -> list[str]:
        return preparation.switching_doubts(problem, self) if problem.interaction.scale else []

    def switching(self, time: float) -> float:
        """Return U(t) / U before t = 0, a Fermi function centred on -switch_time / 2."""
        return float(_fermi(-(time + self.switch_time / 2) / self.switch_tau))


def occupations(levels: np.ndarray, particles: int, temperature: float) -> np.ndarray:
    """Fill ascending `levels` with `particles` fermions, a degenerate shell evenly."""
    if particles in (0, len(levels)):
        return np.full(len(levels), particles / len(levels))
    # Rounding must not split a shell, however low the temperature.
    resolution = DEGENERACY * np.abs(levels).max()
    energies = levels - levels[particles - 1]
    energies[np.abs(energies) <= resolution] = 0
    if temperature <= resolution / 100:
        shell = energies == 0
        return (energies < 0) + shell * (particles - np.sum(energies < 0)) / shell.sum()
    from scipy.optimize import brentq

    scaled = energies / temperature
    chemical_potential = brentq(
        lambda level: _fermi(scaled - level).sum() - particles,
        -50,
        scaled[particles] + 50,
        xtol=1e-15,
        maxiter=500,
    )
    return _fermi(scaled - chemical_potential)


@lru_cache(maxsize=2)
def _levels(state: FreeState, lattice: Lattice) -> np.ndarray:
    levels = np.linalg.eigvalsh(_distinct_matrices(state, lattice))
    return np.broadcast_to(levels, (len(state.particles), levels.shape[1]))


def _distinct_matrices(state: FreeState, lattice: Lattice) -> np.ndarray:
    sectors = Sectors.of(lattice.sites, lattice.equal_spins, lattice.spin_flips)
    return state.hamiltonian(lattice).in_sectors(sectors)


def _fermi(x: np.ndarray | float) -> np.ndarray:
    """Return 1 / (1 + exp(x)) without overflow."""
    return (1 - np.tanh(np.asarray(x) / 2)) / 2

"""Initial states. Arrays with a spin axis hold up, then down."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from mpinegf.model.lattice import Lattice
from mpinegf.model.one_body import OneBody
from mpinegf.model.sectors import Sectors

#: Levels closer than this share of the largest level count as one degenerate shell.
DEGENERACY = 1e-10


@dataclass(frozen=True)
class ProductState:
    """Chosen sites are occupied, and nothing is correlated."""

    up: tuple[int, ...]
    down: tuple[int, ...]

    @property
    def particles(self) -> tuple[int, int]:
        """The particle number of each spin."""
        return len(self.up), len(self.down)

    @property
    def equal_spins(self) -> bool:
        """Whether both spins start alike."""
        return set(self.up) == set(self.down)

    def occupations(self, lattice: Lattice) -> np.ndarray:
        """Return the occupation of each site, shape (2, N)."""
        density = np.zeros((2, lattice.sites))
        density[0, list(self.up)] = density[1, list(self.down)] = 1
        return density

    def density_matrix(self, lattice: Lattice) -> np.ndarray:
        """Return ρ_ij = <c+_j c_i>, shape (2, N, N)."""
        return _diagonal_matrices(self.occupations(lattice))


@dataclass(frozen=True, eq=False)
class FractionalState:
    """Each site is occupied with a probability of its own, `density` (2, N): a mixed state."""

    density: np.ndarray

    @property
    def particles(self) -> tuple[float, float]:
        """The mean particle number of each spin."""
        return float(self.density[0].sum()), float(self.density[1].sum())

    @property
    def equal_spins(self) -> bool:
        """Whether both spins start alike."""
        return np.array_equal(*self.density)

    def occupations(self, lattice: Lattice) -> np.ndarray:
        """Return the occupation of each site, shape (2, N)."""
        return self.density

    def density_matrix(self, lattice: Lattice) -> np.ndarray:
        """Return ρ_ij = <c+_j c_i>, shape (2, N, N)."""
        return _diagonal_matrices(self.density)


@dataclass(frozen=True, eq=False)
class FreeState:
    """The ground state, or Fermi-Dirac state, at U = 0 in a trap that vanishes at t = 0.

    It has two *species* of N levels each, which are the spins. If the lattice flips spins, it
    has one of 2N levels. `particles` has a number for each.
    """

    particles: tuple[int, ...]
    temperature: float = 0.0
    trap: np.ndarray | None = None

    @property
    def equal_spins(self) -> bool:
        """Whether both spins start alike, if the lattice treats them alike."""
        return self.particles == self.particles[:1] * 2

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

    def density_matrix(self, lattice: Lattice) -> np.ndarray:
        """Return ρ_ij = <c+_j c_i>, shape (species, n, n)."""
        species = zip(self.orbitals(lattice), self.occupations(lattice), strict=True)
        return np.array([(each * filling) @ each.conj().T for each, filling in species], complex)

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

    def gap(self, lattice: Lattice) -> float:
        """Return the least distance from a filled level to an empty one of the same species."""
        spacings = np.diff(_levels(self, lattice), prepend=-np.inf, append=np.inf)
        return float(spacings[range(len(self.particles)), self.particles].min())


@dataclass(frozen=True, eq=False)
class GroundState(FreeState):
    """The correlated state: Green-function methods reach it from the free one by switching U on.

    `density_matrix` is that of the free state at t = -switch_time.
    """

    switch_time: float = 50.0
    switch_tau: float = 3.0

    def switching(self, time: float) -> float:
        """Return U(t) / U before t = 0, a Fermi function centred on -switch_time / 2."""
        return float(_fermi(-(time + self.switch_time / 2) / self.switch_tau))


InitialState = ProductState | FractionalState | FreeState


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


@lru_cache(maxsize=1)
def _levels(state: FreeState, lattice: Lattice) -> np.ndarray:
    levels = np.linalg.eigvalsh(_distinct_matrices(state, lattice))
    return np.broadcast_to(levels, (len(state.particles), levels.shape[1]))


def _distinct_matrices(state: FreeState, lattice: Lattice) -> np.ndarray:
    sectors = Sectors.of(lattice.sites, lattice.equal_spins, lattice.spin_flips)
    return state.hamiltonian(lattice).in_sectors(sectors)


def _diagonal_matrices(density: np.ndarray) -> np.ndarray:
    return np.array([np.diag(each) for each in density], complex)


def _fermi(x: np.ndarray | float) -> np.ndarray:
    """Return 1 / (1 + exp(x)) without overflow."""
    return (1 - np.tanh(np.asarray(x) / 2)) / 2

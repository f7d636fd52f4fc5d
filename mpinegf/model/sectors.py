"""How the two spins are grouped into the one-particle spaces that a solver propagates."""

from typing import NamedTuple

import numpy as np


class Sectors(NamedTuple):
    """The blocks of the density matrix that have to be kept. Kernels take this too.

    Attributes
    ----------
    total
        How many sectors there are.
    size
        The orbitals in each.
    up, down
        The sector that holds each spin.
    partners
        For each sector, the one that holds the particles with which its own interact.
    """

    total: int
    size: int
    up: int
    down: int
    partners: tuple[int, int]

    @classmethod
    def of(cls, sites: int, equal_spins: bool, spin_flips: bool) -> "Sectors":
        """Return the fewest and smallest that will do."""
        return (cls.mixed if spin_flips else cls.equal if equal_spins else cls.unequal)(sites)

    @classmethod
    def equal(cls, sites: int) -> "Sectors":
        """Both spins behave alike, and one sector stands for both."""
        return cls(1, sites, 0, 0, (0, 0))

    @classmethod
    def unequal(cls, sites: int) -> "Sectors":
        """Each spin is a sector."""
        return cls(2, sites, 0, 1, (1, 0))

    @classmethod
    def mixed(cls, sites: int) -> "Sectors":
        """Spins can flip, and share one sector: all up orbitals, then all down orbitals."""
        return cls(1, 2 * sites, 0, 0, (0, 0))

    @property
    def shared(self) -> bool:
        """Whether both spins are in one sector."""
        return self.up == self.down

    @property
    def matrices(self) -> tuple[int, int, int]:
        """The shape of an array with one matrix for each sector."""
        return self.total, self.size, self.size

    def by_sector(self, by_spin: np.ndarray) -> np.ndarray:
        """Turn values (2, N) or matrices (2, N, N) of each spin into those of each sector."""
        sites = by_spin.shape[-1]
        if self.size == sites:
            return by_spin[: self.total]
        if by_spin.ndim == 2:
            return by_spin.reshape(1, self.size)
        joined = np.zeros(self.matrices, by_spin.dtype)
        joined[0, :sites, :sites], joined[0, sites:, sites:] = by_spin
        return joined

    def by_spin(self, by_sector: np.ndarray, sites: int) -> np.ndarray:
        """Undo `by_sector`, in a fresh array. What connects the two spins is left out."""
        if self.size == sites:
            return by_sector.take((self.up, self.down), axis=0)
        if by_sector.ndim == 2:
            return by_sector.reshape(2, sites).copy()
        return np.array([by_sector[0, :sites, :sites], by_sector[0, sites:, sites:]])

    def of_partners(self, values: np.ndarray) -> np.ndarray:
        """Given a value (..., sectors, size) for each orbital, return that of the other spin."""
        return values[..., self.partners[: self.total], :]

"""The Hilbert space, and how its vectors are laid out over the ranks."""

from math import comb
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from mpinegf.numerics.memory import aligned_zeros, padded
from mpinegf.numerics.simd import WIDTH
from mpinegf.parallel.blocks import Block, share
from mpinegf.solvers.exact.basis import Basis

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The elements given to NumPy at once, so that its temporaries stay in the cache.
BATCH = 2**14


def spin_order(sites: int, particles: tuple[int, int]) -> list[int]:
    """Return the spin of the rows and that of the columns: rows have more configurations."""
    return [1, 0] if comb(sites, particles[1]) > comb(sites, particles[0]) else [0, 1]


class Space:
    """States as matrices ψ[configuration of one spin, configuration of the other].

    Each rank holds a block of rows. In a *vector*, that block is padded with zeros to whole
    SIMD runs in both directions.

    Attributes
    ----------
    spins
        The spin of the rows and that of the columns.
    rows, columns
        The basis of each.
    owned
        The rows of this rank.
    row_sites, column_sites : (configurations, particles) uint32
        The occupied sites of the owned rows, and of all columns.
    batches
        The owned rows, counted from 0, in slices of about `BATCH` elements.
    """

    def __init__(self, sites: int, particles: tuple[int, int], comm: "Intracomm") -> None:
        self.sites, self.particles, self.comm = sites, particles, comm
        self.spins = spin_order(sites, particles)
        self.rows, self.columns = (Basis(sites, particles[spin]) for spin in self.spins)
        self.owned = share(self.rows.size, comm.size, comm.rank)
        self.row_sites = self.rows.occupied(self.owned)
        self.column_sites = self.columns.occupied(range(self.columns.size))
        self.shape = (padded(len(self.owned), WIDTH), padded(self.columns.size, WIDTH))
        count, height = len(self.owned), max(1, BATCH // max(self.shape[1], sites))
        self.batches = [slice(top, min(top + height, count)) for top in range(0, count, height)]

    def zeros(self, dtype: DTypeLike = complex) -> np.ndarray:
        """Return a new vector."""
        return aligned_zeros(self.shape, dtype)

    def copy(self, vector: np.ndarray, dtype: DTypeLike = complex) -> np.ndarray:
        """Return a new vector with the values of another."""
        result = self.zeros(dtype)
        result[...] = vector
        return result

    def amplitudes(self, vector: np.ndarray) -> np.ndarray:
        """Return a view of a vector without its padding."""
        return vector[: len(self.owned), : self.columns.size]

    def block(self, vector: np.ndarray) -> Block:
        """Return a vector as part of the whole state."""
        return Block.along(self.amplitudes(vector), 0, self.owned.start, self.rows.size)

    def add(self, target: np.ndarray, factor: complex, vector: np.ndarray) -> None:
        """Add factor × vector to `target`."""
        for rows in self.batches:
            target[rows] += factor * vector[rows]

    def dot(self, left: np.ndarray, right: np.ndarray) -> complex:
        """Return <left|right>, which is real for real vectors. Collective."""
        local = sum(np.vdot(left[rows], right[rows]) for rows in self.batches)
        return self.sum(np.array(local, left.dtype)).item()

    def norm(self, vector: np.ndarray) -> float:
        """Return the length of a vector. Collective."""
        return self.dot(vector, vector).real ** 0.5

    def sum(self, local: np.ndarray) -> np.ndarray:
        """Return the sum of a small array over the ranks. Collective."""
        total = np.empty_like(local)
        self.comm.Allreduce(local, total)
        return total

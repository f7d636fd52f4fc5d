"""The states with a fixed number of each spin, and how they are laid out over the ranks."""

from math import prod
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.memory import padded
from mpinegf.numerics.simd import WIDTH
from mpinegf.parallel.blocks import Block, share
from mpinegf.solvers.exact.basis import Basis
from mpinegf.solvers.exact.vectors import BATCH

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Subspace:
    """States as matrices ψ[configuration of one spin, configuration of the other].

    Each rank holds a block of rows, padded with zeros to whole SIMD runs in both directions.

    Attributes
    ----------
    particles
        The number of spins up and down.
    rows, columns
        The bases of the two `spins`. The operators of the rows stand to the left.
    owned
        The rows of this rank.
    row_sites, column_sites : (configurations, particles) uint32
        The occupied sites of the owned rows and, if there are any, of all columns.
    span
        Where the padded block lies in a vector.
    batches
        The owned rows, counted from 0, in slices of about `BATCH` elements.
    """

    def __init__(
        self,
        sites: int,
        particles: tuple[int, int],
        spins: list[int],
        comm: "Intracomm",
        offset: int,
    ) -> None:
        self.sites, self.particles, self.comm = sites, particles, comm
        self.rows, self.columns = (Basis(sites, particles[spin]) for spin in spins)
        self.owned = share(self.rows.size, comm.size, comm.rank)
        self.row_sites = self.rows.occupied(self.owned)
        self.column_sites = self.columns.occupied(range(self.columns.size if self.owned else 0))
        self.shape = (padded(len(self.owned), WIDTH), padded(self.columns.size, WIDTH))
        self.span = slice(offset, offset + prod(self.shape))
        count, height = len(self.owned), max(1, BATCH // max(self.shape[1], sites))
        self.batches = [slice(top, min(top + height, count)) for top in range(0, count, height)]

    def matrix(self, vector: np.ndarray) -> np.ndarray:
        """Return a view of its part of a vector."""
        return vector[self.span].reshape(self.shape)

    def amplitudes(self, vector: np.ndarray) -> np.ndarray:
        """Return that view without its padding."""
        return self.matrix(vector)[: len(self.owned), : self.columns.size]

    def block(self, vector: np.ndarray) -> Block:
        """Return the amplitudes as part of those of all ranks."""
        return Block.along(self.amplitudes(vector), 0, self.owned.start, self.rows.size)

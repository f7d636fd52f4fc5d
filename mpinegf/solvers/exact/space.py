"""The Hilbert space and its vectors."""

from math import comb
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

from mpinegf.model.problem import Problem
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block
from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.exact.subspace import BATCH, Subspace

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The numbers of spins up and down that a state may have.
Fillings = list[tuple[int, int]]


def fillings_of(problem: Problem) -> Fillings:
    """Return that of the initial state or, if spins flip, all with its total by ascending up."""
    if not problem.spin_flips:
        return [problem.whole_particles]
    sites, total = problem.lattice.sites, round(sum(problem.initial.particles))
    return [(up, total - up) for up in range(max(0, total - sites), min(total, sites) + 1)]


def spin_order(sites: int, fillings: Fillings) -> list[int]:
    """Return the spin of the rows and that of the columns.

    Rows have more configurations. If there are several fillings, rows are up in all of them.
    """
    up, down = fillings[0]
    return [1, 0] if len(fillings) == 1 and comb(sites, down) > comb(sites, up) else [0, 1]


class Space:
    """One `Subspace` for each filling. A *vector* holds this rank's blocks of them, end to end.

    Attributes
    ----------
    spins
        The spin of the rows and that of the columns.
    held
        The `subspaces` of which this rank has any rows.
    dimension
        The number of states.
    """

    def __init__(
        self, sites: int, fillings: Fillings, comm: "Intracomm", spins: list[int] | None = None
    ) -> None:
        self.sites, self.fillings, self.comm = sites, fillings, comm
        self.spins = spins or spin_order(sites, fillings)
        self.subspaces: list[Subspace] = []
        self._length = 0
        for particles in fillings:
            self.subspaces.append(Subspace(sites, particles, self.spins, comm, self._length))
            self._length = self.subspaces[-1].span.stop
        self.held = [each for each in self.subspaces if each.owned]
        self.dimension = sum(each.rows.size * each.columns.size for each in self.subspaces)
        self._batches = [slice(start, start + BATCH) for start in range(0, self._length, BATCH)]

    def subspace(self, particles: tuple[int, ...]) -> Subspace:
        """Return the subspace of a filling."""
        return next(each for each in self.subspaces if each.particles == tuple(particles))

    def zeros(self, dtype: DTypeLike = complex) -> np.ndarray:
        """Return a new vector."""
        return aligned_zeros((self._length,), dtype)

    def copy(self, vector: np.ndarray, dtype: DTypeLike = complex) -> np.ndarray:
        """Return a new vector with the values of another."""
        result = self.zeros(dtype)
        result[...] = vector
        return result

    def blocks(self, name: str, vector: np.ndarray) -> dict[str, Block]:
        """Name the parts of a vector for a checkpoint."""
        if len(self.subspaces) == 1:
            return {name: self.subspaces[0].block(vector)}
        return {f"{name}_{each.particles[0]}_up": each.block(vector) for each in self.subspaces}

    def add(self, target: np.ndarray, factor: complex, vector: np.ndarray) -> None:
        """Add factor × vector to `target`."""
        for batch in self._batches:
            target[batch] += factor * vector[batch]

    def dot(self, left: np.ndarray, right: np.ndarray) -> complex:
        """Return <left|right>, which is real for real vectors. Collective."""
        local = sum(np.vdot(left[batch], right[batch]) for batch in self._batches)
        return self.sum(np.array(local, left.dtype)).item()

    def norm(self, vector: np.ndarray) -> float:
        """Return the length of a vector. Collective."""
        return self.dot(vector, vector).real ** 0.5

    def sum(self, local: np.ndarray) -> np.ndarray:
        """Replace an array by its sum over the ranks, and return it. Collective."""
        return add_up(self.comm, local)

"""The whole Hilbert space, without any use of symmetry."""

from collections.abc import Sequence
from math import comb
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.parallel.blocks import Block
from mpinegf.solvers.exact.subspace import Subspace
from mpinegf.solvers.exact.vectors import Amplitudes, Fillings, Vectors

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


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


class Space(Vectors):
    """One `Subspace` for each filling. A *vector* holds this rank's blocks of them, end to end.

    Attributes
    ----------
    held
        The `subspaces` of which this rank has any rows.
    """

    def __init__(
        self, sites: int, fillings: Fillings, comm: "Intracomm", spins: list[int] | None = None
    ) -> None:
        spins, length = spins or spin_order(sites, fillings), 0
        self.subspaces: list[Subspace] = []
        for particles in fillings:
            self.subspaces.append(Subspace(sites, particles, spins, comm, length))
            length = self.subspaces[-1].span.stop
        super().__init__(sites, fillings, spins, comm, length)
        self.held = [each for each in self.subspaces if each.owned]

    def subspace(self, particles: tuple[int, ...]) -> Subspace:
        """Return the subspace of a filling."""
        return next(each for each in self.subspaces if each.particles == tuple(particles))

    def blocks(self, name: str, vector: np.ndarray) -> dict[str, Block]:
        if len(self.subspaces) == 1:
            return {name: self.subspaces[0].block(vector)}
        return {f"{name}_{each.particles[0]}_up": each.block(vector) for each in self.subspaces}

    def dot(self, left: np.ndarray, right: np.ndarray) -> complex:
        local = sum(np.vdot(left[batch], right[batch]) for batch in self._batches)
        return self.sum(np.array(local, left.dtype)).item()

    def kick(self, vector: np.ndarray, angles: np.ndarray) -> None:
        of_rows, of_columns = angles[self.spins]
        for subspace in self.held:
            amplitudes = subspace.amplitudes(vector)
            amplitudes *= np.exp(-1j * of_rows[subspace.row_sites].sum(axis=1))[:, None]
            amplitudes *= np.exp(-1j * of_columns[subspace.column_sites].sum(axis=1))

    def product_state(
        self, particles: tuple[int, ...], amplitudes: Sequence[Amplitudes]
    ) -> np.ndarray:
        state, subspace = self.zeros(), self.subspace(particles)
        of_rows, of_columns = (amplitudes[spin] for spin in self.spins)
        rows, columns = of_rows(subspace.row_sites), of_columns(subspace.column_sites)
        for batch in subspace.batches:
            subspace.amplitudes(state)[batch] = np.outer(rows[batch], columns)
        return state

    def random(self, seed: int, dtype: type) -> np.ndarray:
        vector, earlier = self.zeros(dtype), 0
        for subspace in self.subspaces:
            columns = subspace.columns.size
            stream = np.random.PCG64(seed).advance(earlier + subspace.owned.start * columns)
            generator = np.random.Generator(stream)
            for rows in subspace.batches:
                batch = subspace.amplitudes(vector)[rows]
                batch[...] = generator.random(batch.shape) - 0.5
            earlier += subspace.rows.size * columns
        return vector

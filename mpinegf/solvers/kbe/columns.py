"""How the matrices X_ij(t, t') are spread over ranks: in blocks of columns j."""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.matrices import adjoint
from mpinegf.parallel.blocks import Block, share
from mpinegf.parallel.collectives import add_up, gather_rows, scatter_sum

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The components of a row.
LESSER, SPECTRAL = 0, 1


class Columns:
    """This rank's J of the N columns, possibly none, and the collectives between the ranks."""

    def __init__(self, sites: int, comm: "Intracomm") -> None:
        self.sites, self.comm = sites, comm
        self.own = share(sites, comm.size, comm.rank)
        self._counts = np.array([len(share(sites, comm.size, rank)) for rank in range(comm.size)])

    def block(self, data: np.ndarray, axis: int) -> Block:
        """Describe an array whose `axis` runs over this rank's columns."""
        return Block.along(data, axis, self.own.start, self.sites)

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Turn rows (..., J, C, N, M) into whole matrices (..., C, M, N, N) on every rank."""
        j = rows.ndim - 4
        part = np.ascontiguousarray(rows.transpose(j, *range(j), -3, -2, -1))
        whole = np.empty((self.sites, *part.shape[1:]), complex)
        gather_rows(self.comm, part, whole, self._counts)
        return whole.transpose(*range(1, j + 2), -1, -2, 0)

    def select(self, matrices: np.ndarray) -> np.ndarray:
        """Undo `gather`: view this rank's columns of whole matrices as rows."""
        columns = matrices[..., self.own.start : self.own.stop]
        return columns.transpose(*range(matrices.ndim - 4), -1, -4, -2, -3)

    def sum(self, terms: np.ndarray) -> np.ndarray:
        """Sum an array over the ranks. It may be overwritten, here and in `sum_and_scatter`."""
        return add_up(self.comm, np.ascontiguousarray(terms))

    def sum_and_scatter(self, terms: np.ndarray) -> np.ndarray:
        """Sum an array (N, ...) over the ranks, and return this rank's part (J, ...)."""
        return scatter_sum(self.comm, terms, self._counts)

    def greatest(self, value: float) -> float:
        """Return the greatest of the ranks' values, or NaN if any is."""
        values = np.empty(self.comm.size)
        self.comm.Allgather(np.array([value], float), values)
        return float(values.max())

    def symmetrize(self, rows: np.ndarray) -> None:
        """Impose X(t', t) = -X(t, t')† among the last R nodes, whose rows these are.

        The values with t > t' are kept. `rows` has shape (R, ..., J, 2, N, M).
        """
        for index, row in enumerate(rows):
            node = rows.shape[-1] - len(rows) + index
            matrices = self.gather(row[..., node - index : node + 1])
            reflected = self.select(-adjoint(matrices))
            for earlier in range(index):
                rows[earlier, ..., node] = reflected[..., earlier]
            row[..., node] = (row[..., node] + reflected[..., index]) / 2

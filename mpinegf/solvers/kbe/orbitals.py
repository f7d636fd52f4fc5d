"""How the matrices X_ij(t, t') are spread over ranks: in blocks of columns j."""

import numpy as np
from mpi4py import MPI

from mpinegf.parallel.blocks import Block, share

#: The components of a row.
LESSER, SPECTRAL = 0, 1


def adjoint(matrices: np.ndarray) -> np.ndarray:
    """Return the conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


class Orbitals:
    """This rank's J of the N columns, possibly none, and the collectives between the ranks."""

    def __init__(self, sites: int, comm: MPI.Intracomm) -> None:
        self.sites, self.comm = sites, comm
        self.own = share(sites, comm.size, comm.rank)
        self._counts = np.array([len(share(sites, comm.size, rank)) for rank in range(comm.size)])

    def block(self, data: np.ndarray, axis: int) -> Block:
        """Describe an array whose `axis` runs over this rank's columns."""
        return Block.along(data, axis, self.own.start, self.sites)

    def gather(self, rows: np.ndarray) -> np.ndarray:
        """Turn rows (..., J, C, N, M) into whole matrices (..., C, M, N, N) on every rank."""
        part = np.ascontiguousarray(np.moveaxis(rows, -4, 0))
        whole = np.empty((self.sites, *part.shape[1:]), complex)
        self.comm.Allgatherv(part, (whole, self._counts * whole[0].size))
        return np.moveaxis(whole, (0, -2), (-1, -2))

    def select(self, matrices: np.ndarray) -> np.ndarray:
        """Undo `gather`: view this rank's columns of whole matrices as rows."""
        return np.moveaxis(matrices[..., self.own.start : self.own.stop], (-1, -2), (-4, -2))

    def sum(self, terms: np.ndarray) -> np.ndarray:
        """Sum a small contiguous array over the ranks, in place."""
        self.comm.Allreduce(MPI.IN_PLACE, terms)
        return terms

    def sum_and_scatter(self, terms: np.ndarray) -> np.ndarray:
        """Sum an array (N, ...) over the ranks, and return this rank's part (J, ...)."""
        part = np.empty((len(self.own), *terms.shape[1:]), complex)
        self.comm.Reduce_scatter(terms, part, self._counts * terms[0].size)
        return part

    def greatest(self, value: float) -> float:
        """Return the greatest of the ranks' values, with NaN counted as infinite."""
        values = np.array([np.inf if np.isnan(value) else value])
        self.comm.Allreduce(MPI.IN_PLACE, values, MPI.MAX)
        return float(values[0])

    def symmetrize(self, rows: np.ndarray) -> None:
        """Impose X(t', t) = -X(t, t')† among the last R nodes, whose rows these are.

        The values with t > t' are kept. `rows` has shape (R, ..., J, 2, N, M).
        """
        count = len(rows)
        square = np.moveaxis(self.gather(rows[..., -count:]), 0, -4)
        square *= (np.tri(count) - np.eye(count) / 2)[:, :, None, None]
        square -= adjoint(square).swapaxes(-3, -4)
        rows[..., -count:] = self.select(np.moveaxis(square, -4, 0))

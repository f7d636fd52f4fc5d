"""Collectives on arrays of any size. Importing this needs no MPI.

Before MPI 4.0 a count is a 32-bit integer, and libraries have also failed on messages above 2 GB.
So a large array travels in slabs. All arrays are C-contiguous, with one shape on all ranks.
"""

from typing import TYPE_CHECKING

import numpy as np

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The most bytes in one call.
SLAB_BYTES = 2**28


def add_up(comm: "Intracomm", array: np.ndarray) -> np.ndarray:
    """Replace an array by its sum over the ranks, and return it."""
    if comm.size > 1:
        from mpi4py.MPI import IN_PLACE

        for slab in slabs(array):
            comm.Allreduce(IN_PLACE, slab)
    return array


def broadcast(comm: "Intracomm", array: np.ndarray, root: int = 0) -> None:
    """Replace an array by that of one rank."""
    for slab in slabs(array):
        comm.Bcast(slab, root)


def gather_rows(comm: "Intracomm", own: np.ndarray, whole: np.ndarray, rows: np.ndarray) -> None:
    """Fill `whole` on every rank with the `own` rows of each in turn; rank r has `rows[r]`."""
    if whole.nbytes <= SLAB_BYTES:
        comm.Allgatherv(own, (whole, rows * whole[0].size))
        return
    for rank, part in enumerate(np.split(whole, rows.cumsum()[:-1])):
        if rank == comm.rank:
            part[...] = own
        broadcast(comm, part, rank)


def scatter_sum(comm: "Intracomm", terms: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Return this rank's `rows[rank]` rows of a sum over the ranks. It may overwrite `terms`."""
    if terms.nbytes > SLAB_BYTES:
        return np.split(add_up(comm, terms), rows.cumsum()[:-1])[comm.rank]
    own = np.empty((rows[comm.rank], *terms.shape[1:]), terms.dtype)
    comm.Reduce_scatter(terms, own, rows * terms[0].size)
    return own


def slabs(array: np.ndarray) -> list[np.ndarray]:
    """Cut an array into views, each of which is small enough for any collective."""
    if array.nbytes <= SLAB_BYTES:
        return [array]
    if not array.flags.c_contiguous:
        raise ValueError("only a contiguous array can be cut into slabs")
    flat, length = array.reshape(-1), SLAB_BYTES // array.itemsize
    return [flat[first : first + length] for first in range(0, flat.size, length)]

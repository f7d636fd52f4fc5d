"""The two ways in which rows of a part travel between ranks. Both are collective."""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.parallel.collectives import slabs
from mpinegf.solvers.rdm import kernels
from mpinegf.solvers.rdm.pairs import Pairs

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def less_adjoint(comm: "Intracomm", space: Pairs, half: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to i (R - R†), given this rank's rows of R; both of the shape of `space`."""
    kernels.less_adjoint(half, space.rows.start, half, space.rows.start, out)
    for shift in range(1, comm.size):
        target, source = (comm.rank + shift) % comm.size, (comm.rank - shift) % comm.size
        wanted, coming = space.rows_of(target), space.rows_of(source)
        sent = np.ascontiguousarray(half[:, :, wanted.start : wanted.stop])
        received = np.empty((len(half), len(coming), len(space.rows)), complex)
        requests = [comm.Isend(slab, target) for slab in slabs(sent)]
        for slab in slabs(received):
            comm.Recv(slab, source)
        for request in requests:
            request.Wait()
        kernels.less_adjoint(half, coming.start, received, 0, out)


def collect(
    comm: "Intracomm", space: Pairs, rows: np.ndarray, states: int, root: int
) -> np.ndarray | None:
    """Return on one rank the first `states` rows and columns of a part, and None on the others."""
    own = rows[: max(states - space.rows.start, 0), :states]
    if comm.rank != root:
        for slab in slabs(np.ascontiguousarray(own)):
            comm.Send(slab, root)
        return None
    whole = np.empty((states, states), complex)
    for rank in range(comm.size):
        theirs = space.rows_of(rank)
        place = whole[theirs.start : theirs.stop]
        if rank == root:
            place[...] = own
        for slab in slabs(place) if rank != root else ():
            comm.Recv(slab, rank)
    return whole

"""Arrays whose parts all ranks can reach without a message, if they are on one node.

A window of MPI would have to be freed collectively, and a page for which there is no room would
end the process. A *pool* is a mapped file without a name instead: its room is claimed beforehand,
and it goes with its last view.
"""

import mmap
import os
import resource
import tempfile
from contextlib import ExitStack, suppress
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import DTypeLike

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Where the files are kept in memory.
FOLDER = "/dev/shm"


def pooled_zeros(comm: "Intracomm", length: int, dtype: DTypeLike) -> np.ndarray | None:
    """Return this rank's part of a new pool, or None on all ranks if there can be none. Collective.

    The parts follow each other in the order of the ranks, and each has the `length` of its rank.
    """
    if comm.size == 1 or not _on_one_node(comm):
        return None
    size, edges = np.dtype(dtype).itemsize, np.cumsum([0, *comm.allgather(length)]).tolist()
    start, whole = edges[comm.rank], None
    with ExitStack() as stack:
        file = _common_file(comm, size * edges[-1], stack)
        # A rank maps the parts of all, for which a limit on its addresses has not been planned.
        limited = resource.getrlimit(resource.RLIMIT_AS)[0] != resource.RLIM_INFINITY
        if file is not None and hasattr(os, "posix_fallocate") and not limited:
            with suppress(OSError):
                if length:  # Each claims its own part, which then lies near its core.
                    os.posix_fallocate(file, size * start, size * length)
                whole = np.ndarray(edges[-1], dtype, mmap.mmap(file, size * edges[-1]))
    all_have_it = all(comm.allgather(whole is not None))
    return whole[start : start + length] if whole is not None and all_have_it else None


def pool_of(part: np.ndarray) -> np.ndarray | None:
    """Return the whole of which an array is a part, or None if it lies in no pool.

    A barrier must stand between what one rank writes there and what another reads.
    """
    whole = part.base
    return whole if isinstance(whole, np.ndarray) and isinstance(whole.base, mmap.mmap) else None


def _on_one_node(comm: "Intracomm") -> bool:
    from mpi4py.MPI import COMM_TYPE_SHARED

    node = comm.Split_type(COMM_TYPE_SHARED)
    size = node.size
    node.Free()
    return size == comm.size


def _common_file(comm: "Intracomm", size: int, stack: ExitStack) -> int | None:
    """Open one file on every rank that can, and remove its name while it is still empty."""
    name = file = None
    with ExitStack() as naming:
        if comm.rank == 0:
            with suppress(OSError):
                made = naming.enter_context(tempfile.NamedTemporaryFile(dir=FOLDER))
                made.truncate(size)
                name = made.name
        if name := comm.bcast(name):
            with suppress(OSError):
                stack.callback(os.close, file := os.open(name, os.O_RDWR))
        comm.Barrier()
    return file

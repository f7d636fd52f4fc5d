"""Ways for ranks to fail together, so that no error leaves the others waiting."""

import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TypeVar

from mpinegf.errors import MpinegfError

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

Value = TypeVar("Value")


@contextmanager
def together(comm: "Intracomm") -> Iterator[None]:
    """Raise on every rank the `MpinegfError` that the body raises on any.

    The body must hold no collective call after a point at which only some ranks can fail.
    """
    failure = None
    try:
        yield
    except MpinegfError as error:
        failure = error
    _wait_idly(comm)
    first = comm.allreduce(comm.size if failure is None else comm.rank, op=min)
    if first < comm.size:
        shared = comm.bcast(failure, root=first)
        raise failure if failure is not None and comm.rank == first else shared


def on_root(comm: "Intracomm", task: Callable[[], Value]) -> Value:
    """Do a task on rank 0, and give every rank its small value or its `MpinegfError`."""
    with together(comm):
        value = task() if comm.rank == 0 else None
    return comm.bcast(value)


@contextmanager
def abort_on_error(comm: "Intracomm") -> Iterator[None]:
    """End the whole job on an exception that the other ranks know nothing of."""
    try:
        yield
    except MpinegfError:
        raise
    except BaseException:
        if comm.size > 1:
            try:
                report = f"rank {comm.rank} failed, which ends the job:\n{traceback.format_exc()}"
                print(report, end="", file=sys.stderr, flush=True)
                time.sleep(0.2)  # Launchers drop the output that they have not yet forwarded.
            finally:
                comm.Abort(1)
        raise


def _wait_idly(comm: "Intracomm") -> None:
    """Wait for all ranks, leaving the cores to those that still compile or write."""
    request, began = comm.Ibarrier(), time.monotonic()
    while not request.Test():
        time.sleep(min((time.monotonic() - began) / 20, 0.01))

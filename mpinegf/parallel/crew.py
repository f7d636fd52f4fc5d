"""Letting some ranks do a task while the others sleep."""

import time
from collections.abc import Callable
from typing import TYPE_CHECKING, cast

from mpinegf.parallel.agreement import together

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The seconds for which an idle rank sleeps between two looks.
_NAP = 0.02


class Crew:
    """The first `size` ranks of a communicator, on which no other single messages may travel.

    Each idle rank sends rank 0 one number: that of a signal as soon as it has one, or else 0 when
    the task is over.

    Parameters
    ----------
    received
        Gives the signal that this rank has had, or 0.
    """

    def __init__(self, comm: "Intracomm", size: int, received: Callable[[], int]) -> None:
        self._comm, self._idle, self._received = comm, range(size, comm.size), received
        self._heard: list[int] = []

    def do(self, task: Callable[["Intracomm"], None]) -> None:
        """Do a task on the crew's own communicator. Its `MpinegfError` is raised on all ranks."""
        comm = self._comm
        if not self._idle:
            return task(comm)
        own = cast("Intracomm", comm.Split(int(comm.rank in self._idle)))
        with together(comm):
            try:
                if comm.rank in self._idle:
                    self._stand_by()
                else:
                    task(own)
            finally:
                if comm.rank == 0:
                    self._dismiss()
                own.Free()

    def signal(self) -> int:
        """Return, on rank 0, the signal that an idle rank has had, or 0."""
        while self._idle and self._comm.rank == 0 and self._comm.Iprobe():
            self._heard.append(self._comm.recv())
        return max(self._heard, default=0)

    def _stand_by(self) -> None:
        report = None
        while not self._comm.Iprobe(0):
            time.sleep(_NAP)
            if report is None and (signal := self._received()):
                report = self._comm.isend(signal, 0)
        self._comm.recv(source=0)
        (self._comm.isend(0, 0) if report is None else report).wait()

    def _dismiss(self) -> None:
        for rank in self._idle:
            self._comm.send(None, rank)
        while len(self._heard) < len(self._idle):
            self._heard.append(self._comm.recv())

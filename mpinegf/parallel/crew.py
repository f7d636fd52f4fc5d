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
        self._everyone, self._idle, self._received = comm, range(size, comm.size), received
        self._heard: list[int] = []
        #: The communicator of the crew, which the caller frees.
        self.comm = cast("Intracomm", comm.Split(int(comm.rank in self._idle)))

    def do(self, task: Callable[[], None]) -> None:
        """Do a task on the ranks of the crew, and raise its `MpinegfError` on all. Collective."""
        with together(self._everyone):
            if self._everyone.rank in self._idle:
                return self._stand_by()
            try:
                task()
            finally:
                if self._everyone.rank == 0:
                    self._dismiss()

    def signal(self) -> int:
        """Return, on rank 0, the signal that an idle rank has had, or 0."""
        while self._idle and self._everyone.rank == 0 and self._everyone.Iprobe():
            self._heard.append(self._everyone.recv())
        return max(self._heard, default=0)

    def _stand_by(self) -> None:
        report = None
        while not self._everyone.Iprobe(0):
            time.sleep(_NAP)
            if report is None and (signal := self._received()):
                report = self._everyone.isend(signal, 0)
        self._everyone.recv(source=0)
        (self._everyone.isend(0, 0) if report is None else report).wait()

    def _dismiss(self) -> None:
        for rank in self._idle:
            self._everyone.send(None, rank)
        while len(self._heard) < len(self._idle):
            self._heard.append(self._everyone.recv())

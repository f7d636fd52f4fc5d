"""Fetching rows of a distributed vector, a few columns at a time."""

from collections.abc import Iterator

import numpy as np

from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH
from mpinegf.parallel.blocks import share
from mpinegf.solvers.exact.subspace import Subspace

#: The size of a strip of complex numbers, unless one SIMD run of each row is more.
STRIP_BYTES = 2**22

#: The most rows in one message. With the narrowest strip that is 256 MiB.
MESSAGE_ROWS = 2**20


def strip_width(rows: int, columns: int) -> int:
    """Return how many of the padded `columns` go into one strip of `rows` rows."""
    return min(columns, max(1, STRIP_BYTES // (16 * WIDTH * max(rows, 1))) * WIDTH)


class Halo:
    """A plan to bring the rows `wanted`, ascending and distinct, to this rank. Collective."""

    def __init__(self, subspace: Subspace, wanted: np.ndarray) -> None:
        self._comm = comm = subspace.comm
        size = subspace.rows.size
        firsts = [share(size, comm.size, rank).start for rank in range(comm.size)]
        incoming = np.diff(np.searchsorted(wanted, [*firsts, size]))
        outgoing = np.empty_like(incoming)
        comm.Alltoall(incoming, outgoing)
        self._incoming, self._outgoing = _messages(incoming), _messages(outgoing)
        self._offered = np.empty(outgoing.sum(), np.int64)
        self._exchange(wanted, self._incoming, self._offered, self._outgoing)
        self._offered -= subspace.owned.start
        self._rows = len(wanted)
        self._most_rows = max(comm.allgather(max(self._rows, len(self._offered))))

    def strips(self, vector: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first column and the wanted rows of each strip. Collective.

        A strip is overwritten by the next. There are none if no rank wants anything.
        """
        if not self._most_rows:
            return
        columns = vector.shape[1]
        widest = strip_width(self._most_rows, columns)
        buffer = aligned_zeros((self._rows * widest,), vector.dtype)
        for left in range(0, columns, widest):
            width = min(widest, columns - left)
            strip = buffer[: self._rows * width].reshape(self._rows, width)
            offer = (self._offered, slice(left, left + width))
            self._exchange(vector[offer], self._outgoing, strip, self._incoming)
            yield left, strip

    def _exchange(
        self,
        source: np.ndarray,
        sends: list[tuple[int, slice]],
        target: np.ndarray,
        receives: list[tuple[int, slice]],
    ) -> None:
        requests = [self._comm.Irecv(target[rows], rank, 0) for rank, rows in receives]
        requests += [self._comm.Isend(source[rows], rank, 0) for rank, rows in sends]
        for request in requests:
            request.Wait()


def _messages(counts: np.ndarray) -> list[tuple[int, slice]]:
    """Return the other rank and the rows of each message, given the rows for each rank."""
    ends = np.cumsum(counts).tolist()
    return [
        (rank, slice(top, min(top + MESSAGE_ROWS, end)))
        for rank, (count, end) in enumerate(zip(counts.tolist(), ends, strict=True))
        for top in range(end - count, end, MESSAGE_ROWS)
    ]

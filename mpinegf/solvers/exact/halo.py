"""Fetching rows of a distributed matrix, a few columns or a few rows at a time."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH
from mpinegf.parallel.blocks import share
from mpinegf.solvers.exact.subspace import Subspace

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The sizes of a strip and of a band of complex numbers, unless they can be cut no smaller.
STRIP_BYTES, BAND_BYTES = 2**22, 2**23

#: The most rows in one message of a strip. With the narrowest strip that is 256 MiB.
MESSAGE_ROWS = 2**20

#: The other rank, and the rows that go to it or come from it.
_Message = tuple[int, slice | np.ndarray]


def strip_width(rows: int, columns: int) -> int:
    """Return how many of the padded `columns` go into one strip of `rows` rows."""
    return min(columns, max(1, STRIP_BYTES // (16 * WIDTH * max(rows, 1))) * WIDTH)


def band_height(columns: int) -> int:
    """Return how many rows of padded `columns` go into one band."""
    return max(1, BAND_BYTES // (16 * columns))


class Strips:
    """A plan to bring the rows `wanted`, ascending and distinct, to this rank. Collective.

    A strip holds a few columns of them all, for work that needs many rows at once.
    """

    def __init__(self, subspace: Subspace, wanted: np.ndarray) -> None:
        self._comm, self._rows = subspace.comm, len(wanted)
        incoming, outgoing, self._offered = _ask(subspace, wanted)
        self._incoming, self._outgoing = _messages(incoming), _messages(outgoing)
        self._most_rows = max(self._comm.allgather(max(self._rows, len(self._offered))))

    def of(self, matrix: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first column and the wanted rows of each strip. Collective.

        A strip is overwritten by the next. There are none if no rank wants anything.
        """
        if not self._most_rows:
            return
        columns = matrix.shape[1]
        widest = strip_width(self._most_rows, columns)
        buffer = aligned_zeros((self._rows * widest,), matrix.dtype)
        for left in range(0, columns, widest):
            width = min(widest, columns - left)
            strip = buffer[: self._rows * width].reshape(self._rows, width)
            offer = (self._offered, slice(left, left + width))
            _exchange(self._comm, matrix[offer], self._outgoing, strip, self._incoming)
            yield left, strip


class Bands:
    """A plan to bring the rows `wanted`, ascending, distinct and foreign, to this rank. Collective.

    A band holds a few whole rows. That is faster than a strip: memory is read in order, and
    consecutive rows are sent from where they lie. Each rank begins with the rows of the next, so
    that not all ask the same one at once.

    Attributes
    ----------
    height
        The rows in every band but the last.
    places
        The position of each wanted row in all the bands together.
    """

    def __init__(self, subspace: Subspace, wanted: np.ndarray) -> None:
        self._comm = comm = subspace.comm
        self.height = band_height(subspace.shape[1])
        incoming, outgoing, offered = _ask(subspace, wanted)
        self.places = np.roll(np.arange(len(wanted)), incoming[: comm.rank].sum())
        arrivals = (incoming.cumsum() - incoming - incoming[: comm.rank].sum()) % max(
            1, len(wanted)
        )
        departures = np.empty_like(arrivals)
        comm.Alltoall(arrivals, departures)
        self._receives: dict[int, list[_Message]] = defaultdict(list)
        self._sends: dict[int, list[_Message]] = defaultdict(list)
        for rank, offer in enumerate(np.split(offered, outgoing.cumsum()[:-1])):
            for band, top, _, count in self._pieces(arrivals[rank], incoming[rank]):
                self._receives[band].append((rank, slice(top, top + count)))
            for band, _, first, count in self._pieces(departures[rank], len(offer)):
                rows = offer[first : first + count]
                together = rows[-1] - rows[0] < count
                self._sends[band].append((rank, slice(rows[0], rows[-1] + 1) if together else rows))
        self._bands = sorted(self._receives | self._sends)

    def of(self, matrix: np.ndarray, buffer: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the number and the rows of each band, in a flat complex buffer. Collective."""
        for band in self._bands:
            size = min(self.height, len(self.places)) * matrix.shape[1]
            rows = buffer.view(matrix.dtype)[:size].reshape(-1, matrix.shape[1])
            receives = self._receives.get(band, ())
            _exchange(self._comm, matrix, self._sends.get(band, ()), rows, receives)
            if receives:
                yield band, rows

    def _pieces(self, place: int, rows: int) -> Iterator[tuple[int, int, int, int]]:
        """Cut some rows from a place on. Yield the band, the row in it, the first, and how many."""
        first = 0
        while first < rows:
            band, top = divmod(int(place + first), self.height)
            count = min(self.height - top, rows - first)
            yield band, top, first, count
            first += count


def _ask(subspace: Subspace, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return how many rows come from each rank, how many go to each, and which own rows go."""
    comm, size = subspace.comm, subspace.rows.size
    firsts = [share(size, comm.size, rank).start for rank in range(comm.size)]
    incoming = np.diff(np.searchsorted(wanted, [*firsts, size]))
    outgoing = np.empty_like(incoming)
    comm.Alltoall(incoming, outgoing)
    offered = np.empty(outgoing.sum(), np.int64)
    _exchange(comm, wanted, _messages(incoming), offered, _messages(outgoing))
    return incoming, outgoing, offered - subspace.owned.start


def _exchange(
    comm: "Intracomm",
    source: np.ndarray,
    sends: Iterable[_Message],
    target: np.ndarray,
    receives: Iterable[_Message],
) -> None:
    """Send rows of `source`, and receive slices of `target`."""
    requests = [comm.Irecv(target[rows], rank, 0) for rank, rows in receives]
    parcels = [(source[rows], rank) for rank, rows in sends]
    requests += [comm.Isend(parcel, rank, 0) for parcel, rank in parcels]
    for request in requests:
        request.Wait()


def _messages(counts: np.ndarray) -> list[_Message]:
    """Return the messages of a strip, given the rows for each rank."""
    ends = np.cumsum(counts).tolist()
    return [
        (rank, slice(top, min(top + MESSAGE_ROWS, end)))
        for rank, (count, end) in enumerate(zip(counts.tolist(), ends, strict=True))
        for top in range(end - count, end, MESSAGE_ROWS)
    ]

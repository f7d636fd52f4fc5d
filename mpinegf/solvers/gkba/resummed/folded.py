"""The retired terms of a series, folded into a matrix whose rows are spread over the ranks."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import share
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.pair_matrix import PHASE, Edges, PairMatrix
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.stepping.adams import Tally

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class FoldedSeries:
    """The sum C of the retired terms E g X† + X g E†. A real C is K itself.

    Each rank owns the same block of rows of K and of every factor. What it needs of other rows
    comes from one rank at a time, so that no factor is ever whole on any rank.
    """

    def __init__(
        self, channel: Channel, comm: "Intracomm", decay: Callable[[float], float]
    ) -> None:
        self.matrix = PairMatrix(channel.size, (comm.size, 1), comm.rank, decay)
        self._comm, self._channel = comm, channel
        self._phases = np.full(channel.width, PHASE if channel.is_complex else 1.0)
        self._shares = [share(channel.size, comm.size, rank) for rank in range(comm.size)]
        # Room for two factors: of this rank's rows, and of those of any other.
        self._own, self._other = (
            aligned_zeros((2, len(rows), 1, channel.width), channel.dtype)
            for rows in (self.matrix.rows, self._shares[0])
        )

    @staticmethod
    def cost(channel: Channel, ranks: int, tally: Tally) -> Cost:
        """Predict memory and work."""
        size, own, reals = channel.size, len(share(channel.size, ranks, 0)), channel.reals
        passes, whole = 2 if channel.is_complex else 1, 8 * size * reals
        product = Work(
            flops=2 * own * size * reals,
            streamed_bytes=8 * own * size,
            sent_bytes=whole,
            messages=ranks,
            calls=4 * ranks,
        )
        update = Work(
            flops=4 * own * size * reals,
            streamed_bytes=16 * own * (size + 2 * reals),
            sent_bytes=2 * whole,
            messages=ranks,
            calls=4 * ranks,
        )
        return Cost(
            memory=8 * own * (size + 4 * reals),
            checkpoint=8 * size**2,
            work=passes * tally.late_collisions * product + tally.retirements * update,
        )

    def fold(self, term: np.ndarray, time: float, amplitudes: np.ndarray) -> None:
        """Add a term: E and X on this rank's rows, (rows, 2, width), and g for each column."""
        scales = 2 * PHASE.conjugate() * amplitudes if self._channel.is_complex else amplitudes
        _copy_reversed(scales, term, self._own.reshape(term.shape))
        left = _matrix(self._own, len(term), 2 * self._channel.reals)
        self.matrix.update(time, left, self._in_turn(term, left.shape[1]))

    def apply(self, time: float, sign: float, probe: np.ndarray, sums: np.ndarray) -> None:
        """Set `sums` to this rank's rows of sign C W, as real numbers and transposed."""
        if self.matrix.is_zero:
            sums.fill(0)
            return
        comm, (reals, own), is_complex = self._comm, sums.shape, self._channel.is_complex
        turned, received = _matrix(self._own[0], own, reals), _matrix(self._own[1], reals, own)
        if is_complex:
            _copy_reversed(self._phases.conj(), probe, self._own[0])
        for owner, rows in enumerate(self._shares):
            if owner == comm.rank:
                _copy_reversed(self._phases, probe, self._other[0])
            other = _matrix(self._other[0], len(rows), reals)
            comm.Bcast(other, owner)
            theirs = _matrix(self._other[1], reals if is_complex else 0, len(rows))
            self.matrix.apply(time, sign, rows.start, Edges(turned, other), Edges(sums, theirs))
            if is_complex:
                comm.Reduce(theirs, received if owner == comm.rank else None, root=owner)
        if is_complex:
            sums += received

    def _in_turn(self, term: np.ndarray, reals: int) -> Iterator[tuple[int, np.ndarray]]:
        """Yield the first row and the part of a term of each rank."""
        for owner, rows in enumerate(self._shares):
            part = _matrix(term if owner == self._comm.rank else self._other, len(rows), reals)
            self._comm.Bcast(part, owner)
            yield rows.start, part


def _matrix(array: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """View the beginning of a contiguous array as a real matrix."""
    return np.ndarray((rows, columns), float, array)


@kernel
def _copy_reversed(scales: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    """Set the first rows of `out` to factors[:, ::-1], with each column times its scale."""
    rows, parts, width = factors.shape
    for row in range(rows):
        for part in range(parts):
            for x in range(width):
                out[row, part, x] = scales[x] * factors[row, parts - 1 - part, x]

"""The retired terms of a ladder, folded into a matrix whose rows are spread over the ranks."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.blas import PLAIN, TRANSPOSED, multiply
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import share
from mpinegf.solvers.gkba.channel import Channel
from mpinegf.solvers.gkba.correlations import Needs, Work
from mpinegf.solvers.gkba.pair_matrix import PHASE, PairMatrix

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class FoldedLadder:
    """The sum C of the retired terms E X† + X E†. A real C is K itself.

    Each rank owns the same block of rows of K and of every factor. What it needs of other rows
    comes from one rank at a time, so that no factor is ever whole on any rank.
    """

    def __init__(
        self, channel: Channel, comm: "Intracomm", decay: Callable[[float], float]
    ) -> None:
        self.matrix = PairMatrix(channel.size, (comm.size, 1), comm.rank)
        self._comm, self._decay, self._complex = comm, decay, channel.dtype is complex
        self._phase = PHASE if self._complex else 1.0
        shares = [share(channel.size, comm.size, rank) for rank in range(comm.size)]
        self._strips = [self.matrix.tile[:, rows.start : rows.stop] for rows in shares]
        # Room for two factors: of this rank's rows, and of those of any other.
        self._own, self._other = (
            aligned_zeros((2, len(rows), 1, channel.width), channel.dtype)
            for rows in (self.matrix.rows, shares[0])
        )

    @staticmethod
    def needs(channel: Channel, ranks: int) -> Needs:
        """Predict memory and work."""
        size, own, reals = channel.size, len(share(channel.size, ranks, 0)), channel.reals
        passes, whole = reals // channel.width, 8 * size * reals
        return Needs(
            memory=8 * own * (size + 4 * reals),
            checkpoint=8 * size**2,
            retired=Work(
                flops=2 * passes * own * size * reals,
                streamed_bytes=8 * passes * own * size,
                sent_bytes=passes * whole,
                messages=passes * ranks,
                calls=4 * passes * ranks,
            ),
            retire=Work(
                flops=4 * own * size * reals,
                streamed_bytes=16 * own * (size + 2 * reals),
                sent_bytes=2 * whole,
                messages=ranks,
                calls=4 * ranks,
            ),
        )

    def fold(self, term: np.ndarray, time: float, amplitude: float) -> None:
        """Add a term, given as E and X on this rank's rows; shape (rows, 2, width)."""
        then, self.matrix.time = self.matrix.time, time
        kept = 1.0 if then is None else self._decay(time - then)
        scale = amplitude * (2 * PHASE.conjugate() if self._complex else 1)
        _copy_reversed(scale, term, self._own.reshape(term.shape))
        reals = 2 * term.shape[2] * term.itemsize // 8
        left = _matrix(self._own, len(term), reals)
        for owner, strip in enumerate(self._strips):
            right = _matrix(
                term if owner == self._comm.rank else self._other, strip.shape[1], reals
            )
            self._comm.Bcast(right, owner)
            multiply(1.0, left, PLAIN, right, TRANSPOSED, kept, strip)

    def apply(self, time: float, sign: float, probe: np.ndarray, sums: np.ndarray) -> None:
        """Set `sums` to this rank's rows of sign C W, as real numbers and transposed."""
        if self.matrix.time is None:
            sums.fill(0)
            return
        comm, (reals, own) = self._comm, sums.shape
        scale = sign * self._decay(time - self.matrix.time)
        turned, received = _matrix(self._own[0], own, reals), _matrix(self._own[1], reals, own)
        if self._complex:
            _copy_reversed(PHASE.conjugate(), probe, self._own[0])
        for owner, strip in enumerate(self._strips):
            if owner == comm.rank:
                _copy_reversed(self._phase, probe, self._other[0])
            other = _matrix(self._other[0], strip.shape[1], reals)
            comm.Bcast(other, owner)
            multiply(scale, other, TRANSPOSED, strip, TRANSPOSED, float(owner > 0), sums)
            if self._complex:
                theirs = _matrix(self._other[1], reals, strip.shape[1])
                multiply(scale, turned, TRANSPOSED, strip, PLAIN, 0.0, theirs)
                comm.Reduce(theirs, received if owner == comm.rank else None, root=owner)
        if self._complex:
            sums += received


def _matrix(array: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """View the beginning of a contiguous array as a real matrix."""
    return np.ndarray((rows, columns), float, array)


@kernel
def _copy_reversed(scale: complex, factors: np.ndarray, out: np.ndarray) -> None:
    """Set the first rows of `out` to scale factors[:, ::-1]."""
    rows, parts, width = factors.shape
    for row in range(rows):
        for part in range(parts):
            for x in range(width):
                out[row, part, x] = scale * factors[row, parts - 1 - part, x]

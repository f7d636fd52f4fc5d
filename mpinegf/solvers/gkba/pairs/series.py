"""The retired terms of a series, folded into a matrix whose rows are spread over the ranks."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Protocol

import numpy as np

from mpinegf.numerics.jit import kernel, pinned
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.real_products import unless_negligible
from mpinegf.numerics.views import span
from mpinegf.parallel.blocks import share
from mpinegf.parallel.collectives import broadcast, slabs
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.pairs.matrix import Edges, PairMatrix, Panel, apply, update
from mpinegf.solvers.gkba.pairs.packing import PHASE
from mpinegf.solvers.gkba.pairs.sites import SitePairs, Tile
from mpinegf.solvers.gkba.stepping.adams import Tally

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Factors(Protocol):
    """The rows of the factors of a series, and the real numbers in each."""

    size: int
    reals: int
    is_complex: bool


class FoldedSeries:
    """The sum C of the retired terms E g X† + X g E†. A real C is K itself.

    Each rank owns the same block of rows of K and of every factor. What it needs of other rows
    comes from one rank at a time, so that no factor is ever whole on any rank.
    """

    def __init__(
        self, channel: Factors, choices: Choices, comm: "Intracomm", decay: Callable[[float], float]
    ) -> None:
        self.matrix = PairMatrix([channel.size], (comm.size, 1), comm.rank, decay, choices.dtype)
        self._tiles, self._apply = self.matrix.tiles, pinned(apply)
        self._comm, self._channel, self._negligible = comm, channel, choices.negligible**2
        self._shares = [share(channel.size, comm.size, rank) for rank in range(comm.size)]
        # Room for three factors of this rank's rows, and for two of those of any other.
        self._own = aligned_zeros((3, len(self._shares[comm.rank]) * channel.reals), choices.dtype)
        self._other = aligned_zeros((2, len(self._shares[0]) * channel.reals), choices.dtype)

    @staticmethod
    def cost(channel: Factors, choices: Choices, ranks: int, tally: Tally) -> Cost:
        """Predict memory and work. Single precision does two operations in the time of one."""
        size, own, reals = channel.size, len(share(channel.size, ranks, 0)), channel.reals
        passes, real = 2 if channel.is_complex else 1, choices.bytes
        product = Work(
            flops=real / 4 * own * size * reals,
            streamed_bytes=real * own * size,
            sent_bytes=real * size * reals,
            messages=ranks,
            calls=4 * ranks,
        )
        update = Work(
            flops=real / 2 * own * size * reals,
            streamed_bytes=2 * real * own * (size + 2 * reals),
            sent_bytes=2 * real * size * reals,
            messages=ranks,
            calls=4 * ranks,
        )
        return Cost(
            memory=real * own * (size + 5 * reals),
            checkpoint=real * size**2,
            work=passes * tally.late_collisions * product + tally.retirements * update,
        )

    def fold(self, scaled: np.ndarray, term: np.ndarray, time: float) -> None:
        """Add a term, given as X g and E g and as E and X on this rank's rows; (rows, 2, width)."""
        comm, reals, ageing = self._comm, 2 * self._channel.reals, self.matrix.age(time)
        left = self._operand(2 * PHASE.conjugate(), scaled, self._own)
        for owner, rows in enumerate(self._shares):
            right = _matrix(self._other, len(rows), reals)
            if owner == comm.rank:
                self._operand(1 + 0j, term, self._other)
            broadcast(comm, right, owner)
            update(self._tiles, Panel(0, rows.start), ageing, left, right)

    def apply(self, time: float, sign: float, present: np.ndarray, sums: np.ndarray) -> None:
        """Set `sums` to this rank's rows of sign C W, as real numbers."""
        if self.matrix.is_zero:
            sums.fill(0)
            return
        comm, (own, reals), is_complex = self._comm, sums.shape, self._channel.is_complex
        turned = self._operand(PHASE.conjugate(), present[: own * is_complex], self._own[0])
        mine, received = _matrix(self._own[1], own, reals), _matrix(self._own[2], own, reals)
        mine.fill(0)
        scale = sign * self.matrix.remains(time)
        if comm.size == 1:
            vectors = Edges(turned, self._operand(PHASE, present, self._other[0]))
            self._apply(self._tiles, Panel(0, 0), scale, vectors, Edges(mine, mine))
            sums[...] = mine
            return
        for owner, rows in enumerate(self._shares):
            other = _matrix(self._other[0], len(rows), reals)
            if owner == comm.rank:
                self._operand(PHASE, present, self._other[0])
            broadcast(comm, other, owner)
            theirs = _matrix(self._other[1], len(rows) * is_complex, reals)
            theirs.fill(0)
            self._apply(
                self._tiles, Panel(0, rows.start), scale, Edges(turned, other), Edges(mine, theirs)
            )
            if is_complex:
                totals = slabs(received if owner == comm.rank else theirs)
                for part, total in zip(slabs(theirs), totals, strict=True):
                    comm.Reduce(part, total if owner == comm.rank else None, root=owner)
        np.add(mine, received if is_complex else 0, out=sums)

    def at_sites(
        self, time: float, site_pairs: SitePairs, rows: np.ndarray, columns: np.ndarray
    ) -> np.ndarray:
        """Return this rank's part of W† C W, given the pairs of its rows and of all columns."""
        tile = Tile(self.matrix.padded_tile(0), rows, columns)
        return self.matrix.remains(time) * site_pairs.of_tiles([tile])

    def _operand(self, phase: complex, factors: np.ndarray, room: np.ndarray) -> np.ndarray:
        """Return factors as a real matrix in the precision of K; complex ones times a phase."""
        rows, parts, _ = factors.shape
        out = _matrix(room, rows, parts * self._channel.reals)
        if self._channel.is_complex:
            _copy_complex(phase, factors, self._negligible, out)
        else:
            _copy_real(factors, self._negligible, out)
        return out


def _matrix(array: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """View the beginning of a contiguous array as a matrix."""
    return np.ndarray((rows, columns), array.dtype, array)


@kernel
def _copy_complex(phase: complex, factors: np.ndarray, negligible: float, out: np.ndarray) -> None:
    rows, parts, width = factors.shape
    for row in range(rows):
        for part in range(parts):
            line = span(out[row], 2 * part * width, out.shape[1])
            for x in range(width):
                value = phase * factors[row, part, x]
                if negligible:
                    value = unless_negligible(value, negligible)
                line[2 * x], line[2 * x + 1] = value.real, value.imag


@kernel
def _copy_real(factors: np.ndarray, negligible: float, out: np.ndarray) -> None:
    rows, parts, width = factors.shape
    for row in range(rows):
        for part in range(parts):
            line = span(out[row], part * width, out.shape[1])
            for x in range(width):
                value = factors[row, part, x]
                line[x] = 0.0 if abs(value) < negligible else value

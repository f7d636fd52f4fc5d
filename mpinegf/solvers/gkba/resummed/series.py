"""The equation shared by all self-energies that sum a series."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.blas import PLAIN, TRANSPOSED, gemm, multiply
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.real_products import complexify, embed, real_rows, transpose
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.resummed.folded import FoldedSeries
from mpinegf.solvers.gkba.stepping.adams import ORDER, WINDOW, Tally

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Series:
    """Solves dC/dt = E U X† + X U E†, with X = B + sign Y and Y = C W, in one `Channel`.

    Y feeds back into the terms, so X is not a product of one-particle vectors and has to be
    kept. A term of the window adds E g S + X g G to sign Y, where g holds its amplitudes times
    the sign, and S = X† W and G = E† W are its overlaps with the present.
    """

    def __init__(
        self, channel: Channel, comm: "Intracomm", decay: Callable[[float], float]
    ) -> None:
        from mpi4py.MPI import IN_PLACE

        self._channel, self._folded = channel, FoldedSeries(channel, comm, decay)
        self._sum_over_ranks = lambda array: comm.Allreduce(IN_PLACE, array)
        self._rows = channel.rows(self._folded.matrix.rows)
        own, width, reals = len(self._rows), channel.width, channel.reals
        #: E and X of each term of the window.
        self._window = aligned_zeros((WINDOW, own, 2, width), channel.dtype)
        #: W, and sign Y of the newest term.
        self._probe, self._response = (
            aligned_zeros((own, 1, width), channel.dtype) for _ in range(2)
        )
        #: Sign Y as real numbers and transposed, the way in which products come out fastest.
        self._sums = aligned_zeros((reals, own))
        #: G and S of the other terms, and last those of the newest, as real matrices.
        self._overlaps = aligned_zeros((WINDOW, 2 * reals, reals))
        #: The site of each column of a factor.
        self._sites = np.arange(width) % channel.sites

    @staticmethod
    def cost(channel: Channel, ranks: int, tally: Tally) -> Cost:
        """Predict memory and work."""
        own, reals = len(share(channel.size, ranks, 0)), channel.reals
        factor, overlaps = 8 * own * reals, 16 * WINDOW * reals**2
        collision = Work(
            flops=8 * WINDOW * own * reals**2,
            streamed_bytes=(4 * WINDOW + 16) * factor + 3 * overlaps,
            sent_bytes=overlaps,
            messages=2,
            calls=25,
        )
        return FoldedSeries.cost(channel, ranks, tally) + Cost(
            memory=(2 * WINDOW + 3) * factor + overlaps,
            checkpoint=(2 * WINDOW + 1) * 8 * channel.size * reals,
            work=tally.collisions * collision,
        )

    def add_collision(
        self, slot: int, time: float, amplitudes: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        """Solve for Y with the frame's state in `slot`, and add this rank's part of Z."""
        channel, window, probe, response = self._channel, self._window, self._probe, self._response
        others, newest = self._overlaps[:ORDER], self._overlaps[ORDER]
        signed = channel.sign * amplitudes.take(self._sites, axis=1)
        channel.probe(self._rows, vectors, probe)
        self._folded.apply(time, channel.sign, probe, self._sums)
        _project_others(window, slot, probe, others)
        self._sum_over_ranks(others)
        if channel.is_complex:
            complexify(others.reshape(-1, channel.reals))
        _add_others(window, slot, signed, others, self._sums, response)

        self.revise(slot, vectors)
        term = window[slot].reshape(len(probe), 2 * channel.width).view(float)
        multiply(1.0, term, TRANSPOSED, probe[:, 0].view(float), PLAIN, 0.0, newest)
        self._sum_over_ranks(newest)
        (_solve_complex_newest if channel.is_complex else _solve_real_newest)(signed[slot], newest)
        multiply(1.0, term, PLAIN, newest, PLAIN, 1.0, response[:, 0].view(float))
        channel.add_collision(self._rows, response, vectors, out)

    def revise(self, slot: int, vectors: np.ndarray) -> None:
        """Set E and X of a slot from the frame and the last Y."""
        self._channel.factors(self._rows, vectors, self._response, self._window[slot])

    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        """Fold the term of a slot."""
        self._folded.fold(self._window[slot], time, amplitudes[self._sites])

    def state(self, name: str) -> dict[str, Block]:
        """Name all that `restore` needs."""
        return self._blocks(name) | self._folded.matrix.state(name)

    def restore(self, name: str, source: BlockSource) -> None:
        """Take back a `state`."""
        for key, block in self._blocks(name).items():
            source.read_into(key, block)
        self._folded.matrix.restore(name, source)

    def _blocks(self, name: str) -> dict[str, Block]:
        first, size = self._folded.matrix.rows.start, self._channel.size
        return {
            f"{name}_window": Block.along(self._window, 1, first, size),
            f"{name}_response": Block.along(self._response, 0, first, size),
        }


@kernel
def _project_others(window: np.ndarray, slot: int, probe: np.ndarray, overlaps: np.ndarray) -> None:
    """Multiply the transpose of each term but that of `slot` with W, as real matrices."""
    for other in range(ORDER):
        term = real_rows(window[(slot + 1 + other) % WINDOW])
        gemm(1, term, TRANSPOSED, real_rows(probe), PLAIN, 0, overlaps[other])


@kernel
def _add_others(
    window: np.ndarray,
    slot: int,
    amplitudes: np.ndarray,
    overlaps: np.ndarray,
    sums: np.ndarray,
    response: np.ndarray,
) -> None:
    """Add E g S + X g G of each term but that of `slot` to `sums`, and store that as sign Y."""
    reals, width = len(sums), amplitudes.shape[1]
    # Backwards, to begin with the terms that are still in the cache.
    for other in range(ORDER - 1, -1, -1):
        index, both = (slot + 1 + other) % WINDOW, overlaps[other]
        for row in range(reals):
            g = amplitudes[index, row * width // reals]
            for x in range(reals):
                both[row, x], both[reals + row, x] = g * both[reals + row, x], g * both[row, x]
        gemm(1, both, TRANSPOSED, real_rows(window[index]), TRANSPOSED, 1, sums)
    transpose(sums, real_rows(response), len(response))


@kernel
def _solve_real_newest(amplitudes: np.ndarray, overlaps: np.ndarray) -> None:
    """Do `_solve_complex_newest` for a real channel, in which G vanishes."""
    width = len(amplitudes)
    for y in range(width):
        for x in range(width):
            overlaps[y, x], overlaps[width + y, x] = amplitudes[y] * overlaps[width + y, x], 0


@kernel
def _solve_complex_newest(amplitudes: np.ndarray, overlaps: np.ndarray) -> None:
    """Replace G and S' of the newest term by the matrix that turns it into its part of sign Y.

    The term holds X', which lacks that part: X = X' + E g S + X g G. So its overlap obeys
    S = S' + S† g G + G† g S. At equal times G is diagonal, and both equations are solved
    element by element.
    """
    width = len(amplitudes)
    complexify(overlaps)
    both = overlaps.view(np.complex128)[::2]
    known, mixing = both[width:], np.zeros((2 * width, width), np.complex128)
    for y in range(width):
        for x in range(width):
            left, right = amplitudes[y] * both[y, y].conjugate(), amplitudes[x] * both[x, x]
            source = known[x, y].conjugate() * right + left * known[y, x]
            exact = known[y, x] + source * _reciprocal(1 - left - right)
            mixing[y, x] = amplitudes[y] * exact * _reciprocal(1 - right)
        mixing[width + y, y] = _reciprocal(1 - amplitudes[y] * both[y, y]) - 1
    embed(mixing, overlaps)


@kernel
def _reciprocal(value: complex) -> complex:
    """Return 1 / value. Numba's division would raise, on one rank alone, where this gives NaN."""
    return value.conjugate() * (1 / (value.real**2 + value.imag**2))

"""Self-energies that sum a series: the equation that they share, spread over the ranks."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.blas import ADJOINT, PLAIN, TRANSPOSED, gemm, multiply
from mpinegf.numerics.jit import kernel
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.solvers.gkba.adams import WINDOW
from mpinegf.solvers.gkba.channel import Channel
from mpinegf.solvers.gkba.correlations import Needs, Work
from mpinegf.solvers.gkba.pair_matrix import PHASE, PairMatrix
from mpinegf.solvers.gkba.real_products import (
    add_overlaps,
    aligned_zeros,
    embed,
    real_rows,
    transpose,
)

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Ladder:
    """Solves dC/dt = U (E X† + X E†), with X = B + sign Y and Y = C W, in one `Channel`.

    Y feeds back into the terms, so X is not a product of one-particle vectors and has to be
    kept. Each rank owns the same block of rows of K and of every factor. What it needs of other
    rows comes from one rank at a time, so that no factor is ever whole on any rank.
    """

    def __init__(
        self, channel: Channel, comm: "Intracomm", decay: Callable[[float], float]
    ) -> None:
        self._channel, self._comm, self._decay = channel, comm, decay
        self._matrix = PairMatrix(channel.size, (comm.size, 1), comm.rank)
        self._rows = channel.rows(self._matrix.rows)
        self._shares = [share(channel.size, comm.size, rank) for rank in range(comm.size)]
        own, width, dtype = len(self._matrix.rows), channel.width, channel.dtype
        self._complex = dtype is complex
        #: E and X of each term of the window.
        self._window = aligned_zeros((WINDOW, own, 2, width), dtype)
        #: W, and sign Y of the newest term.
        self._probe, self._response = (aligned_zeros((own, 1, width), dtype) for _ in range(2))
        # Room for two factors: of this rank's rows, and of those of any other.
        self._own, self._other = (
            aligned_zeros((2, rows * width), dtype) for rows in (own, len(self._shares[0]))
        )
        # A row of a factor, as real numbers; products come out faster with that axis first.
        self._reals = reals = width * (2 if self._complex else 1)
        self._sums = aligned_zeros((reals, own))
        self._products = aligned_zeros((WINDOW * 2 * reals, reals))
        self._overlaps, self._mixing = aligned_zeros((2, WINDOW * 2 * width, width), dtype)

    @staticmethod
    def needs(channel: Channel, ranks: int) -> Needs:
        """Predict memory and work."""
        size, width, own = channel.size, channel.width, len(share(channel.size, ranks, 0))
        item = np.dtype(channel.dtype).itemsize
        parts = item // 8
        factor, overlaps = own * width * item, 2 * WINDOW * width**2 * item
        whole, product = size * width * item, 2 * parts**2 * width**2
        return Needs(
            memory=8 * own * size + (2 * WINDOW + 7) * factor + (2 + parts) * overlaps,
            checkpoint=8 * size**2 + (2 * WINDOW + 1) * whole,
            window=Work(
                flops=4 * WINDOW * own * product,
                replicated_flops=2 * WINDOW * width * product,
                streamed_bytes=(4 * WINDOW + 16) * factor + 3 * overlaps,
                sent_bytes=overlaps,
                messages=1,
                calls=30,
            ),
            retired=Work(
                flops=2 * parts**2 * own * size * width,
                streamed_bytes=8 * parts * own * size,
                sent_bytes=parts * whole,
                messages=parts * ranks,
                calls=8 * ranks,
            ),
            retire=Work(
                flops=4 * parts * own * size * width,
                streamed_bytes=16 * own * size + 8 * factor,
                sent_bytes=2 * whole,
                messages=ranks,
                calls=6 * ranks,
            ),
        )

    def add_collision(
        self, slot: int, time: float, amplitudes: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        """Solve for the term of `slot`, and add what this rank's rows contribute to Z."""
        channel, products = self._channel, self._products
        channel.probe(self._rows, vectors, self._probe)
        self._apply_matrix(time)
        self.revise(slot, vectors)
        _project(self._window, self._probe, products)
        if self._complex:
            self._mixing.fill(0)
            add_overlaps(1 + 0j, products, self._mixing)
        self._comm.Allreduce(self._mixing if self._complex else products, self._overlaps)
        feedback = _mix(self._overlaps, channel.sign * amplitudes, slot, self._mixing)
        if self._complex:
            embed(self._mixing, products)
        # W is no longer needed, and its room takes what the window adds.
        _combine(self._window, products if self._complex else self._mixing, self._sums, self._probe)
        _complete(self._probe, feedback, self._window[slot], self._response)
        channel.add_collision(self._rows, self._response, vectors, out)

    def revise(self, slot: int, vectors: np.ndarray) -> None:
        """Set E and X of a slot from the frame and the last Y."""
        self._channel.factors(self._rows, vectors, self._response, self._window[slot])

    def retire(self, slot: int, time: float, amplitude: float) -> None:
        """Fold the term of a slot into K."""
        matrix, term = self._matrix, self._window[slot]
        kept = 1.0 if matrix.time is None else self._decay(time - matrix.time)
        matrix.time = time
        scale = amplitude * (2 * PHASE.conjugate() if self._complex else 1)
        np.multiply(term[:, ::-1], scale, out=self._own.reshape(term.shape))
        left = _matrix(self._own, len(term), 2 * self._reals)
        for owner, rows in enumerate(self._shares):
            right = _matrix(
                term if owner == self._comm.rank else self._other, len(rows), left.shape[1]
            )
            self._comm.Bcast(right, owner)
            multiply(
                1.0, left, PLAIN, right, TRANSPOSED, kept, matrix.tile[:, rows.start : rows.stop]
            )

    def state(self, name: str) -> dict[str, Block]:
        """Name all that `restore` needs."""
        blocks = {f"{name}_{key}": block for key, block in self._blocks().items()}
        return blocks | self._matrix.state(name)

    def restore(self, name: str, source: BlockSource) -> None:
        """Take back a `state`."""
        for key, block in self._blocks().items():
            source.read_into(f"{name}_{key}", block)
        self._matrix.restore(name, source)

    def _blocks(self) -> dict[str, Block]:
        first, size = self._matrix.rows.start, self._channel.size
        return {
            "window": Block.along(self._window, 1, first, size),
            "response": Block.along(self._response, 0, first, size),
        }

    def _apply_matrix(self, time: float) -> None:
        """Set the response to sign C W for the folded terms. A real C is K itself."""
        matrix, comm, probe, sums = self._matrix, self._comm, self._probe, self._sums
        if matrix.time is None:
            self._response.fill(0)
            return
        scale = self._channel.sign * self._decay(time - matrix.time)
        own, reals = len(probe), self._reals
        turned, received = _matrix(self._own[0], own, reals), _matrix(self._own[1], reals, own)
        if self._complex:
            np.multiply(probe.ravel(), PHASE.conjugate(), out=self._own[0])
        for owner, rows in enumerate(self._shares):
            strip = matrix.tile[:, rows.start : rows.stop]
            if owner == comm.rank:
                np.multiply(
                    probe.ravel(), PHASE if self._complex else 1, out=self._other[0, : probe.size]
                )
            other = _matrix(self._other[0], len(rows), reals)
            comm.Bcast(other, owner)
            multiply(scale, other, TRANSPOSED, strip, TRANSPOSED, float(owner > 0), sums)
            if self._complex:
                theirs = _matrix(self._other[1], reals, len(rows))
                multiply(scale, turned, TRANSPOSED, strip, PLAIN, 0.0, theirs)
                comm.Reduce(theirs, received if owner == comm.rank else None, root=owner)
        if self._complex:
            sums += received
        transpose(sums, _matrix(self._response, own, reals), own)


def _matrix(array: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """View the beginning of a contiguous array as a real matrix."""
    return np.ndarray((rows, columns), float, array)


@kernel
def _project(window: np.ndarray, probe: np.ndarray, products: np.ndarray) -> None:
    """Multiply each term's transpose with W, as real matrices."""
    height = len(products) // WINDOW
    for term in range(WINDOW):
        out = products[term * height : (term + 1) * height]
        gemm(1, real_rows(window[term]), TRANSPOSED, real_rows(probe), PLAIN, 0, out)


@kernel
def _combine(window: np.ndarray, mixing: np.ndarray, sums: np.ndarray, out: np.ndarray) -> None:
    """Set `out` to the sum of each term times its rows of `mixing`, as real matrices."""
    height = len(mixing) // WINDOW
    for term in range(WINDOW):
        rows = mixing[term * height : (term + 1) * height]
        gemm(1, rows, TRANSPOSED, real_rows(window[term]), TRANSPOSED, min(term, 1), sums)
    transpose(sums, real_rows(out), len(out))


@kernel
def _mix(overlaps: np.ndarray, amplitudes: np.ndarray, slot: int, mixing: np.ndarray) -> np.ndarray:
    """Set the matrix by which the window is multiplied to give its part of sign Y.

    A term adds g (E S + X G), with g its signed amplitude, S = X† W and G = E† W. The newest
    X is itself what is being completed, so its S obeys S = S' + g (S† G + G† S), where S' holds
    all else. At equal times G is diagonal, which solves this element by element. Its part
    g X G is left to the caller, for whom the diagonal of g G is returned.
    """
    width = overlaps.shape[1]
    for term in range(WINDOW):
        weight = 0.0 if term == slot else amplitudes[term]
        first = 2 * term * width
        for row in range(first, first + width):
            for x in range(width):
                mixing[row, x] = weight * overlaps[row + width, x]
                mixing[row + width, x] = weight * overlaps[row, x]
    first, weight = 2 * slot * width, amplitudes[slot]
    known = overlaps[first + width : first + 2 * width].copy()
    gemm(1, mixing, ADJOINT, overlaps, PLAIN, 1, known)
    feedback = np.empty(width, overlaps.dtype)
    for x in range(width):
        feedback[x] = weight * overlaps[first + x, x]
    for y in range(width):
        for x in range(width):
            left, right = feedback[y].conjugate(), feedback[x]
            source = known[x, y].conjugate() * right + left * known[y, x]
            mixing[first + y, x] = weight * (known[y, x] + source / (1 - left - right))
    return feedback


@kernel
def _complete(
    added: np.ndarray, feedback: np.ndarray, term: np.ndarray, response: np.ndarray
) -> None:
    """Solve X = X' + added + X diag(feedback) for the newest term, and update sign Y to match."""
    gain = np.empty_like(feedback)
    for x in range(len(gain)):
        gain[x] = 1 / (1 - feedback[x])
    for row in range(len(term)):
        for x in range(len(gain)):
            before = term[row, 1, x]
            term[row, 1, x] = after = (before + added[row, 0, x]) * gain[x]
            response[row, 0, x] += after - before

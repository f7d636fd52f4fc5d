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
        #: E and X of each term of the window.
        self._window = np.zeros((own, 2 * WINDOW, width), dtype)
        #: W, and sign Y of the newest term.
        self._probe, self._response = np.zeros((2, own, 1, width), dtype)
        self._own = np.zeros((own, 2 * width), dtype)
        self._other = np.zeros(len(self._shares[0]) * 2 * width, dtype)
        self._partial, self._overlaps, self._mixing = np.zeros(
            (3, 2 * WINDOW * width, width), dtype
        )

    @staticmethod
    def needs(channel: Channel, ranks: int) -> Needs:
        """Predict memory and work."""
        size, width, own = channel.size, channel.width, len(share(channel.size, ranks, 0))
        item = np.dtype(channel.dtype).itemsize
        parts = item // 8
        factor, overlaps = own * width * item, 2 * WINDOW * width**2 * item
        whole, product = size * width * item, 2 * parts**2 * width**2
        return Needs(
            memory=8 * own * size + (2 * WINDOW + 6) * factor + 3 * overlaps,
            checkpoint=8 * size**2 + 2 * WINDOW * whole,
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
        channel = self._channel
        window = self._window.reshape(len(self._window), 2 * WINDOW * channel.width)
        probe, response = self._probe[:, 0], self._response[:, 0]
        channel.probe(self._rows, vectors, self._probe)
        self._apply_matrix(time, probe, response)
        self.revise(slot, vectors)
        multiply(1.0, window, ADJOINT, probe, PLAIN, 0.0, self._partial)
        self._comm.Allreduce(self._partial, self._overlaps)
        feedback = _mix(self._overlaps, channel.sign * amplitudes, slot, self._mixing)
        added = probe  # W is no longer needed.
        multiply(1.0, window, PLAIN, self._mixing, PLAIN, 0.0, added)
        _complete(added, feedback, self._window, slot, self._response)
        channel.add_collision(self._rows, self._response, vectors, out)

    def revise(self, slot: int, vectors: np.ndarray) -> None:
        """Set E and X of a slot from the frame and the last Y."""
        self._channel.factors(self._rows, vectors, self._response, self._window, 2 * slot)

    def retire(self, slot: int, time: float, amplitude: float) -> None:
        """Fold the term of a slot into K."""
        matrix, width = self._matrix, self._channel.width
        kept = 1.0 if matrix.time is None else self._decay(time - matrix.time)
        matrix.time = time
        scale = amplitude * (2 * PHASE.conjugate() if self._channel.dtype is complex else 1)
        np.multiply(self._window[:, 2 * slot + 1], scale, out=self._own[:, :width])
        np.multiply(self._window[:, 2 * slot], scale, out=self._own[:, width:])
        for owner, rows in enumerate(self._shares):
            factors = self._other[: len(rows) * 2 * width].reshape(len(rows), 2 * width)
            if owner == self._comm.rank:
                factors.reshape(len(rows), 2, width)[...] = self._window[:, 2 * slot : 2 * slot + 2]
            self._comm.Bcast(factors, owner)
            strip = matrix.tile[:, rows.start : rows.stop]
            multiply(
                1.0, self._own.view(float), PLAIN, factors.view(float), TRANSPOSED, kept, strip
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
        arrays = {"window": self._window, "response": self._response}
        return {key: Block.along(array, 0, first, size) for key, array in arrays.items()}

    def _apply_matrix(self, time: float, probe: np.ndarray, response: np.ndarray) -> None:
        """Set `response` to sign C W for the folded terms. A real C is K itself."""
        matrix, comm, width = self._matrix, self._comm, self._channel.width
        response.fill(0)
        if matrix.time is None:
            return
        scale = self._channel.sign * self._decay(time - matrix.time)
        packed = self._channel.dtype is complex
        turned, received = self._own.reshape(2, *probe.shape)
        if packed:
            np.multiply(probe, PHASE.conjugate(), out=turned)
        for owner, rows in enumerate(self._shares):
            other = self._other[: len(rows) * width].reshape(len(rows), width)
            strip = matrix.tile[:, rows.start : rows.stop]
            if owner == comm.rank:
                np.multiply(probe, PHASE if packed else 1, out=other)
            comm.Bcast(other, owner)
            multiply(scale, strip, PLAIN, other.view(float), PLAIN, 1.0, response.view(float))
            if packed:
                multiply(
                    scale, strip, TRANSPOSED, turned.view(float), PLAIN, 0.0, other.view(float)
                )
                comm.Reduce(other, received if owner == comm.rank else None, root=owner)
        if packed:
            response += received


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
    added: np.ndarray, feedback: np.ndarray, window: np.ndarray, slot: int, response: np.ndarray
) -> None:
    """Solve X = X' + added + X diag(feedback) for the newest term, and update sign Y to match."""
    gain = 1 / (1 - feedback)
    for row in range(len(added)):
        for x in range(len(gain)):
            before = window[row, 2 * slot + 1, x]
            window[row, 2 * slot + 1, x] = after = (before + added[row, x]) * gain[x]
            response[row, 0, x] += after - before

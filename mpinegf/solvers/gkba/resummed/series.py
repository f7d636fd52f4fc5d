"""The equation shared by all self-energies that sum a series."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.blas import PLAIN, TRANSPOSED
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.parts import inlined
from mpinegf.numerics.products import product
from mpinegf.numerics.real_products import complexify, embed
from mpinegf.numerics.views import clear, real_rows, span
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.pairs.series import FoldedSeries
from mpinegf.solvers.gkba.pairs.sites import SitePairs
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.stepping.adams import ORDER, WINDOW, Tally

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Series:
    """Solves dC/dt = E U X† + X U E†, with X = B + sign Y and Y = C W, in one `Channel`.

    Y feeds back into the terms, so X is not a product of one-particle vectors and has to be
    kept. A term of the window adds E g S + X g G to Y, where g holds its amplitudes, and
    S = X† W and G = E† W are its overlaps with the present.
    """

    def __init__(
        self, channel: Channel, choices: Choices, comm: "Intracomm", decay: Callable[[float], float]
    ) -> None:
        self._channel, self._folded = channel, FoldedSeries(channel, choices, comm, decay)
        self._comm = comm
        (self._own,) = self._folded.matrix.rows
        self._rows = channel.rows(self._own)
        own, width, reals = len(self._own), channel.width, channel.reals
        #: E and X of each term of the window.
        self._window = aligned_zeros((WINDOW, own, 2, width), channel.dtype)
        #: W, and sign Y of the newest term.
        self._present, self._response = (
            aligned_zeros((own, 1, width), channel.dtype) for _ in range(2)
        )
        #: G and S of the other terms, and last those of the newest, as real matrices.
        self._overlaps = aligned_zeros((WINDOW, 2 * reals, reals))
        if channel.is_complex:
            self._newest = (
                self._overlaps[ORDER].view(complex)[::2],
                np.zeros((2 * width, width), complex),
            )
        #: The site that each column of a factor stands for, and how many like it there are.
        symmetry, orbits = choices.symmetry, channel.orbits
        self._columns = symmetry.representatives[orbits], symmetry.orbit_sizes[orbits].astype(float)
        #: For each slot, all the others and then itself.
        self._slots = (np.arange(WINDOW)[:, None] + np.arange(1, WINDOW + 1)) % WINDOW

    @staticmethod
    def cost(channel: Channel, choices: Choices, ranks: int, tally: Tally) -> Cost:
        """Predict memory and work."""
        own, reals = len(share(channel.size, ranks, 0)), channel.reals
        factor, overlaps = 8 * own * reals, 16 * WINDOW * reals**2
        collision = Work(
            flops=8 * WINDOW * own * reals**2,
            streamed_bytes=(4 * WINDOW + 16) * factor + 3 * overlaps,
            sent_bytes=overlaps,
            messages=2,
            calls=30,
        )
        return FoldedSeries.cost(channel, choices, ranks, tally) + Cost(
            memory=(2 * WINDOW + 5) * factor + overlaps + channel.room(own),
            checkpoint=(2 * WINDOW + 1) * 8 * channel.size * reals,
            work=tally.collisions * collision,
        )

    def add_collision(
        self, slot: int, time: float, amplitudes: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        """Solve for Y with the frame's state in `slot`, and add this rank's part of Z."""
        channel, window, present, response = (
            self._channel,
            self._window,
            self._present,
            self._response,
        )
        others, newest, slots = (
            self._overlaps[:ORDER],
            self._overlaps[ORDER],
            self._slots[slot, :ORDER],
        )
        signed = channel.sign * amplitudes
        channel.set_present(self._rows, vectors, present)
        self._folded.apply(time, channel.sign, present, response[:, 0].view(float))
        _project(window, slots, present, others)
        add_up(self._comm, others)
        if channel.is_complex:
            complexify(others.reshape(-1, channel.reals))
        _add_terms(window, slots, self._weighted(others, signed.take(slots, 0)), response)

        self.revise(slot, vectors)
        _project(window, self._slots[slot, ORDER:], present, self._overlaps[ORDER:])
        add_up(self._comm, newest)
        if channel.is_complex:
            _solve_newest(self._diagonal(signed[slot]), newest, *self._newest)
        elif channel.is_paired:
            _solve_paired(self._diagonal(signed[slot]), newest)
        else:  # G vanishes, so the term adds E g S.
            newest = self._weighted(newest[None], signed[slot, None])[0, channel.width :]
        _add_product(window[slot], newest, response)
        channel.add_collision(self._rows, self._coupled(response), vectors, out)

    def projected(self, time: float, amplitudes: np.ndarray, vectors: np.ndarray) -> np.ndarray:
        """Return Wᵀ C W of a real channel, with the terms of the window as they are."""
        channel, present, overlaps = self._channel, self._present, self._overlaps
        channel.set_present(self._rows, vectors, present)
        applied = np.empty((len(present), channel.reals))
        self._folded.apply(time, 1.0, present, applied)
        folded = applied.T @ present[:, 0]
        _project(self._window, np.arange(WINDOW), present, overlaps)
        for array in folded, overlaps:
            add_up(self._comm, array)
        weighted = self._weighted(overlaps, amplitudes)
        half = np.einsum("tyi,tyj->ij", overlaps[:, : channel.width], weighted[:, channel.width :])
        return folded + half + half.T

    def cumulants(
        self, time: float, amplitudes: np.ndarray, left: np.ndarray, right: np.ndarray
    ) -> np.ndarray:
        """Return W† C W for the `SitePairs` of two matrices, with the window as it is."""
        channel = self._channel
        site_pairs = SitePairs(channel.space, left, right, held=not channel.is_complex)
        columns = channel.rows(range(channel.size))
        pairs, columns = (channel.orbitals(each) for each in (self._rows, columns))
        total = self._folded.at_sites(time, site_pairs, pairs, columns)
        add_up(self._comm, total)
        for term, weights in zip(self._window, self._diagonal(amplitudes), strict=True):
            for batch in site_pairs.batches(channel.width):
                both = np.array(
                    [
                        site_pairs.overlaps(pairs, each.T[batch].conj())
                        for each in term.swapaxes(0, 1)
                    ]
                )
                add_up(self._comm, both)
                total += 2 * np.tensordot(weights[batch], both[0].conj() * both[1], 1).real
        return total

    def revise(self, slot: int, vectors: np.ndarray) -> None:
        """Set E and X of a slot from the frame and the last Y."""
        self._channel.factors(self._rows, vectors, self._response, self._window[slot])

    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        """Fold the term of a slot."""
        self._folded.fold(
            self._scaled_term(self._window[slot], amplitudes), self._window[slot], time
        )

    def state(self, name: str) -> dict[str, Block]:
        """Name all that `restore` needs."""
        return self._blocks(name) | self._folded.matrix.state(name)

    def restore(self, name: str, source: BlockSource) -> None:
        """Take back a `state`."""
        for key, block in self._blocks(name).items():
            source.read_into(key, block)
        self._folded.matrix.restore(name, source)

    def _blocks(self, name: str) -> dict[str, Block]:
        first, size = self._own.start, self._channel.size
        return {
            f"{name}_window": Block.along(self._window, 1, first, size),
            f"{name}_response": Block.along(self._response, 0, first, size),
        }

    def _diagonal(self, amplitudes: np.ndarray) -> np.ndarray:
        """Return the diagonal of g, for any number of rows of amplitudes."""
        return amplitudes.take(self._columns[0], axis=-1) * self._columns[1]

    def _weighted(self, overlaps: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Return g G and g S, given G and S of some terms as real matrices, which it may change."""
        _weigh_rows(overlaps, amplitudes, *self._columns)
        return overlaps

    def _scaled_term(self, term: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """Return X g and E g."""
        out = np.empty_like(term)
        _weigh_columns(
            term.view(float),
            self._diagonal(amplitudes).repeat(self._channel.reals // self._channel.width),
            out.view(float),
        )
        return out

    def _coupled(self, response: np.ndarray) -> np.ndarray:
        """Return the Y from which Z is summed. An on-site Z leaves out the factor U."""
        return response


@kernel
def _weigh_rows(
    overlaps: np.ndarray, amplitudes: np.ndarray, sites: np.ndarray, weights: np.ndarray
) -> None:
    rows = overlaps.shape[2] // len(sites)  # Those of a site: two if the factors are complex.
    for term in range(len(overlaps)):
        for part in range(2):
            for x in range(len(sites)):
                factor = amplitudes[term, sites[x]] * weights[x]
                first = (part * len(sites) + x) * rows
                for row in range(first, first + rows):
                    for column in range(overlaps.shape[2]):
                        overlaps[term, row, column] *= factor


@kernel
def _weigh_columns(term: np.ndarray, factors: np.ndarray, out: np.ndarray) -> None:
    for row in range(len(term)):
        for part in range(2):
            for index in range(len(factors)):
                out[row, 1 - part, index] = factors[index] * term[row, part, index]


@kernel
def _project(window: np.ndarray, slots: np.ndarray, present: np.ndarray, out: np.ndarray) -> None:
    """Multiply the transposes of some terms with W, as real matrices."""
    for index, slot in enumerate(slots):
        product(1.0, real_rows(window[slot]), TRANSPOSED, real_rows(present), 0.0, out[index])


@kernel
def _add_terms(
    window: np.ndarray, slots: np.ndarray, weighted: np.ndarray, out: np.ndarray
) -> None:
    """Add E g S + X g G of some terms to `out`."""
    reals = weighted.shape[2]
    # Backwards, to begin with the terms that are still in the cache.
    for index in range(len(slots) - 1, -1, -1):
        both = weighted[index]
        for row in range(reals):
            for x in range(reals):
                both[row, x], both[reals + row, x] = both[reals + row, x], both[row, x]
        _add_product(window[slots[index]], both, out)


@kernel
def _add_product(term: np.ndarray, matrix: np.ndarray, out: np.ndarray) -> None:
    """Add a term times a real matrix to `out`. If that is square, it multiplies E alone."""
    product(1.0, real_rows(term)[:, : len(matrix)], PLAIN, matrix, 1.0, real_rows(out))


@kernel
def _solve_newest(
    amplitudes: np.ndarray, overlaps: np.ndarray, both: np.ndarray, mixing: np.ndarray
) -> None:
    """Replace G and S' of the newest term by the matrix that turns it into its part of sign Y.

    The term holds X', which lacks that part: X = X' + E g S + X g G. So its overlap obeys
    S = S' + S† g G + G† g S. At equal times G is diagonal, and both equations are solved
    element by element. `both` views the complex G and S' in `overlaps`. `mixing` is room, and
    is zero but for the elements that are set here.
    """
    width = len(amplitudes)
    complexify(overlaps)
    known = span(both, width, 2 * width)
    for y in range(width):
        for x in range(width):
            left, right = amplitudes[y] * both[y, y].conjugate(), amplitudes[x] * both[x, x]
            source = known[x, y].conjugate() * right + left * known[y, x]
            exact = known[y, x] + source * _reciprocal(1 - left - right)
            mixing[y, x] = amplitudes[y] * exact * _reciprocal(1 - right)
        mixing[width + y, y] = _reciprocal(1 - amplitudes[y] * both[y, y]) - 1
    embed(mixing, overlaps)


@kernel
def _solve_paired(amplitudes: np.ndarray, overlaps: np.ndarray) -> None:
    """Do the same where the columns are paired, and g G consists of blocks [[0, γ], [-γ, 0]].

    S - S' is solved for in blocks of 2 x 2, each column of which is taken as a complex number.
    """
    width = len(amplitudes)
    known, turns = overlaps[width:].copy(), np.empty(width)
    for y in range(0, width, 2):
        turns[y] = amplitudes[y] * (overlaps[y, y + 1] - overlaps[y + 1, y]) / 2
    clear(overlaps)
    for x in range(0, width, 2):
        right, shrunk = turns[x], 1 / (1 + turns[x] ** 2)
        for y in range(0, width, 2):
            first = complex(known[y, x], known[y + 1, x])
            second = complex(known[y, x + 1], known[y + 1, x + 1])
            one = 1j * turns[y] * first - right * complex(known[x + 1, y], known[x + 1, y + 1])
            other = 1j * turns[y] * second + right * complex(known[x, y], known[x, y + 1])
            left = complex(1, -turns[y])
            inverse = _reciprocal(left * left + right * right)
            first += (left * one - right * other) * inverse
            second += (left * other + right * one) * inverse
            for column, value in (x, first - right * second), (x + 1, second + right * first):
                overlaps[y, column] = amplitudes[y] * shrunk * value.real
                overlaps[y + 1, column] = amplitudes[y] * shrunk * value.imag
        row = width + x
        overlaps[row, x] = overlaps[row + 1, x + 1] = shrunk - 1
        overlaps[row, x + 1], overlaps[row + 1, x] = right * shrunk, -right * shrunk


@inlined
def _reciprocal(value: complex) -> complex:
    """Return 1 / value. Numba's division would raise, on one rank alone, where this gives NaN."""
    return value.conjugate() * (1 / (value.real**2 + value.imag**2))

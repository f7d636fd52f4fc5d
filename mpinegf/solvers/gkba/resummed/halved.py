"""What an exchange of particles and holes makes of a channel.

It permutes the pairs up to signs, by a matrix P with P² = 1. Each factor F of the channel has
F(g x) = P conj(F(x)), so half of the sites stand for all, and the rows are combined in twos:

- A complex channel becomes real under T = PHASE + conj(PHASE) P. The real and the imaginary part
  of T F(x) are then two columns.
- A real channel splits into the parts with P = 1 and with P = -1, each of half the size.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.views import clear
from mpinegf.solvers.gkba.pairs.packing import PHASE
from mpinegf.solvers.gkba.resummed.channel import Channel


class _Rows(NamedTuple):
    """Some rows, each the sum of two `inner` ones.

    Attributes
    ----------
    sources, shares : (rows, 2)
        The numbers of these two among `inner`, and their factors.
    single, double, zeros
        Room for one and for two inner factors, and a response of zero.
    """

    inner: np.ndarray
    sources: np.ndarray
    shares: np.ndarray
    single: np.ndarray
    double: np.ndarray
    zeros: np.ndarray


class Halved(Channel):
    """The real form of a complex channel, or the part of a real one in which P = `parity`."""

    def __init__(self, inner: Channel, parity: int) -> None:
        super().__init__(inner.space, inner.character, is_complex=False)
        self._inner, self._parity, self.sign = inner, parity, inner.sign
        self.width = self.reals = inner.reals
        self.orbits = inner.orbits.repeat(inner.reals // inner.width)
        self.size, self.is_paired = inner.size, inner.is_complex
        if not inner.is_complex:
            self.size = (inner.size + parity * inner.trace()) // 2

    @classmethod
    def parts(cls, channel: Channel) -> list[Channel]:
        """Return the channels that take the place of one."""
        if not channel.space.symmetry.holes:
            return [channel]
        parts = (cls(channel, parity) for parity in ((1,) if channel.is_complex else (1, -1)))
        return [part for part in parts if part.size]

    def room(self, rows: int) -> int:
        return 32 * min(2 * rows, self._inner.size) * self.reals

    def rows(self, indices: range) -> _Rows:
        inner, (images, signs) = self._inner, self._inner.images()
        numbers = np.arange(inner.size)
        if inner.is_complex:
            shares = np.column_stack([np.full(inner.size, PHASE), PHASE.conjugate() * signs])
        else:
            alone, signs = images == numbers, self._parity * signs
            shares = (np.where(alone, 0.5, 0.5**0.5) * [np.ones(inner.size), signs]).T
            numbers = numbers[(numbers < images) | alone & (signs > 0)]
        own = numbers[indices.start : indices.stop]
        needed, sources = np.unique(np.column_stack([own, images[own]]), return_inverse=True)
        rooms = (aligned_zeros((len(needed), n, inner.width), inner.dtype) for n in (1, 2, 1))
        described = inner.rows(range(inner.size))[needed]
        return _Rows(described, sources.reshape(-1, 2), shares[own].copy(), *rooms)

    def set_present(self, rows: _Rows, vectors: np.ndarray, out: np.ndarray) -> None:
        self._inner.set_present(rows.inner, vectors, rows.single)
        _combine(rows.sources, rows.shares, rows.single, out.view(rows.single.dtype))

    def factors(
        self, rows: _Rows, vectors: np.ndarray, response: np.ndarray, out: np.ndarray
    ) -> None:
        self._inner.factors(rows.inner, vectors, rows.zeros, rows.double)
        _combine(rows.sources, rows.shares, rows.double, out.view(rows.double.dtype))
        out[:, 1] += response[:, 0]

    def add_collision(
        self, rows: _Rows, response: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        _separate(rows.sources, rows.shares, response.view(rows.single.dtype), rows.single)
        self._inner.add_collision(rows.inner, rows.single, vectors, out)


@kernel
def _combine(sources: np.ndarray, shares: np.ndarray, inner: np.ndarray, out: np.ndarray) -> None:
    for m in range(len(out)):
        first, second, one, other = sources[m, 0], sources[m, 1], shares[m, 0], shares[m, 1]
        for part in range(out.shape[1]):
            for x in range(out.shape[2]):
                out[m, part, x] = one * inner[first, part, x] + other * inner[second, part, x]


@kernel
def _separate(sources: np.ndarray, shares: np.ndarray, values: np.ndarray, out: np.ndarray) -> None:
    """Apply the adjoint of `_combine`."""
    clear(out)
    for m in range(len(values)):
        for side in range(2):
            row, share = sources[m, side], shares[m, side].conjugate()
            for x in range(out.shape[2]):
                out[row, 0, x] += share * values[m, 0, x]

"""The channel of density fluctuations, in which the pair correlation is real."""

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.solvers.gkba.channel import Channel
from mpinegf.solvers.gkba.frame import EMPTY, FILLED, ORBITALS


class Fluctuations(Channel):
    """Pairs of a particle and a hole of the same spin.

    W = q ⊗ conj(q), A = α ⊗ conj(β) and B = β ⊗ conj(α). Every column of W, E and (A + B) / 2
    is a Hermitian matrix in the pair (a, b), and is held as its real plus its imaginary part.

    With two spins there is a block of rows for each, and a block of columns. A vertex joins
    opposite spins, so E fills the diagonal blocks and W and B the other two.
    """

    dtype = float

    def __init__(self, spins: int, sites: int, sign: float) -> None:
        self._shape = (spins, sites, sites)
        self.size, self.width, self.sign = spins * sites**2, spins * sites, sign

    def rows(self, indices: range) -> np.ndarray:
        index = np.arange(indices.start, indices.stop)
        return np.stack(np.unravel_index(index, self._shape), axis=1)

    def probe(self, rows: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        out.fill(0)
        _probe(rows, vectors[ORBITALS], out)

    def factors(
        self, rows: np.ndarray, vectors: np.ndarray, response: np.ndarray, out: np.ndarray
    ) -> None:
        _factors(rows, vectors[EMPTY], vectors[FILLED], response, out)

    def add_collision(
        self, rows: np.ndarray, response: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        _add_collision(rows, self.sign, response, vectors[ORBITALS], out)


@kernel
def _probe(rows: np.ndarray, q: np.ndarray, out: np.ndarray) -> None:
    spins, sites, _ = q.shape
    for m in range(len(rows)):
        spin, a, b = rows[m, 0], rows[m, 1], rows[m, 2]
        opposite = out[m, 0, (spins - 1 - spin) * sites :]
        for x in range(sites):
            value = q[spin, a, x] * q[spin, b, x].conjugate()
            opposite[x] = value.real + value.imag


@kernel
def _factors(
    rows: np.ndarray, empty: np.ndarray, filled: np.ndarray, response: np.ndarray, out: np.ndarray
) -> None:
    spins, sites, _ = empty.shape
    for m in range(len(rows)):
        for column in range(spins * sites):
            out[m, 0, column], out[m, 1, column] = 0, response[m, 0, column]
        spin, a, b = rows[m, 0], rows[m, 1], rows[m, 2]
        same = out[m, 0, spin * sites :]
        opposite = out[m, 1, (spins - 1 - spin) * sites :]
        for x in range(sites):
            into = empty[spin, a, x] * filled[spin, b, x].conjugate()
            out_of = filled[spin, a, x] * empty[spin, b, x].conjugate()
            difference, total = into - out_of, into + out_of
            same[x] = difference.imag - difference.real
            opposite[x] += (total.real + total.imag) / 2


@kernel
def _add_collision(
    rows: np.ndarray, sign: float, response: np.ndarray, q: np.ndarray, out: np.ndarray
) -> None:
    """Add Σ_b Y[a, b] q[b] to Z[a], where Y[a, b] = ((1 + i) y[a, b] + (1 - i) y[b, a]) / 2."""
    sites = q.shape[1]
    phase = sign * (1 + 1j) / 2
    for m in range(len(rows)):
        spin, a, b = rows[m, 0], rows[m, 1], rows[m, 2]
        y = response[m, 0, spin * sites :]
        for x in range(sites):
            out[spin, a, x] += phase * y[x] * q[spin, b, x]
        for x in range(sites):
            out[spin, b, x] += phase.conjugate() * y[x] * q[spin, a, x]

"""The channel of density fluctuations, in which the pair correlation is real."""

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.jit import kernel
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.stepping.frame import EMPTY, FILLED, ORBITALS


class Fluctuations(Channel):
    """Pairs of a particle and a hole of the same spin.

    W = q ⊗ conj(q), A = α ⊗ conj(β) and B = β ⊗ conj(α). Every column of W, E and (A + B) / 2
    is a Hermitian matrix in the pair (a, b), and is held as its real plus its imaginary part.

    With two sectors there is a block of rows for each, and a block of columns. A vertex joins
    opposite spins, so E fills the diagonal blocks and W and B the other two.
    """

    is_complex = False

    def __init__(self, sectors: Sectors, sign: float) -> None:
        self._sectors, self.sites, self.sign = sectors, sectors.size, sign
        self.width = sectors.total * sectors.size
        self.size = self.width * sectors.size

    def rows(self, indices: range) -> np.ndarray:
        """Return the sector, the two orbitals and the partner sector of each row."""
        index = np.arange(indices.start, indices.stop)
        sector, a, b = np.unravel_index(index, self._sectors.matrices)
        return np.stack([sector, a, b, np.take(self._sectors.partners, sector)], axis=1)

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
    sites = q.shape[1]
    for m in range(len(rows)):
        sector, a, b = rows[m, 0], rows[m, 1], rows[m, 2]
        opposite = out[m, 0, rows[m, 3] * sites :]
        for x in range(sites):
            value = q[sector, a, x] * q[sector, b, x].conjugate()
            opposite[x] = value.real + value.imag


@kernel
def _factors(
    rows: np.ndarray, empty: np.ndarray, filled: np.ndarray, response: np.ndarray, out: np.ndarray
) -> None:
    sectors, sites, _ = empty.shape
    for m in range(len(rows)):
        for column in range(sectors * sites):
            out[m, 0, column], out[m, 1, column] = 0, response[m, 0, column]
        sector, a, b = rows[m, 0], rows[m, 1], rows[m, 2]
        same = out[m, 0, sector * sites :]
        opposite = out[m, 1, rows[m, 3] * sites :]
        for x in range(sites):
            into = empty[sector, a, x] * filled[sector, b, x].conjugate()
            out_of = filled[sector, a, x] * empty[sector, b, x].conjugate()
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
        sector, a, b = rows[m, 0], rows[m, 1], rows[m, 2]
        y = response[m, 0, sector * sites :]
        for x in range(sites):
            out[sector, a, x] += phase * y[x] * q[sector, b, x]
        for x in range(sites):
            out[sector, b, x] += phase.conjugate() * y[x] * q[sector, a, x]

"""The channel of density fluctuations, in which the pair correlation is real."""

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.jit import kernel
from mpinegf.solvers.gkba.pairs.real_products import scaled
from mpinegf.solvers.gkba.pairs.space import PairSpace
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.stepping.mean_field import EMPTY, FILLED, ORBITALS


class Fluctuations(Channel):
    """Pairs of a particle and a hole of the same spin.

    W = q ⊗ conj(q), A = α ⊗ conj(β) and B = β ⊗ conj(α). Every column of W, E and (A + B) / 2
    is a Hermitian matrix in the pair (a, b), and is held as its real plus its imaginary part.
    Only a symmetry with complex characters needs complex factors, since it parts (a, b) and (b, a).

    With two sectors there is a block of rows for each, and a block of columns. A vertex joins
    opposite spins, so E fills the diagonal blocks and W and B the other two.

    Parameters
    ----------
    share
        The weight of this channel in Z.
    """

    def __init__(
        self, sectors: Sectors, space: PairSpace, character: int, sign: float, share: float
    ) -> None:
        super().__init__(space, character, sectors.total)
        self._sectors, self.sign, self._share = sectors, sign, share
        self.is_complex = not space.symmetry.is_real

    @classmethod
    def blocks(
        cls, sectors: Sectors, symmetry: Symmetry, sign: float, share: float = 1.0
    ) -> list[Channel]:
        """Return one channel for each block."""
        space = PairSpace(symmetry, hole=True)
        return [cls(sectors, space, character, sign, share) for character in space.sizes]

    def rows(self, indices: range) -> np.ndarray:
        """Return the sector, the two orbitals and the partner sector of each row."""
        pairs = super().rows(range(self.space.sizes[self.character]))
        sector, index = np.divmod(np.arange(indices.start, indices.stop), len(pairs))
        return np.column_stack([sector, pairs[index], np.take(self._sectors.partners, sector)])

    def orbitals(self, rows: np.ndarray) -> np.ndarray:
        return rows[:, 1:3]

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
        add = _add_complex_collision if self.is_complex else _add_real_collision
        add(rows, self.sign * self._share, response, vectors[ORBITALS], out)


@kernel
def _held(value: complex, like: complex) -> complex:
    """Return an element of a Hermitian matrix as it is held among numbers like the second."""
    if isinstance(like, float):
        return value.real + value.imag
    return value


@kernel
def _probe(rows: np.ndarray, q: np.ndarray, out: np.ndarray) -> None:
    sites = q.shape[2]
    for m in range(len(rows)):
        sector, a, b, partner = rows[m]
        opposite = out[m, 0, partner * sites :]
        for x in range(sites):
            opposite[x] = _held(q[sector, a, x] * q[sector, b, x].conjugate(), opposite[x])


@kernel
def _factors(
    rows: np.ndarray, empty: np.ndarray, filled: np.ndarray, response: np.ndarray, out: np.ndarray
) -> None:
    sectors, _, sites = empty.shape
    for m in range(len(rows)):
        for column in range(sectors * sites):
            out[m, 0, column], out[m, 1, column] = 0, response[m, 0, column]
        sector, a, b, partner = rows[m]
        same, opposite = out[m, 0, sector * sites :], out[m, 1, partner * sites :]
        for x in range(sites):
            into = empty[sector, a, x] * filled[sector, b, x].conjugate()
            out_of = filled[sector, a, x] * empty[sector, b, x].conjugate()
            difference = into - out_of
            same[x] = _held(complex(difference.imag, -difference.real), same[x])
            opposite[x] += _held(scaled(0.5, into + out_of), same[x])


@kernel
def _add_complex_collision(
    rows: np.ndarray, scale: float, response: np.ndarray, q: np.ndarray, out: np.ndarray
) -> None:
    """Add Σ_b Y[a, b] q[b] to Z[a]."""
    sites = q.shape[2]
    for m in range(len(rows)):
        sector, a, b, _ = rows[m]
        y = response[m, 0, sector * sites :]
        for x in range(sites):
            out[sector, a, x] += scaled(scale, y[x]) * q[sector, b, x]


@kernel
def _add_real_collision(
    rows: np.ndarray, scale: float, response: np.ndarray, q: np.ndarray, out: np.ndarray
) -> None:
    """Do the same with Y[a, b] = ((1 + i) y[a, b] + (1 - i) y[b, a]) / 2."""
    sites, phase = q.shape[2], scale * (1 + 1j) / 2
    for m in range(len(rows)):
        sector, a, b, _ = rows[m]
        y = response[m, 0, sector * sites :]
        for x in range(sites):
            out[sector, a, x] += phase * y[x] * q[sector, b, x]
        for x in range(sites):
            out[sector, b, x] += phase.conjugate() * y[x] * q[sector, a, x]

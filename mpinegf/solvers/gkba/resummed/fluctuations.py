"""The channel of density fluctuations, in which the pair correlation is real."""

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.parts import inlined
from mpinegf.numerics.real_products import scaled
from mpinegf.numerics.views import span
from mpinegf.solvers.gkba.pairs.packing import held, unpacked
from mpinegf.solvers.gkba.pairs.space import PairSpace
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.stepping.mean_field import EMPTY, FILLED, ORBITALS


class Fluctuations(Channel):
    """Pairs of a particle and a hole of the same spin.

    W = q ⊗ conj(q), A = α ⊗ conj(β) and B = β ⊗ conj(α). Every column of W, E and (A + B) / 2
    is a Hermitian matrix in the pair (a, b), and is `held` as a real one.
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
        super().__init__(space, character, sectors.total, not space.symmetry.is_real)
        self._sectors, self.sign, self._share = sectors, sign, share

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

    def images(self) -> tuple[np.ndarray, np.ndarray]:
        images, signs = self.space.images(self.character, swapped=True)
        starts = len(images) * np.arange(self._sectors.total)
        return np.add.outer(starts, images).ravel(), np.tile(signs, len(starts))

    def trace(self) -> int:
        symmetry = self.space.symmetry
        (orbitals, signs), characters = symmetry.hole_orbitals, symmetry.character_of
        within = symmetry.combined(characters, characters[orbitals], True) == self.character
        return self._sectors.total * round(within @ (signs * signs[orbitals]))

    def set_present(self, rows: np.ndarray, vectors: np.ndarray, out: np.ndarray) -> None:
        out.fill(0)
        _present(rows, vectors[ORBITALS], out)

    def factors(
        self, rows: np.ndarray, vectors: np.ndarray, response: np.ndarray, out: np.ndarray
    ) -> None:
        _factors(rows, vectors[EMPTY], vectors[FILLED], response, out)

    def add_collision(
        self, rows: np.ndarray, response: np.ndarray, vectors: np.ndarray, out: np.ndarray
    ) -> None:
        add = _add_complex_collision if self.is_complex else _add_real_collision
        add(rows, self.sign * self._share, response, vectors[ORBITALS], out)


@inlined
def _row(rows: np.ndarray, m: int) -> tuple[int, int, int, int]:
    return rows[m, 0], rows[m, 1], rows[m, 2], rows[m, 3]


@inlined
def _block(row: np.ndarray, sector: int, sites: int) -> np.ndarray:
    """View the columns of a sector."""
    return span(row, sector * sites, len(row))


@kernel
def _present(rows: np.ndarray, q: np.ndarray, out: np.ndarray) -> None:
    sites = q.shape[2]
    for m in range(len(rows)):
        sector, a, b, partner = _row(rows, m)
        opposite = _block(out[m, 0], partner, sites)
        for x in range(sites):
            opposite[x] = held(q[sector, a, x] * q[sector, b, x].conjugate(), opposite[x])


@kernel
def _factors(
    rows: np.ndarray, empty: np.ndarray, filled: np.ndarray, response: np.ndarray, out: np.ndarray
) -> None:
    sectors, _, sites = empty.shape
    for m in range(len(rows)):
        for column in range(sectors * sites):
            out[m, 0, column], out[m, 1, column] = 0, response[m, 0, column]
        sector, a, b, partner = _row(rows, m)
        same, opposite = _block(out[m, 0], sector, sites), _block(out[m, 1], partner, sites)
        for x in range(sites):
            into = empty[sector, a, x] * filled[sector, b, x].conjugate()
            out_of = filled[sector, a, x] * empty[sector, b, x].conjugate()
            difference = into - out_of
            same[x] = held(complex(difference.imag, -difference.real), same[x])
            opposite[x] += held(scaled(0.5, into + out_of), same[x])


@kernel
def _add_complex_collision(
    rows: np.ndarray, scale: float, response: np.ndarray, q: np.ndarray, out: np.ndarray
) -> None:
    """Add Σ_b Y[a, b] q[b] to Z[a]."""
    sites = q.shape[2]
    for m in range(len(rows)):
        sector, a, b, _ = _row(rows, m)
        y = _block(response[m, 0], sector, sites)
        for x in range(sites):
            out[sector, a, x] += scaled(scale, y[x]) * q[sector, b, x]


@kernel
def _add_real_collision(
    rows: np.ndarray, scale: float, response: np.ndarray, q: np.ndarray, out: np.ndarray
) -> None:
    """Do the same with a Y that is `held` as the real y."""
    sites, phase = q.shape[2], unpacked(scale)
    for m in range(len(rows)):
        sector, a, b, _ = _row(rows, m)
        y = _block(response[m, 0], sector, sites)
        for x in range(sites):
            out[sector, a, x] += phase * y[x] * q[sector, b, x]
        for x in range(sites):
            out[sector, b, x] += phase.conjugate() * y[x] * q[sector, a, x]

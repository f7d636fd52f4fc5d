"""The retired terms of `GeneralSecondBorn`, folded into one real matrix."""

from collections.abc import Callable
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.jit import kernel
from mpinegf.parallel.blocks import share
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.pairs import anchoring
from mpinegf.solvers.gkba.pairs.matrix import (
    PairMatrix,
    Panel,
    apply_exchanged,
    exchanged_side,
    squarest_grid,
    update,
)
from mpinegf.solvers.gkba.pairs.packing import PHASE
from mpinegf.solvers.gkba.stepping.adams import Tally

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class GeneralFoldedTerms:
    """C_ab,cd of all sectors, with rows (s, a, c) and columns (s', b, d) on a grid of ranks.

    In this grouping a term is of low rank, whatever V is. With P_ac,x = α_ax conj(β_cx) and
    P'_ac,x = β_ax conj(α_cx), each summed over the orbitals of a site,

        dC/dt = -i (P V Pᵀ - P' V P'ᵀ).

    Since C_ca,db is the conjugate of C_ac,bd, the real K = Re C + Im C holds it. Exchange swaps
    c and d, and a tile holds both for whole a and b, so ranks need nothing of each other's tiles.
    """

    def __init__(
        self,
        sectors: Sectors,
        sites: int,
        choices: Choices,
        comm: "Intracomm",
        decay: Callable[[float], float],
    ) -> None:
        n, grid = sectors.size, squarest_grid(comm.size)
        self.matrix = PairMatrix([sectors.total * n * n], grid, comm.rank, decay, choices.dtype, n)
        self._sectors, self._choices = sectors, choices
        #: The values of s n + a in the tile, and those of s' n + b.
        self._rows, self._columns = (
            range(edge.start // n, edge.stop // n)
            for (edge,) in (self.matrix.rows, self.matrix.columns)
        )
        #: Operands are built in the same place at every step: fresh pages are slow to get.
        self._room: list[np.ndarray] = [
            np.empty((len(edge) * n, 2, 2, sites), choices.dtype)
            for edge in (self._rows, self._rows, self._columns)
        ]

    @staticmethod
    def cost(sectors: Sectors, sites: int, choices: Choices, ranks: int, tally: Tally) -> Cost:
        """Predict memory and work."""
        n, real = sectors.size, choices.bytes
        rows, columns = (
            n * len(share(sectors.total * n, parts, 0)) for parts in squarest_grid(ranks)
        )
        size, area, edges = sectors.total * n * n, rows * columns, (rows + columns) * sites
        operands = 4 * sites + 2 * sectors.total * n  # For the steps, and for the cumulants.
        product = Work(
            flops=real * area * sites / 2 + 4 * rows * sites**2,
            streamed_bytes=3 * real * area + 100 * edges,
            calls=20,
        )
        folding = Work(
            flops=real * area * sites + 8 * rows * sites**2,
            streamed_bytes=2 * real * area + 200 * edges,
            calls=20,
        )
        return anchoring.cost([size], n, real, ranks, tally.anchors) + Cost(
            memory=real * (area + exchanged_side(n) ** 2 + (2 * rows + columns) * operands),
            checkpoint=real * size**2,
            work=tally.late_collisions * product + tally.retirements * folding,
            summary=f"The pair correlation is a real matrix of {size} x {size}.",
        )

    def fold(self, factors: np.ndarray, time: float, vertex: np.ndarray) -> None:
        """Add a term: α and β, (2, sectors, n, n), and V times the amplitude, (N, N)."""
        scale, (bare, left, right) = -2j * PHASE.conjugate(), self._room
        empty, filled = self._pruned(factors)
        _pair_densities(empty, filled, self._rows.start, scale, bare, 0)
        _pair_densities(filled, empty, self._rows.start, -scale, bare, 1)
        _times_vertex(bare, vertex, left)
        # The real part of x y is the inner product of x and conj y, and conj P_bd is P'_db.
        _pair_densities(empty.conj(), filled.conj(), self._columns.start, 1 + 0j, right, 0)
        _pair_densities(filled.conj(), empty.conj(), self._columns.start, 1 + 0j, right, 1)
        update(self.matrix.tiles, Panel(0, 0), self.matrix.age(time), _flat(left), _flat(right))

    def add_collision(
        self, time: float, q: np.ndarray, vertex: np.ndarray, out: np.ndarray
    ) -> None:
        """Add this rank's part of Z_ax = Σ V_xy (g C_ab,cd - C_ab,dc) conj(q_by) q_cx q_dy.

        g is 2 if one sector stands for both spins, and otherwise 1.
        """
        if self.matrix.is_zero:
            return
        bra = self._pruned(q).conj()
        bare, sums, present = (
            each.ravel()[: each.size // 2].reshape(each[:, :1].shape) for each in self._room
        )
        _pair_densities(bra, bra, self._columns.start, 1 + 0j, present, 0)
        weight = 2 * len(vertex) / (self._sectors.total * self._sectors.size)
        self._apply(time, weight, 1.0, present, bare)
        _times_vertex(bare, vertex, sums)
        _add_contracted(sums, self._rows.start, q, out)

    def cumulants(self, time: float, q: np.ndarray, exchange: float) -> np.ndarray:
        """Return this rank's part of Σ (C_ab,cd - exchange C_ab,dc) conj(q_ai q_bj) q_ci q_dj.

        i and j run over the orbitals of all sectors.
        """
        total, n, _ = q.shape
        bra = np.einsum("st,sai->sati", np.eye(total), self._pruned(q).conj()).reshape(total, n, -1)
        rows, sums, columns = (
            np.empty((len(each), 1, 2, total * n), each.dtype) for each in self._room
        )
        _pair_densities(bra, bra, self._rows.start, 1 + 0j, rows, 0)
        _pair_densities(bra, bra, self._columns.start, 1 + 0j, columns, 0)
        self._apply(time, 1.0, exchange, columns, sums)
        parts = (_flat(rows).T @ _flat(sums)).astype(float).reshape(2, total * n, 2, -1)
        # With s = Wᵀ K W, the cumulant is Re s - Im s.
        return parts[0, :, 0] - parts[1, :, 1] - parts[0, :, 1] - parts[1, :, 0]

    def _apply(
        self, time: float, direct: float, exchange: float, present: np.ndarray, out: np.ndarray
    ) -> None:
        origin = self._sectors.size, self._rows.start, self._columns.start
        weights = self.matrix.remains(time) * direct, self.matrix.remains(time) * exchange
        apply_exchanged(self.matrix.tiles, origin, *weights, _flat(present), _flat(out))

    def _pruned(self, vectors: np.ndarray) -> np.ndarray:
        parts = vectors.view(float)
        return np.where(np.abs(parts) < self._choices.negligible, 0, parts).view(complex)


def _flat(operand: np.ndarray) -> np.ndarray:
    """View an operand as a matrix with one row for each pair."""
    return operand.reshape(-1, prod(operand.shape[1:]))


def _times_vertex(operand: np.ndarray, vertex: np.ndarray, out: np.ndarray) -> None:
    sites = len(vertex)
    np.matmul(operand.reshape(-1, sites), vertex.astype(out.dtype), out=out.reshape(-1, sites))


@kernel
def _pair_densities(
    left: np.ndarray, right: np.ndarray, first: int, scale: complex, out: np.ndarray, factor: int
) -> None:
    """Set scale Σ left[s, a, i] conj(right[s, c, i]) over the orbitals i of each site x.

    `out`[m, `factor`, part, x] takes its real and its imaginary part, for the pairs m = (s, a, c)
    from s n + a = `first` on. Orbital i is on the site i mod the length of x.
    """
    (_, n, orbitals), sites = left.shape, out.shape[3]
    for m in range(len(out)):
        (sector, a), c = divmod(first + m // n, n), m % n
        real, imaginary = out[m, factor, 0], out[m, factor, 1]
        for x in range(sites):
            real[x] = imaginary[x] = 0
        for offset in range(0, orbitals, sites):
            u, v = left[sector, a, offset:], right[sector, c, offset:]
            for x in range(sites):
                value = scale * u[x] * v[x].conjugate()
                real[x] += value.real
                imaginary[x] += value.imag


@kernel
def _add_contracted(sums: np.ndarray, first: int, q: np.ndarray, out: np.ndarray) -> None:
    """Given G = K W, laid out like W, add Y_ac q_c to Z_a and conj(Y_ac) q_a to Z_c.

    Y = PHASE G, which makes up C = PHASE K_ac,bd + conj(PHASE) K_ca,db.
    """
    n, sites = q.shape[1], sums.shape[3]
    for m in range(len(sums)):
        (sector, a), c = divmod(first + m // n, n), m % n
        for offset in range(0, n, sites):
            for x in range(sites):
                y = PHASE * complex(sums[m, 0, 0, x], sums[m, 0, 1, x])
                out[sector, a, offset + x] += y * q[sector, c, offset + x]
                out[sector, c, offset + x] += y.conjugate() * q[sector, a, offset + x]

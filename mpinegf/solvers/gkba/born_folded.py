"""Second-Born terms folded into the pair correlation, at a cost that does not grow with time."""

from collections.abc import Callable
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.blas import PLAIN, TRANSPOSED, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros, padded
from mpinegf.parallel.blocks import share
from mpinegf.solvers.gkba.correlations import Needs, Work
from mpinegf.solvers.gkba.frame import ORBITALS
from mpinegf.solvers.gkba.pair_matrix import PHASE, PairMatrix, squarest_grid
from mpinegf.solvers.gkba.pairs import PairSpace, contract, pair_products
from mpinegf.solvers.gkba.real_products import real_rows, transpose

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The columns of a tile whose factors are built at one time.
PANEL = 2048


class FoldedTerms:
    """The sum C of the retired terms, on a two-dimensional grid of ranks.

    Z is Y = C W, with column x of W being q↑_x ⊗ q↓_x, summed with conj(q_x) over the orbital
    of the other spin. A rank builds W, A and B only along the two edges of its tile and sums
    its own part of Y at once, so nothing of the size of Y is ever sent.
    """

    def __init__(
        self, spins: int, sites: int, comm: "Intracomm", decay: Callable[[float], float]
    ) -> None:
        space = PairSpace(sites, symmetric=spins == 1)
        self.matrix = matrix = PairMatrix(space.size, squarest_grid(comm.size), comm.rank)
        self._comm, self._decay = comm, decay
        self._term = np.zeros((sites, 2, spins, sites), complex)
        counts = [
            len(share(sites, comm.size, rank)) * 2 * spins * sites for rank in range(comm.size)
        ]
        self._gathered = (self._term, counts)
        self._sums = aligned_zeros(
            (2, 2 * sites, padded(max(len(matrix.rows), min(PANEL, len(matrix.columns)))))
        )
        # What both kernels take first.
        self._layout = (
            matrix.tile,
            space.pairs(matrix.rows),
            space.pairs(matrix.columns),
            space.norm,
            aligned_zeros((len(matrix.rows), 2, sites), complex),
            aligned_zeros((min(PANEL, len(matrix.columns)), 2, sites), complex),
            aligned_zeros((2, spins, sites, sites), complex),
        )

    @staticmethod
    def needs(spins: int, sites: int, ranks: int) -> Needs:
        """Predict memory and work."""
        size = PairSpace(sites, symmetric=spins == 1).size
        rows, columns = (len(share(size, parts, 0)) for parts in squarest_grid(ranks))
        term, panel = 32 * spins * sites**2, min(PANEL, columns)
        work = Work(
            flops=8 * rows * columns * sites,
            streamed_bytes=16 * rows * columns + 64 * (rows + columns) * sites + term,
            calls=1,
        )
        return Needs(
            memory=8 * rows * columns + 32 * (rows + panel + max(rows, panel)) * sites + 2 * term,
            checkpoint=8 * size**2,
            retired=work,
            retire=work + Work(sent_bytes=term, messages=1, calls=1),
            summary=f"The pair correlation is a real matrix of {size} x {size}.",
        )

    def fold(self, own_factors: np.ndarray, time: float, amplitude: float) -> None:
        """Add a term, of which each rank has the factors at its own sites."""
        self._comm.Allgatherv(own_factors, self._gathered)
        then, self.matrix.time = self.matrix.time, time
        kept = 1.0 if then is None else self._decay(time - then)
        _fold(*self._layout, self._term, amplitude, kept)

    def add_collision(self, time: float, vectors: np.ndarray, out: np.ndarray) -> None:
        """Add to Z what this rank's tile contributes."""
        if self.matrix.time is not None:
            _add_collision(
                *self._layout, self._sums, vectors, self._decay(time - self.matrix.time), out
            )


@kernel
def _fold(
    tile: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    norm: float,
    along_rows: np.ndarray,
    along_panel: np.ndarray,
    factors: np.ndarray,
    term: np.ndarray,
    amplitude: float,
    kept: float,
) -> None:
    """Set K = kept K + Re(c A B† - c B A†), with c = -2i conj(PHASE) amplitude."""
    sites, _, spins, _ = term.shape
    for kind in range(2):
        for spin in range(spins):
            for a in range(sites):
                for x in range(sites):
                    factors[kind, spin, a, x] = term[x, kind, spin, a].conjugate()
    empty, filled, down = factors[0], factors[1], spins - 1
    scale = -2j * PHASE.conjugate() * amplitude
    pair_products(rows, norm, scale, empty[0], empty[down], along_rows, 0)
    pair_products(rows, norm, -scale, filled[0], filled[down], along_rows, 1)
    left = real_rows(along_rows)
    for first in range(0, len(columns), PANEL):
        panel = columns[first : first + PANEL]
        pair_products(panel, norm, 1 + 0j, filled[0], filled[down], along_panel, 0)
        pair_products(panel, norm, 1 + 0j, empty[0], empty[down], along_panel, 1)
        right = real_rows(along_panel)[: len(panel)]
        gemm(1, left, PLAIN, right, TRANSPOSED, kept, tile[:, first : first + len(panel)])


@kernel
def _add_collision(
    tile: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    norm: float,
    along_rows: np.ndarray,
    along_panel: np.ndarray,
    scratch: np.ndarray,
    sums: np.ndarray,
    vectors: np.ndarray,
    kept: float,
    out: np.ndarray,
) -> None:
    """Add the sums of PHASE K W and conj(PHASE) Kᵀ W. Part 0 of each edge is W, and 1 is Y."""
    spins, sites, _ = out.shape
    q, bra, down, width = vectors[ORBITALS], scratch[0], spins - 1, 2 * sites
    # With one spin, `contract` counts every sum twice.
    scale = kept * spins / 2
    for spin in range(spins):
        for a in range(sites):
            for x in range(sites):
                bra[spin, a, x] = q[spin, a, x].conjugate()
    pair_products(rows, norm, PHASE.conjugate(), q[0], q[down], along_rows, 1)
    by_row, by_column = real_rows(along_rows), real_rows(along_panel)
    for first in range(0, len(columns), PANEL):
        panel = columns[first : first + PANEL]
        strip = tile[:, first : first + len(panel)]
        pair_products(panel, norm, PHASE, q[0], q[down], along_panel, 1)
        w = by_column[: len(panel), width:]
        gemm(scale, w, TRANSPOSED, strip, TRANSPOSED, min(first, 1), sums[0, :, : len(rows)])
        gemm(scale, by_row[:, width:], TRANSPOSED, strip, PLAIN, 0, sums[1, :, : len(panel)])
        transpose(sums[1], by_column, len(panel))
        contract(panel, norm, along_panel, 0, bra[0], bra[down], out[0], out[down])
    if len(columns):
        transpose(sums[0], by_row, len(rows))
        contract(rows, norm, along_rows, 0, bra[0], bra[down], out[0], out[down])

"""Second-Born terms folded into the pair correlation, at a cost that does not grow with time."""

from collections.abc import Callable, Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros, padded
from mpinegf.parallel.blocks import share
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.pair_matrix import PHASE, Edges, PairMatrix, squarest_grid
from mpinegf.solvers.gkba.pairs import PairSpace, contract, pair_products
from mpinegf.solvers.gkba.real_products import real_rows, scaled, transpose
from mpinegf.solvers.gkba.stepping.adams import Tally
from mpinegf.solvers.gkba.stepping.frame import ORBITALS

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The columns of a tile whose factors are built at one time.
PANEL = 2048


class _Edge(NamedTuple):
    """The rows of a tile, or a panel of its columns, with room for two vectors on each pair.

    Attributes
    ----------
    pairs : (M, 2) int
    norm
        As in `PairSpace`.
    vectors : (M, 2, N) complex
        A and B side by side or, in the same memory, all of W and then all of Y.
    """

    sectors: Sectors
    pairs: np.ndarray
    norm: float
    vectors: np.ndarray

    @property
    def factors(self) -> np.ndarray:
        """A and B as a real matrix."""
        return self.vectors.view(float).reshape(len(self.pairs), 4 * self.sectors.size)

    @property
    def probe(self) -> np.ndarray:
        """W as a real matrix."""
        return self.vectors.view(float).reshape(2, len(self.pairs), 2 * self.sectors.size)[0]


class FoldedTerms:
    """The sum C of the retired terms, on a two-dimensional grid of ranks.

    Z is Y = C W, with column x of W being q↑_x ⊗ q↓_x, summed with conj(q_x) over the orbital
    of the other spin. A rank builds W, A and B only along the two edges of its tile and sums
    its own part of Y at once, so nothing of the size of Y is ever sent.
    """

    def __init__(
        self, sectors: Sectors, comm: "Intracomm", decay: Callable[[float], float]
    ) -> None:
        space, sites, self._comm = PairSpace.of_particles(sectors), sectors.size, comm
        self.matrix = matrix = PairMatrix(space.size, squarest_grid(comm.size), comm.rank, decay)
        self._term = np.zeros((sites, 2, sectors.total, sites), complex)
        owned = [len(share(sites, comm.size, rank)) for rank in range(comm.size)]
        self._gathered = self._term, [count * self._term[0].size for count in owned]
        # One-particle vectors: α and β, or conj(q); and α↑ and β↑ times their amplitudes.
        self._vectors = aligned_zeros((2, *sectors.matrices), complex)
        self._weighted = aligned_zeros((2, sites, sites), complex)

        width = min(PANEL, len(matrix.columns))
        by_row, by_column = (
            aligned_zeros((n, 2, sites), complex) for n in (len(matrix.rows), width)
        )
        self._rows = _Edge(sectors, space.pairs(matrix.rows), space.norm, by_row)
        self._left = self._rows.factors
        self._panels = []
        for first in range(0, len(matrix.columns), PANEL):
            pairs = space.pairs(matrix.columns[first : first + PANEL])
            edge = _Edge(sectors, pairs, space.norm, by_column[: len(pairs)])
            self._panels.append((first, edge, edge.factors, Edges(self._rows.probe, edge.probe)))
        self._sums = Edges(*(aligned_zeros((2 * sites, padded(n))) for n in (len(by_row), width)))

    @staticmethod
    def cost(sectors: Sectors, ranks: int, tally: Tally) -> Cost:
        """Predict memory and work."""
        size, sites = PairSpace.of_particles(sectors).size, sectors.size
        rows, columns = (len(share(size, parts, 0)) for parts in squarest_grid(ranks))
        term = 32 * sectors.total * sites**2
        product = Work(
            flops=8 * rows * columns * sites,
            streamed_bytes=16 * rows * columns + 64 * (rows + columns) * sites + term,
            calls=4,
        )
        edges = 48 * (rows + min(PANEL, columns)) * sites
        return Cost(
            memory=8 * rows * columns + edges + 2 * term + 32 * sites**2,
            checkpoint=8 * size**2,
            work=(tally.late_collisions + tally.retirements) * product
            + tally.retirements * Work(sent_bytes=term, messages=1),
            summary=f"The pair correlation is a real matrix of {size} x {size}.",
        )

    def fold(self, own_factors: np.ndarray, time: float, amplitudes: np.ndarray) -> None:
        """Add a term, of which each rank has the factors at its own sites.

        K gains Re(c A B† - c B A†), with c = -2i conj(PHASE) times the amplitude of each site.
        """
        self._comm.Allgatherv(own_factors, self._gathered)
        _row_factors(self._rows, self._term, amplitudes, self._vectors, self._weighted)
        self.matrix.update(time, self._left, self._column_factors())

    def add_collision(self, time: float, vectors: np.ndarray, out: np.ndarray) -> None:
        """Add to Z what this rank's tile gives: the sums of PHASE K W and conj(PHASE) Kᵀ W."""
        if self.matrix.is_zero or not self._panels:
            return
        rows, sums, bra = self._rows, self._sums, self._vectors[0]
        np.conjugate(vectors[ORBITALS], out=bra)
        scale = 0.5 if rows.sectors.shared else 1.0  # `contract` then counts every sum twice.
        _probe(rows, PHASE.conjugate(), vectors)
        for first, panel, _, probes in self._panels:
            _probe(panel, PHASE, vectors)
            self.matrix.apply(time, scale, first, probes, sums)
            _add_contracted(panel, sums.columns, bra, out)
        _add_contracted(rows, sums.rows, bra, out)

    def _column_factors(self) -> Iterator[tuple[int, np.ndarray]]:
        for first, panel, factors, _ in self._panels:
            _panel_factors(panel, self._vectors)
            yield first, factors


@kernel
def _row_factors(
    rows: _Edge, term: np.ndarray, amplitudes: np.ndarray, vectors: np.ndarray, weighted: np.ndarray
) -> None:
    """Unpack α and β into `vectors`, and set c A and -c B on the rows."""
    sectors, pairs, norm, out = rows
    for kind in range(2):
        for a in range(sectors.size):
            for sector in range(sectors.total):
                for x in range(sectors.size):
                    vectors[kind, sector, a, x] = term[x, kind, sector, a].conjugate()
            for x in range(sectors.size):
                weighted[kind, a, x] = scaled(amplitudes[x], vectors[kind, sectors.up, a, x])
    scale = -2j * PHASE.conjugate()
    pair_products(pairs, norm, scale, weighted[0], vectors[0, sectors.down], out, 0)
    pair_products(pairs, norm, -scale, weighted[1], vectors[1, sectors.down], out, 1)


@kernel
def _panel_factors(panel: _Edge, vectors: np.ndarray) -> None:
    """Set B and A on a panel."""
    sectors, pairs, norm, out = panel
    for kind in range(2):
        up, down = vectors[kind, sectors.up], vectors[kind, sectors.down]
        pair_products(pairs, norm, 1 + 0j, up, down, out, 1 - kind)


@kernel
def _probe(edge: _Edge, phase: complex, vectors: np.ndarray) -> None:
    """Set phase W on an edge."""
    sectors, pairs, norm, room = edge
    q, probe = vectors[ORBITALS], room.reshape(2, len(pairs), 1, sectors.size)[0]
    pair_products(pairs, norm, phase, q[sectors.up], q[sectors.down], probe, 0)


@kernel
def _add_contracted(edge: _Edge, sums: np.ndarray, bra: np.ndarray, out: np.ndarray) -> None:
    """Add to Z the Y of an edge, which is given transposed and as real numbers."""
    sectors, pairs, norm, room = edge
    up, down, response = sectors.up, sectors.down, room.reshape(2, len(pairs), 1, sectors.size)[1]
    transpose(sums, real_rows(response), len(pairs))
    contract(pairs, norm, response, 0, bra[up], bra[down], out[up], out[down])

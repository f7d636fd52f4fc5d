"""Second-Born terms folded into the pair correlation, at a cost that does not grow with time."""

from collections.abc import Callable
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.jit import kernel, pinned
from mpinegf.numerics.memory import aligned_zeros, padded
from mpinegf.numerics.parts import inlined
from mpinegf.numerics.real_products import unless_negligible
from mpinegf.numerics.records import frozen
from mpinegf.numerics.views import clear, real_rows, span
from mpinegf.parallel.blocks import share
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.pairs.matrix import (
    Ageing,
    Edges,
    PairMatrix,
    Panel,
    Tiles,
    apply,
    squarest_grid,
    update,
)
from mpinegf.solvers.gkba.pairs.packing import PHASE
from mpinegf.solvers.gkba.pairs.sites import SitePairs, Tile
from mpinegf.solvers.gkba.pairs.space import PairSpace, contract, pair_products
from mpinegf.solvers.gkba.stepping.adams import Tally

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The columns of a tile whose factors are built at one time.
PANEL = 2048


class Layout(NamedTuple):
    """A rank's tiles, the pairs along their edges, and room for what is built there.

    Attributes
    ----------
    pairs : (M, 2) int
        Those of the rows and then of the columns of each tile.
    starts : (2 blocks + 1,) int
        Where each of these runs begins.
    norm, panel, negligible
        As in `PairSpace`, `PANEL` and `Choices`.
    sites, weights : (R,) int and float
        The representative sites, and the sizes of their orbits.
    vectors : (3, 2, N, R) complex
        One-particle vectors on those sites.
    edges : (2, longest edge, 2, R) complex, in the precision of the tiles
        For the rows and for a panel: A and B side by side.
    room : (2, 2, longest edge, R)
        The same memory, for all of W and then all of Y.
    """

    tiles: Tiles
    sectors: Sectors
    pairs: np.ndarray
    starts: np.ndarray
    norm: float
    panel: int
    negligible: float
    sites: np.ndarray
    weights: np.ndarray
    vectors: np.ndarray
    edges: np.ndarray
    room: np.ndarray


class FoldedTerms:
    """The sum C of the retired terms, on a two-dimensional grid of ranks.

    Z is Y = C W, with column x of W being q↑_x ⊗ q↓_x, summed with conj(q_x) over the orbital
    of the other spin. A rank builds W, A and B only along the two edges of a tile and sums its
    own part of Y at once, so nothing of the size of Y is ever sent.
    """

    def __init__(
        self, sectors: Sectors, choices: Choices, comm: "Intracomm", decay: Callable[[float], float]
    ) -> None:
        symmetry, size, self._comm = choices.symmetry, sectors.size, comm
        space, orbits = PairSpace.of_particles(sectors, symmetry), len(symmetry.representatives)
        sizes, grid = list(space.sizes.values()), squarest_grid(comm.size)
        self.matrix = matrix = PairMatrix(sizes, grid, comm.rank, decay, choices.dtype)
        self._space = space
        term = np.zeros((orbits, 2, sectors.total, size), complex)
        owned = [len(share(orbits, comm.size, rank)) for rank in range(comm.size)]
        self._gathered = term, [count * term[0].size for count in owned]

        tiles = list(zip(space.sizes, matrix.rows, matrix.columns, strict=True))
        runs = [space.pairs(character, edge) for character, *edges in tiles for edge in edges]
        longest = max(max(len(rows), min(PANEL, len(columns))) for _, rows, columns in tiles)
        room = aligned_zeros((2, 2, padded(longest), orbits), choices.complex_dtype)
        layout = Layout(
            matrix.tiles,
            sectors,
            pairs=np.concatenate(runs),
            starts=np.cumsum([0, *map(len, runs)]),
            norm=space.norm,
            panel=PANEL,
            negligible=choices.negligible,
            sites=symmetry.representatives,
            weights=symmetry.orbit_sizes.astype(float),
            vectors=aligned_zeros((3, 2, size, orbits), complex),
            edges=room.reshape(2, -1, 2, orbits),
            room=room,
        )
        self.layout, self._fold = frozen(layout), pinned(fold_term)

    @staticmethod
    def cost(sectors: Sectors, choices: Choices, ranks: int, tally: Tally) -> Cost:
        """Predict memory and work."""
        sizes = PairSpace.of_particles(sectors, choices.symmetry).sizes.values()
        orbits, real = len(choices.symmetry.representatives), choices.bytes
        tiles = [[len(share(size, parts, 0)) for parts in squarest_grid(ranks)] for size in sizes]
        area, edges = sum(rows * columns for rows, columns in tiles), sum(map(sum, tiles))
        longest = max(max(rows, min(PANEL, columns)) for rows, columns in tiles)
        term = 32 * sectors.total * sectors.size * orbits
        # Single precision does two operations in the time of one.
        product = Work(
            flops=real * area * orbits,
            streamed_bytes=2 * real * area + 64 * edges * orbits + term,
            calls=2,
        )
        blocks = f"{len(sizes)} real blocks of up to" if len(sizes) > 1 else "a real matrix of"
        return Cost(
            memory=real * area + 10 * real * longest * orbits + term + 96 * sectors.size * orbits,
            checkpoint=real * sum(size**2 for size in sizes),
            work=(tally.late_collisions + tally.retirements) * product
            + tally.retirements * Work(sent_bytes=term, messages=1),
            summary=f"The pair correlation is {blocks} {max(sizes)} x {max(sizes)}.",
        )

    def fold(self, own_factors: np.ndarray, time: float, amplitudes: np.ndarray) -> None:
        """Add a term, of which each rank has the factors at its own sites."""
        term = own_factors
        if self._comm.size > 1:
            self._comm.Allgatherv(own_factors, self._gathered)
            term = self._gathered[0]
        self._fold(self.layout, term, amplitudes, self.matrix.age(time))

    def cumulants(self, time: float, q: np.ndarray) -> np.ndarray:
        """Return what this rank's tiles add to that of <n_i↑ n_j↓>, for representative i."""
        layout = self.layout
        site_pairs = SitePairs(
            self._space, q[layout.sectors.up], q[layout.sectors.down], held=False
        )
        edges = np.split(layout.pairs, layout.starts[1:-1])
        tiles = map(self.matrix.padded_tile, range(len(edges) // 2))
        total = site_pairs.of_tiles(list(map(Tile, tiles, edges[::2], edges[1::2])))
        return self.matrix.remains(time) * total


@kernel
def fold_term(layout: Layout, term: np.ndarray, amplitudes: np.ndarray, ageing: Ageing) -> None:
    """Add Re(c A B† - c B A†) to K, with c = -2i conj(PHASE) amplitude on each site."""
    sectors, norm, edges = layout.sectors, layout.norm, layout.edges
    # Each of these holds α and then β.
    up, down, weighted = layout.vectors[0], layout.vectors[1], layout.vectors[2]
    for kind in range(2):
        sign = 1 - 2 * kind
        for x, site in enumerate(layout.sites):
            c = -2j * PHASE.conjugate() * (sign * amplitudes[site] * layout.weights[x])
            for a in range(sectors.size):
                value = unless_negligible(term[x, kind, sectors.up, a], layout.negligible)
                up[kind, a, x], weighted[kind, a, x] = value.conjugate(), c * value.conjugate()
                value = unless_negligible(term[x, kind, sectors.down, a], layout.negligible)
                down[kind, a, x] = value.conjugate()
    for block in range(len(layout.starts) // 2):
        rows, columns = _pairs_along(layout, block)
        left = span(edges[0], 0, len(rows))
        pair_products(rows, norm, weighted[0], down[0], left[:, 0])
        pair_products(rows, norm, weighted[1], down[1], left[:, 1])
        for first in range(0, len(columns), layout.panel):
            panel = span(columns, first, first + layout.panel)
            right = span(edges[1], 0, len(panel))
            pair_products(panel, norm, up[1], down[1], right[:, 0])
            pair_products(panel, norm, up[0], down[0], right[:, 1])
            update(layout.tiles, Panel(block, first), ageing, real_rows(left), real_rows(right))


@kernel
def add_folded_terms(layout: Layout, orbitals: np.ndarray, remains: float, out: np.ndarray) -> None:
    """Add to Z on the representative sites the sums of PHASE K W and conj(PHASE) Kᵀ W, given q."""
    norm, up, down = layout.norm, layout.sectors.up, layout.sectors.down
    q, bra, turned = layout.vectors[0], layout.vectors[1], layout.vectors[2]
    for a in range(layout.sectors.size):
        for x, site in enumerate(layout.sites):
            for sector in range(layout.sectors.total):
                value = unless_negligible(orbitals[sector, a, site], layout.negligible)
                q[sector, a, x], bra[sector, a, x] = value, value.conjugate()
            turned[0, a, x], turned[1, a, x] = PHASE.conjugate() * q[up, a, x], PHASE * q[up, a, x]
    room = layout.room
    scale = remains / 2 if up == down else remains  # `contract` then counts every sum twice.
    for block in range(len(layout.starts) // 2):
        rows, columns = _pairs_along(layout, block)
        by_row, row_sums = span(room[0, 0], 0, len(rows)), span(room[0, 1], 0, len(rows))
        pair_products(rows, norm, turned[0], q[down], by_row)
        clear(row_sums)
        for first in range(0, len(columns), layout.panel):
            panel = span(columns, first, first + layout.panel)
            by_column, column_sums = (
                span(room[1, 0], 0, len(panel)),
                span(room[1, 1], 0, len(panel)),
            )
            pair_products(panel, norm, turned[1], q[down], by_column)
            # Where both edges have the same pairs, they share their sums.
            alike = (
                len(panel) == len(rows) and panel[0, 0] == rows[0, 0] and panel[0, 1] == rows[0, 1]
            )
            if alike:
                column_sums = row_sums
            else:
                clear(column_sums)
            present = Edges(real_rows(by_row), real_rows(by_column))
            sums = Edges(real_rows(row_sums), real_rows(column_sums))
            apply(layout.tiles, Panel(block, first), scale, present, sums)
            if not alike:
                contract(panel, norm, column_sums, bra[up], bra[down], out[up], out[down])
        contract(rows, norm, row_sums, bra[up], bra[down], out[up], out[down])


@inlined
def _pairs_along(layout: Layout, block: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of the rows and of the columns of a tile."""
    first, middle, stop = (
        layout.starts[2 * block],
        layout.starts[2 * block + 1],
        layout.starts[2 * block + 2],
    )
    return span(layout.pairs, first, middle), span(layout.pairs, middle, stop)

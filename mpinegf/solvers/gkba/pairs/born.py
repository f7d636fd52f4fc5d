"""Second-Born terms folded into the pair correlation, at a cost that does not grow with time."""

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.jit import kernel, pinned
from mpinegf.numerics.memory import aligned_zeros, padded
from mpinegf.numerics.parts import inlined
from mpinegf.numerics.real_products import scaled, unless_negligible
from mpinegf.numerics.records import frozen
from mpinegf.numerics.rows import row_product
from mpinegf.numerics.views import clear, real_rows, span, strided
from mpinegf.parallel.blocks import share
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.pairs import anchoring
from mpinegf.solvers.gkba.pairs.matrix import (
    Ageing,
    Edges,
    PairMatrix,
    Panel,
    Tiles,
    apply,
    held_share,
    squarest_grid,
    teams_for,
    update,
)
from mpinegf.solvers.gkba.pairs.packing import PHASE
from mpinegf.solvers.gkba.pairs.sites import SitePairs, Tile
from mpinegf.solvers.gkba.pairs.space import PairSpace, contract
from mpinegf.solvers.gkba.stepping.adams import Tally

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The columns of a tile whose factors are built at one time.
PANEL = 2048


class Sides(NamedTuple):
    """The one or two products of one-particle vectors whose sum is a factor of K.

    With an exchange of particles and holes, they are the two parts of T; see `packing`.

    Attributes
    ----------
    phases : (sides,) complex
    orbitals, signs : (sides, N) int and float
        The signed permutation that is applied to the vectors first: the identity, or J.
    sectors : (sides, 2) int
        Those of the up and of the down vector.
    turn : (1,) complex
        What makes the rate -i (A B† - B A†) that of K.
    """

    phases: np.ndarray
    orbitals: np.ndarray
    signs: np.ndarray
    sectors: np.ndarray
    turn: np.ndarray

    @classmethod
    def of(cls, sectors: Sectors, symmetry: Symmetry) -> "Sides":
        """Return those of a symmetry."""
        holes, spins = symmetry.holes, (sectors.up, sectors.down)
        orbitals, signs = symmetry.hole_orbitals
        return cls(
            np.array([PHASE, PHASE.conjugate()] if holes else [1], complex),
            np.array([np.arange(sectors.size), orbitals]),
            np.array([np.ones(sectors.size), signs]),
            np.array([spins, spins[::-1] if holes and holes.swaps_spins else spins]),
            np.array([-1j if holes else -2j * PHASE.conjugate()]),
        )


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
    vectors : (4, 2, sides, N, R) complex
        One-particle vectors on those sites.
    edges : (2, longest edge, 2, R) complex, in the precision of the tiles
        For the rows and for a panel: A and B side by side.
    room : (2, 2, longest edge, R)
        The same memory, for all of W and then all of Y.
    """

    tiles: Tiles
    sectors: Sectors
    sides: Sides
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
        sizes = list(space.sizes.values())
        teams = teams_for(sizes, comm.size)
        grid = squarest_grid(comm.size // teams)
        checkered = bool(symmetry.holes) and held_share(max(sizes)) < 1
        matrix = PairMatrix(
            sizes, grid, comm.rank, decay, choices.dtype, checkered=checkered, teams=teams
        )
        self.matrix, self._space = matrix, space
        term = np.zeros((orbits, 2, sectors.total, size), complex)
        owned = [len(share(orbits, comm.size, rank)) for rank in range(comm.size)]
        self._gathered = term, [count * term[0].size for count in owned]

        tiles = list(zip(space.sizes, matrix.rows, matrix.columns, strict=True))
        runs = [space.pairs(character, edge) for character, *edges in tiles for edge in edges]
        longest = max(max(len(rows), min(PANEL, len(columns))) for _, rows, columns in tiles)
        room = aligned_zeros((2, 2, padded(longest), orbits), choices.complex_dtype)
        sides = Sides.of(sectors, symmetry)
        layout = Layout(
            matrix.tiles,
            sectors,
            frozen(sides),
            pairs=np.concatenate(runs),
            starts=np.cumsum([0, *map(len, runs)]),
            norm=space.norm,
            panel=PANEL,
            negligible=choices.negligible,
            sites=symmetry.representatives,
            weights=symmetry.orbit_sizes.astype(float),
            vectors=aligned_zeros((4, 2, len(sides.phases), size, orbits), complex),
            edges=room.reshape(2, -1, 2, orbits),
            room=room,
        )
        self.layout, self._fold = frozen(layout), pinned(fold_term)

    @staticmethod
    def cost(sectors: Sectors, choices: Choices, ranks: int, tally: Tally) -> Cost:
        """Predict memory and work."""
        sizes = list(PairSpace.of_particles(sectors, choices.symmetry).sizes.values())
        orbits, real = len(choices.symmetry.representatives), choices.bytes
        teams = teams_for(sizes, ranks)
        grid = squarest_grid(ranks // teams)
        taken = max((sizes[team::teams] for team in range(teams)), key=sum)
        tiles = [[len(share(size, parts, 0)) for parts in grid] for size in taken]
        area, edges = sum(rows * columns for rows, columns in tiles), sum(map(sum, tiles))
        longest = max(max(rows, min(PANEL, columns)) for rows, columns in tiles)
        term, sides = 32 * sectors.total * sectors.size * orbits, 2 if choices.symmetry.holes else 1
        vectors = 128 * sides * sectors.size * orbits
        # Single precision does two operations in the time of one.
        held = area * (held_share(max(sizes)) if choices.symmetry.holes else 1)
        update = Work(
            flops=real * held * orbits,
            streamed_bytes=2 * real * held + 64 * edges * orbits + term,
            calls=2,
        )
        product = replace(update, flops=real * area * orbits / sides)
        blocks = f"{len(sizes)} real blocks of up to" if len(sizes) > 1 else "a real matrix of"
        anchors = anchoring.cost(sizes, sectors.size, real, ranks, tally.anchors)
        return anchors + Cost(
            memory=real * area + 10 * real * longest * orbits + term + vectors,
            checkpoint=real * sum(size**2 for size in sizes),
            work=tally.late_collisions * product
            + tally.retirements * (update + Work(sent_bytes=term, messages=1)),
            summary=f"The pair correlation is {blocks} {max(sizes)} x {max(sizes)}.",
        )

    def fold(self, own_factors: np.ndarray, time: float, amplitudes: np.ndarray) -> None:
        """Add a term, of which each rank has the factors at its own sites."""
        term = own_factors
        if self._comm.size > 1:
            self._comm.Allgatherv(own_factors, self._gathered)
            term = self._gathered[0]
        self._fold(self.layout, term, amplitudes, self.matrix.age(time))

    def transform(self, G: np.ndarray) -> None:
        """Do `Correlations.transform`."""
        up, down = G[self.layout.sectors.up], G[self.layout.sectors.down]
        anchoring.transform_particles(self.matrix, self._space, up, down, self._comm)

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
    """Add Re(c A B† - c B A†) to K, with c = `turn` times the amplitude on each site."""
    sides, norm, edges = layout.sides, layout.norm, layout.edges
    # Each of these holds α and then β.
    up, down, weighted = layout.vectors[0], layout.vectors[1], layout.vectors[2]
    for side, phase in enumerate(sides.phases):
        for kind in range(2):
            for x, site in enumerate(layout.sites):
                c = scaled((1 - 2 * kind) * amplitudes[site] * layout.weights[x], sides.turn[0])
                for a in range(layout.sectors.size):
                    first, second = _spins(layout, side, a, term[x, kind])
                    up[kind, side, a, x] = phase * first.conjugate()
                    weighted[kind, side, a, x] = c * up[kind, side, a, x]
                    down[kind, side, a, x] = second.conjugate()
    for block in range(len(layout.starts) // 2):
        rows, columns = _pairs_along(layout, block)
        left = span(edges[0], 0, len(rows))
        _products(rows, norm, weighted[0], down[0], left[:, 0])
        _products(rows, norm, weighted[1], down[1], left[:, 1])
        for first in range(0, len(columns), layout.panel):
            panel = span(columns, first, first + layout.panel)
            right = span(edges[1], 0, len(panel))
            _products(panel, norm, up[1], down[1], right[:, 0])
            _products(panel, norm, up[0], down[0], right[:, 1])
            update(layout.tiles, Panel(block, first), ageing, real_rows(left), real_rows(right))


@kernel
def add_folded_terms(layout: Layout, orbitals: np.ndarray, remains: float, out: np.ndarray) -> None:
    """Add to Z on the representative sites the sums of Y, given q.

    Y is PHASE K W + conj(PHASE) Kᵀ W or, with two sides, T† K T W.
    """
    sides, norm, room = layout.sides, layout.norm, layout.room
    down, turned = layout.vectors[0, 0], layout.vectors[1]
    bras, collision = layout.vectors[2], layout.vectors[3]
    for side in range(len(down)):
        for a in range(layout.sectors.size):
            for x, site in enumerate(layout.sites):
                first, down[side, a, x] = _spins(layout, side, a, orbitals[:, :, site])
                bras[0, side, a, x] = first.conjugate()
                bras[1, side, a, x] = down[side, a, x].conjugate()
                turned[0, side, a, x] = PHASE.conjugate() * first
                turned[1, side, a, x] = (PHASE.conjugate() if side else PHASE) * first
    clear(collision)
    # With equal spins, `contract` counts every sum twice.
    scale = remains / 2 if layout.sectors.total == 1 else remains
    symmetric = len(down) == 2
    transposes, for_rows = layout.tiles.checkered or not symmetric, turned[1 if symmetric else 0]
    for block in range(len(layout.starts) // 2):
        rows, columns = _pairs_along(layout, block)
        by_row = span(room[0, 0], 0, len(rows) if transposes else 0)
        row_sums = span(room[0, 1], 0, len(rows))
        _products(span(rows, 0, len(by_row)), norm, for_rows, down, strided(by_row))
        clear(row_sums)
        for start in range(0, len(columns), layout.panel):
            panel = span(columns, start, start + layout.panel)
            # Where both edges have the same pairs, they share their sums.
            alike = (
                len(panel) == len(rows) and panel[0, 0] == rows[0, 0] and panel[0, 1] == rows[0, 1]
            )
            by_column = by_row
            if not (alike and symmetric and transposes):
                by_column = span(room[1, 0], 0, len(panel))
                _products(panel, norm, turned[1], down, strided(by_column))
            apart, column_sums = transposes and not alike, row_sums
            if apart:
                column_sums = span(room[1, 1], 0, len(panel))
                clear(column_sums)
            present = Edges(real_rows(by_row), real_rows(by_column))
            sums = Edges(real_rows(row_sums), real_rows(column_sums))
            apply(layout.tiles, Panel(block, start), scale, present, sums)
            if apart:
                _contract(panel, norm, column_sums, bras, collision)
        _contract(rows, norm, row_sums, bras, collision)
    for side, phase in enumerate(sides.phases):
        for spin, sector in enumerate(sides.sectors[side]):
            for a, orbital in enumerate(sides.orbitals[side]):
                factor = scaled(sides.signs[side, a], phase.conjugate())
                for x in range(len(layout.sites)):
                    out[sector, orbital, x] += factor * collision[spin, side, a, x]


@inlined
def _spins(layout: Layout, side: int, a: int, vectors: np.ndarray) -> tuple[complex, complex]:
    """Return element a of the up and of the down vector on a side, given those of the sectors."""
    sides, negligible = layout.sides, layout.negligible
    orbital, sign = sides.orbitals[side, a], sides.signs[side, a]
    up, down = vectors[sides.sectors[side, 0], orbital], vectors[sides.sectors[side, 1], orbital]
    return (
        unless_negligible(scaled(sign, up), negligible),
        unless_negligible(scaled(sign, down), negligible),
    )


@kernel
def _products(
    pairs: np.ndarray, norm: float, left: np.ndarray, right: np.ndarray, out: np.ndarray
) -> None:
    """Do `pair_products`, summed over the sides along the first axis of `left` and `right`."""
    for m in range(len(pairs)):
        a, b = pairs[m, 0], pairs[m, 1]
        factor = 1.0 if a == b else norm
        row_product(factor, left[0], right[0], out, (a, b, m), False)
        if len(left) > 1:
            row_product(factor, left[1], right[1], out, (a, b, m), True)


@inlined
def _contract(
    pairs: np.ndarray, norm: float, values: np.ndarray, bras: np.ndarray, out: np.ndarray
) -> None:
    """Do `contract` for each side. `bras` and `out` are indexed by spin and then by side."""
    for side in range(bras.shape[1]):
        contract(pairs, norm, values, bras[0, side], bras[1, side], out[0, side], out[1, side])


@inlined
def _pairs_along(layout: Layout, block: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of the rows and of the columns of a tile."""
    first, middle, stop = (
        layout.starts[2 * block],
        layout.starts[2 * block + 1],
        layout.starts[2 * block + 2],
    )
    return span(layout.pairs, first, middle), span(layout.pairs, middle, stop)

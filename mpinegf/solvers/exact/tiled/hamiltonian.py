"""The Hamiltonian on a symmetry block.

Every hop takes place in a panel. In a folded state, the hops of one spin give those of the other:
each result is added to a straight or to a turned tile, and every tile is visited in both ways.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.model.one_body import OneBody
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH, add_product, load, prefetch, store, transpose, zero
from mpinegf.solvers.exact.basis import Hops
from mpinegf.solvers.exact.kernels import Diagonal, set_site_energies
from mpinegf.solvers.exact.operator import Operator
from mpinegf.solvers.exact.tiled.halves import Halves
from mpinegf.solvers.exact.tiled.kernels import FETCHED, STRAIGHT, Visits, add_tiles, gather
from mpinegf.solvers.exact.tiled.space import TiledSpace


class _Room(NamedTuple):
    """The panel, and the energies of its lanes: as `set_site_energies` has them, and by node."""

    panel: np.ndarray
    sites: np.ndarray
    nodes: np.ndarray


class TiledHamiltonian(Operator):
    """`set` must follow every `select` of its space. H has to have the symmetry at all times."""

    space: TiledSpace

    def __init__(self, space: TiledSpace) -> None:
        sweep = space.sweeps[0]
        straight = sweep.targets[: space.orbits.straight.targets.size]
        super().__init__(space, [(sweep.lane_sites, sweep.occupied[straight])])
        self._halves = sweep.halves._replace(nodes=sweep.halves.nodes[straight])
        counts = space.sites + 1, len(self._halves.sites)
        self._energies = [aligned_zeros((count, WIDTH)) for count in counts]

    def apply(
        self,
        alpha: complex,
        x: np.ndarray,
        beta: float,
        y: np.ndarray,
        total: np.ndarray | None = None,
        weights: tuple[complex, complex] = (0, 0),
    ) -> None:
        source, target = x.reshape(-1, WIDTH), y.reshape(-1, WIDTH)
        if total is not None:
            x_weight, y_weight = map(complex, weights)
            _accumulate(total.reshape(-1, WIDTH), x_weight, y_weight, source, target)
        if beta != 1:
            y *= beta
        space, alpha = self.space, x.dtype.type(alpha)
        for sweep, factors, hops in zip(space.sweeps, space.factors, self._hops, strict=True):
            room = _Room(space.panel(sweep, x.dtype), *self._energies)
            factors, values = factors.astype(self.dtype, copy=False), self._values[sweep.side]
            tables = sweep.visits, factors, hops, values, self._diagonals[0], self._halves
            for panels, fetched in sweep.rounds(x, y):
                first, stop = panels.start, panels.stop
                _add_products(alpha, first, stop, *tables, source, fetched, target, room)

    def compile(self, dtype: type) -> None:
        x, y = self.space.zeros(dtype), self.space.zeros(dtype)
        self.apply(1, x, 0, y, self.space.zeros())
        self.space.norm(x)
        add_tiles(x[None], np.zeros(0, int), y[None])

    def _build_tables(self, links: np.ndarray) -> None:
        tables = (each.basis.hops(each.occupied[each.targets], links) for each in self.space.sweeps)
        self._hops = [each._replace(sources=each.sources.astype(np.uint32)) for each in tables]

    def _is_real(self, one_body: OneBody) -> bool:
        return not np.iscomplexobj(self.space.factors[-1])


@kernel
def _accumulate(
    total: np.ndarray, x_weight: complex, y_weight: complex, x: np.ndarray, y: np.ndarray
) -> None:
    for row in range(len(total)):
        run = add_product(load(total, row, 0), y_weight, load(y, row, 0))
        store(total, row, 0, add_product(run, x_weight, load(x, row, 0)))


@kernel
def _add_products(
    alpha: complex,
    first: int,
    stop: int,
    visits: Visits,
    factors: np.ndarray,
    hops: Hops,
    values: np.ndarray,
    diagonal: Diagonal,
    halves: Halves,
    x: np.ndarray,
    fetched: np.ndarray,
    y: np.ndarray,
    room: _Room,
) -> None:
    """Add to y the part of alpha H x that some panels give. That of other ranks replaces `fetched`.

    The tables have a row for each slot. The diagonal is taken on the straight visit of a tile.
    """
    starts, tops, slots, _, _ = visits
    hop_starts, sources, codes = hops
    panel, energies, nodes = room.panel, room.nodes, halves.nodes
    pair_energies, one = diagonal.column_energies, np.uint64(1)
    results, turned = len(panel) - 2 * WIDTH, len(panel) - WIDTH
    for number in range(first, stop):
        gather(visits, factors, number, x, fetched, panel)
        if starts[3 * number] < starts[3 * number + 1]:
            set_site_energies(diagonal, number * WIDTH, room.sites)
            _sum_over_nodes(halves, room.sites, energies)
        for kind in range(3):
            for layer in range(starts[3 * number + kind], starts[3 * number + kind + 1]):
                top, ahead = tops[layer], tops[layer + 1]
                for k in range(WIDTH):
                    prefetch(y, ahead + k, 0)
                    slot, run = np.uint64(slots[layer] + k), zero(x)
                    for hop in range(hop_starts[slot], hop_starts[slot + one]):
                        run = add_product(run, values[codes[hop]], load(panel, sources[hop], 0))
                    factor = alpha * factors[slot].conjugate()
                    if kind != STRAIGHT:
                        store(panel, results + k, 0, add_product(zero(x), factor, run))
                        continue
                    run = add_product(load(y, top + k, 0), factor, run)
                    energy, own = load(energies, nodes[slot, 0], 0), load(x, top + k, 0)
                    energy = add_product(energy, 1.0, load(energies, nodes[slot, 1], 0))
                    if len(pair_energies):
                        run = add_product(run, alpha * pair_energies[slot], own)
                    run = add_product(run, energy, add_product(zero(x), alpha, own))
                    store(y, top + k, 0, run)
                if kind == FETCHED:
                    transpose(panel, results, 0, fetched, top, 0)
                elif kind != STRAIGHT:
                    transpose(panel, results, 0, panel, turned, 0)
                    for k in range(WIDTH):
                        run = add_product(load(y, top + k, 0), 1.0, load(panel, turned + k, 0))
                        store(y, top + k, 0, run)


@kernel
def _sum_over_nodes(halves: Halves, sites: np.ndarray, nodes: np.ndarray) -> None:
    """The first empty half gets the last row of `sites`, and the other keeps its zeros."""
    store(nodes, 0, 0, load(sites, len(sites) - 1, 0))
    for node in range(2, len(nodes)):
        parent = load(nodes, halves.parents[node], 0)
        store(nodes, node, 0, add_product(parent, 1.0, load(sites, halves.sites[node], 0)))

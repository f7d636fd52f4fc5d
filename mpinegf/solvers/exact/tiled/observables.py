"""Measuring a state in a symmetry block.

Each row that is kept counts as often as its orbit is long. The mean over the group of what they
give is then the true value. Occupations count from 1/2 meanwhile, so that holes only change signs.
"""

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.model.snapshot import Snapshot
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH, add_product, load, store, zero
from mpinegf.solvers.exact.observables import add_overlaps
from mpinegf.solvers.exact.tiled.kernels import gather
from mpinegf.solvers.exact.tiled.space import TiledSpace


class TiledObserver:
    """Measures complex vectors, with all their density correlations if asked. Collective.

    Parameters
    ----------
    normalize
        Whether to divide by the norm, which rounding to single precision lets drift.
    """

    def __init__(
        self, problem: Problem, space: TiledSpace, correlations: bool, normalize: bool = False
    ) -> None:
        self._problem, self._space = problem, space
        self._correlations, self._normalize = correlations, normalize
        self._sweeps = space.sweeps[:1] if problem.equal_spins else space.sweeps
        self._families = [each.basis.parents(range(each.basis.children)) for each in self._sweeps]
        self._nodes = space.sweeps[0].halves.filled(space.sites)
        rows = space.orbits.bases[0].filled(space.sweeps[0].lane_sites) - 0.5
        self._rows = rows.reshape(-1, WIDTH, space.sites)

    def measure(self, state: np.ndarray) -> Snapshot:
        """Return all but the work."""
        space, unit = self._space, np.eye(self._space.sites)
        lower, pairs = map(space.sum, self._sums(state))
        norm = 4 * pairs[0, 0, 0, 0]
        density = lower + np.tril(lower, -1).conj().swapaxes(1, 2) - norm / 2 * unit
        if len(self._sweeps) == 1:  # The exchange of spins brings half of it to the other spin.
            density[0] = 0 if space.layout.folded else density[1]
            density[1] *= 1 + space.layout.folded
        density, pairs = self._group_means(density, pairs)
        if self._normalize:
            density, pairs, norm = density / norm, pairs / norm, 1.0
        density = density[space.spins] + norm / 2 * unit
        snapshot = Snapshot.of(self._problem.lattice, density, np.zeros(1))
        first, second = snapshot.density[:, None, :, None], snapshot.density[:, None]
        pairs = pairs[np.ix_(space.spins, space.spins)] + (first + second) / 2 - norm / 4
        return snapshot._replace(
            double_occupancy=pairs[0, 1].diagonal().copy(),
            correlation=pairs - first * second if self._correlations else None,
        )

    def _sums(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return this rank's part of the lower triangle of ρ, and of <(n - 1/2)(n' - 1/2)>."""
        space, real = self._space, state.real.dtype
        lower, pairs = (
            np.zeros((2, *[space.sites] * 2), complex),
            np.zeros((2, 2, *[space.sites] * 2)),
        )
        of_columns = np.zeros(space.sweeps[0].basis.size)
        for sweep, factors, family in zip(
            self._sweeps, space.factors, self._families, strict=False
        ):
            panel, factors = space.panel(sweep, state.dtype), factors.astype(state.dtype)
            reals, halves = panel.view(real)[: sweep.basis.size], sweep.halves
            roots = np.sqrt(sweep.sizes).repeat(2, axis=1).astype(real)
            chances = aligned_zeros((len(halves.sites), 2 * WIDTH), real)
            for panels, fetched in sweep.rounds(state):
                for number in panels:
                    gather(sweep.visits, factors, number, state.reshape(-1, WIDTH), fetched, panel)
                    chances[...] = 0
                    _weigh(roots, number, halves.nodes, reals, chances)
                    add_overlaps(*family, panel, lower[sweep.side])
                    if sweep.side:
                        self._add_pairs(self._rows[number], chances, pairs)
                        if self._correlations:
                            of_columns += np.einsum("cl,cl->c", reals, reals)
        pairs[1, 0] = pairs[0, 1].T
        if self._correlations:
            columns = space.sweeps[0].basis.filled(space.sweeps[0].occupied) - 0.5
            pairs[1, 1] = (columns.T * of_columns) @ columns
        return lower, pairs

    def _add_pairs(self, rows: np.ndarray, chances: np.ndarray, pairs: np.ndarray) -> None:
        """Take in a panel, given its rows (16, N) and the squares of its numbers by node."""
        by_node = np.add(chances[:, ::2], chances[:, 1::2], dtype=float)
        lanes = by_node.sum(axis=0)[:, None] / 2
        pairs[0, 0] += rows.T @ (lanes * rows)
        pairs[0, 1] += rows.T @ (by_node.T @ self._nodes - lanes / 2)

    def _group_means(self, density: np.ndarray, pairs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        group, means = self._space.group, (np.zeros_like(density), np.zeros_like(pairs))
        for element in group.elements:
            images, spins = element.images, slice(None, None, -1 if element.swaps_spins else 1)
            moved = density[spins, images[:, None], images]
            if (signs := element.hole_signs) is not None:
                moved = -np.outer(signs, signs) * moved.conj()
            means[0][...] += moved
            means[1][...] += pairs[spins, spins, images[:, None], images]
        return means[0] / group.order, means[1] / group.order


@kernel
def _weigh(
    roots: np.ndarray, number: int, nodes: np.ndarray, panel: np.ndarray, chances: np.ndarray
) -> None:
    """Scale the lanes of a panel, seen as real, and add its squares to both nodes of each run."""
    for row in range(len(panel)):
        for left in range(0, 2 * WIDTH, WIDTH):
            run = add_product(zero(panel), load(roots, number, left), load(panel, row, left))
            store(panel, row, left, run)
            for half in range(2):
                node = nodes[row, half]
                store(chances, node, left, add_product(load(chances, node, left), run, run))

"""exp(-i T τ) for one spin, on a panel.

The propagator of a window mixes the configurations that agree outside it. With k particles
inside, there are at most six of them, and their matrix is made of its k × k minors. That holds
if the operators of the window's sites stand together, so for each layer the configurations take
the signs of an order in which they do.
"""

from collections.abc import Callable
from functools import cache
from itertools import pairwise

import numpy as np

from mpinegf.model.lattice import Lattice
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.parts import pasted
from mpinegf.numerics.simd import add_product, load, store, zero
from mpinegf.solvers.exact.basis import Basis
from mpinegf.solvers.exact.splitting.windows import Layer, gauge_of, is_real, layers_of
from mpinegf.solvers.exact.tiled.orbits import parities
from mpinegf.solvers.exact.tiled.sweeps import Sweep

#: Acts in place on a panel, given its number.
PanelAction = Callable[[int, np.ndarray], None]

#: The most configurations that a window mixes.
_MOST = 6


class Hopping:
    """The one-body part T of the Hamiltonian with the matrix h, for the spin of a sweep."""

    def __init__(self, sweep: Sweep, lattice: Lattice, matrix: np.ndarray, dtype: type) -> None:
        # The ranks must apply the very same matrices, also on different processors.
        self._layers = sweep.comm.bcast(layers_of(lattice, matrix))
        self._sweep, self._dtype, occupied = sweep, dtype, sweep.occupied
        gauge = gauge_of(lattice)[occupied].prod(axis=1)
        signs = [parities(np.argsort(each.sites, None)[occupied]) for each in self._layers]
        changes = [a * b for a, b in pairwise([gauge.conj(), *signs, gauge])]
        self._changes: np.ndarray = np.array(changes, dtype)
        self._tables = [self._table(each) for each in self._layers]

    def propagator(self, duration: float) -> PanelAction:
        """Return exp(-i T duration)."""
        real = is_real(self._layers)
        kind = np.finfo(self._dtype).dtype if real else self._dtype
        minors = [_minors(each, duration, real).astype(kind) for each in self._layers]
        stages = list(
            zip(self._changes, self._tables, self._sweep.comm.bcast(minors), strict=False)
        )

        def act(_: int, panel: np.ndarray) -> None:
            for change, table, matrices in stages:
                _scale(change, panel)
                _mix(*table, matrices, panel)
            _scale(self._changes[-1], panel)

        return act

    def _table(self, layer: Layer) -> tuple[np.ndarray, np.ndarray]:
        """List the groups of configurations that are mixed, and a *pass* for each of `_minors`.

        A pass is the start and the stop of its groups in that list, and their size.
        """
        occupied, sites = self._sweep.occupied, self._sweep.basis.sites
        listed: list[np.ndarray] = []

        @cache
        def passes(*window: int) -> list[tuple[int, ...]]:
            inside = np.isin(occupied, window)
            counts = inside.sum(axis=1)
            order = np.lexsort([*np.sort(np.where(inside, sites, occupied)).T, counts])
            order = order[counts[order] > 0]
            edges = sum(map(len, listed)) + np.searchsorted(counts[order], np.arange(1, 6))
            listed.append(order.astype(np.uint32))
            return [(*edges[k : k + 2], Basis(len(window), k + 1).size) for k in range(len(window))]

        windows = (chain[a:b] for a, b, _ in layer.windows[::-1] for chain in layer.sites)
        found = np.array([each for window in windows for each in passes(*window)], np.uint32)
        return np.concatenate([*listed, np.zeros(_MOST, np.uint32)]), found


def _minors(layer: Layer, duration: float, real: bool) -> np.ndarray:
    """Return the matrix for each window as they act, each chain, and each k from 1 up."""
    found = []
    for unitary in layer.factors(duration, real):
        chains, length, _ = unitary.shape
        matrices = np.zeros((chains, length, _MOST, _MOST), unitary.dtype)
        for k in range(length):
            basis = Basis(length, k + 1)
            filled = basis.occupied(range(basis.size))
            minors = np.linalg.det(unitary[:, filled[:, None, :, None], filled[:, None]])
            matrices[:, k, : basis.size, : basis.size] = minors
        found.append(matrices.reshape(-1, _MOST**2))
    return np.concatenate(found[::-1])


@kernel
def _scale(factors: np.ndarray, panel: np.ndarray) -> None:
    for row in range(len(factors)):
        store(panel, row, 0, add_product(zero(panel), factors[row], load(panel, row, 0)))


@pasted
def _mix_groups(
    size: int, rows: np.ndarray, start: int, stop: int, matrix: np.ndarray, panel: np.ndarray
) -> None:
    """With a constant size, a group stays in registers, and the runs beyond it are never read."""
    for first in range(start, stop, size):
        r = rows[first:]
        runs = (
            load(panel, r[0], 0),
            load(panel, r[1], 0),
            load(panel, r[2], 0),
            load(panel, r[3], 0),
            load(panel, r[4], 0),
            load(panel, r[5], 0),
        )
        for i in range(size):
            run = zero(panel)
            for j in range(size):
                run = add_product(run, matrix[_MOST * i + j], runs[j])
            store(panel, r[i], 0, run)


@kernel
def _mix(rows: np.ndarray, passes: np.ndarray, matrices: np.ndarray, panel: np.ndarray) -> None:
    for number in range(len(passes)):
        start, stop, size = passes[number]
        if size == 6:
            _mix_groups(6, rows, start, stop, matrices[number], panel)
        elif size == 4:
            _mix_groups(4, rows, start, stop, matrices[number], panel)
        elif size == 3:
            _mix_groups(3, rows, start, stop, matrices[number], panel)
        elif size == 2:
            _mix_groups(2, rows, start, stop, matrices[number], panel)
        else:
            _mix_groups(1, rows, start, stop, matrices[number], panel)

"""The density matrix and the double occupancy of a many-body state.

ρ_ij = <c_j ψ|c_i ψ> is summed over the configurations with one particle fewer. Each of them
reads its few parents once and uses them for all pairs i, j.
"""

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH, load, overlap
from mpinegf.parallel.blocks import share
from mpinegf.solvers.exact.halo import Halo
from mpinegf.solvers.exact.kernels import fill_column_panel
from mpinegf.solvers.exact.space import Space


class Observer:
    """Measures states. With `equal_spins`, one spin stands for both. Collective."""

    def __init__(self, space: Space, equal_spins: bool) -> None:
        self._space, self._equal_spins = space, equal_spins
        self._column_family = space.columns.parents(range(space.columns.children))
        if not equal_spins:
            children = share(space.rows.children, space.comm.size, space.comm.rank)
            sites, parents = space.rows.parents(children)
            wanted, places = np.unique(parents.ravel(), return_inverse=True)
            self._row_family = (sites, places.reshape(parents.shape))
            self._halo = Halo(space, wanted)

    def measure(self, state: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the density matrices and the double occupancy of a complex vector."""
        space = self._space
        lower = np.zeros((2, space.sites, space.sites), complex)
        of_rows, of_columns = (lower[spin] for spin in space.spins)
        panel = aligned_zeros((state.shape[1], WIDTH), complex)
        for top in range(0, len(state), WIDTH):
            fill_column_panel(state, top, panel)
            _add_overlaps(*self._column_family, panel, of_columns)
        if self._equal_spins:
            of_rows[...] = of_columns
        else:
            for _, strip in self._halo.strips(state):
                _add_overlaps(*self._row_family, strip, of_rows)
        lower = space.sum(lower)
        density = lower + np.tril(lower, -1).conj().swapaxes(1, 2)
        return density, space.sum(self._double_occupancy(state))

    def _double_occupancy(self, state: np.ndarray) -> np.ndarray:
        """Return the part of this rank's rows."""
        space = self._space
        filled = np.zeros((space.columns.size, space.sites))
        np.put_along_axis(filled, space.column_sites, 1, axis=1)
        double = np.zeros(space.sites)
        for rows in space.batches:
            batch, sites = space.amplitudes(state)[rows], space.row_sites[rows]
            both = np.take_along_axis((batch.real**2 + batch.imag**2) @ filled, sites, axis=1)
            double += np.bincount(sites.ravel(), both.ravel(), space.sites)
        return double


@kernel
def _add_overlaps(
    sites: np.ndarray, parents: np.ndarray, strip: np.ndarray, density: np.ndarray
) -> None:
    """Add to the lower triangle of ρ. Below the a-th empty site i lie i - a particles."""
    children, gaps = sites.shape
    for child in range(children):
        for column in range(0, strip.shape[1], WIDTH):
            for b in range(gaps):
                j, bra = sites[child, b], load(strip, parents[child, b], column)
                for a in range(np.uint64(b), np.uint64(gaps)):
                    i, value = sites[child, a], overlap(bra, load(strip, parents[child, a], column))
                    sign = 1.0 - 2.0 * ((i + j + np.int64(a) + b) & 1)
                    density[i, j] += complex(sign * value.real, sign * value.imag)

"""The density matrix and the density correlations of a many-body state.

ρ_ij = <c_j ψ|c_i ψ> is summed over the configurations with one particle fewer. Each of them
reads its few parents once and uses them for all pairs i, j.
"""

from itertools import pairwise

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.model.snapshot import Snapshot
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH, load, overlap
from mpinegf.parallel.blocks import share
from mpinegf.solvers.base import Setup
from mpinegf.solvers.exact.flips import Flip
from mpinegf.solvers.exact.halo import Strips
from mpinegf.solvers.exact.kernels import fill_column_panel
from mpinegf.solvers.exact.space import Space
from mpinegf.solvers.exact.subspace import Subspace


def needs_correlations(setup: Setup) -> bool:
    """Whether the results, or the energy of V, ask for all density correlations."""
    return setup.correlations or setup.problem.interaction.between is not None


class Observer:
    """Measures complex vectors, with all their density correlations if asked. Collective."""

    def __init__(self, problem: Problem, space: Space, correlations: bool) -> None:
        self._problem, self._space, self._correlations = problem, space, correlations
        self._families = [_Families(each, problem.equal_spins) for each in space.subspaces]
        self._flips = [Flip(*pair) for pair in pairwise(space.subspaces)]

    def measure(self, state: np.ndarray) -> Snapshot:
        """Return all but the work."""
        space, matrix = self._space, (self._space.sites,) * 2
        triangles = (each.lower_triangles(state)[space.spins] for each in self._families)
        lower = space.sum(sum(triangles, np.zeros((2, *matrix), complex)))
        density = lower + np.tril(lower, -1).conj().swapaxes(1, 2)
        double = sum((_double_occupancy(each, state) for each in space.held), np.zeros(space.sites))
        snapshot = Snapshot.of(self._problem.lattice, density, np.zeros(1))
        snapshot = snapshot._replace(double_occupancy=space.sum(double))
        if self._problem.spin_flips:
            flips = sum(
                (each.expectations(state) for each in self._flips), np.zeros(matrix, complex)
            )
            snapshot = snapshot._replace(flip_matrix=space.sum(flips).conj())
        if self._correlations:
            pairs = sum((_pairs(each, state) for each in space.held), np.zeros((2, 2, *matrix)))
            means = np.einsum("si,tj->stij", snapshot.density, snapshot.density)
            pairs = space.sum(pairs)[np.ix_(space.spins, space.spins)]
            snapshot = snapshot._replace(correlation=pairs - means)
        return snapshot


class _Families:
    """The parents of each child in a subspace. With `equal_spins`, one spin stands for both."""

    def __init__(self, subspace: Subspace, equal_spins: bool) -> None:
        self._subspace, self._equal_spins, comm = subspace, equal_spins, subspace.comm
        columns = subspace.columns
        self._of_columns = columns.parents(range(columns.children if subspace.owned else 0))
        if not equal_spins:
            children = share(subspace.rows.children, comm.size, comm.rank)
            sites, parents = subspace.rows.parents(children)
            wanted, places = np.unique(parents.ravel(), return_inverse=True)
            self._of_rows = (sites, places.reshape(parents.shape))
            self._fetched = Strips(subspace, wanted)

    def lower_triangles(self, state: np.ndarray) -> np.ndarray:
        """Return this rank's part of ρ, for the spin of the rows and for that of the columns."""
        sites, matrix = self._subspace.sites, self._subspace.matrix(state)
        of_rows, of_columns = lower = np.zeros((2, sites, sites), complex)
        panel = aligned_zeros((matrix.shape[1] if len(matrix) else 0, WIDTH), complex)
        for top in range(0, len(matrix), WIDTH):
            fill_column_panel(matrix, top, panel)
            add_overlaps(*self._of_columns, panel, of_columns)
        if self._equal_spins:
            of_rows[...] = of_columns
        else:
            for _, strip in self._fetched.of(matrix):
                add_overlaps(*self._of_rows, strip, of_rows)
        return lower


def _double_occupancy(subspace: Subspace, state: np.ndarray) -> np.ndarray:
    """Return the part of this rank's rows."""
    columns, double = subspace.columns.filled(subspace.column_sites), np.zeros(subspace.sites)
    for rows in subspace.batches:
        batch, sites = subspace.amplitudes(state)[rows], subspace.row_sites[rows]
        both = np.take_along_axis((batch.real**2 + batch.imag**2) @ columns, sites, axis=1)
        double += np.bincount(sites.ravel(), both.ravel(), subspace.sites)
    return double


def _pairs(subspace: Subspace, state: np.ndarray) -> np.ndarray:
    """Return this rank's part of <n_is n_js'>, where s = 0 is the spin of the rows."""
    columns = subspace.columns.filled(subspace.column_sites)
    pairs, of_columns = np.zeros((2, 2, subspace.sites, subspace.sites)), np.zeros(len(columns))
    for batch in subspace.batches:
        amplitudes = subspace.amplitudes(state)[batch]
        chances = amplitudes.real**2 + amplitudes.imag**2
        rows = subspace.rows.filled(subspace.row_sites[batch])
        pairs[0, 0] += (rows.T * chances.sum(axis=1)) @ rows
        pairs[0, 1] += rows.T @ (chances @ columns)
        of_columns += chances.sum(axis=0)
    columns *= np.sqrt(of_columns)[:, None]
    pairs[1] = pairs[0, 1].T, columns.T @ columns
    return pairs


@kernel
def add_overlaps(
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

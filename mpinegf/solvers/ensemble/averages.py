"""Means over the samples of all ranks, and their standard errors."""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.lattice import Lattice
from mpinegf.model.snapshot import Snapshot
from mpinegf.numerics.blas import PLAIN, TRANSPOSED, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import add_product, load_line, product, store
from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.ensemble.hartree import Phases, Turn, rotate, set_phases
from mpinegf.solvers.ensemble.samples import LANES, Layout, Samples

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Averager:
    """Measures samples, with all of ρ or without. A pair ρ ± δρ counts as one draw."""

    def __init__(
        self,
        layout: Layout,
        samples: Samples,
        lattice: Lattice,
        density_matrix: bool,
        comm: "Intracomm",
    ) -> None:
        self._layout, self._samples, self._comm, sites = layout, samples, comm, lattice.sites
        self._bonds, self._whole = np.ascontiguousarray(lattice.bonds, np.int64), density_matrix
        self._draws = np.zeros((len(layout.own_pairs(comm.size, comm.rank)), 3, sites))
        self._turned = samples.room()
        if density_matrix:
            self._sums, self._mixed = aligned_zeros((2, sites, sites)), samples.room()
            self._by_site = tuple(each.reshape(sites, -1) for each in self._mixed + self._turned)
        else:
            self._sums = aligned_zeros((2, 2 * len(lattice.bonds), LANES))

    def measure(self, turn: Turn, phases: Phases) -> Snapshot:
        """Return the state that the samples would have after a turn. Collective."""
        samples, sums, pairs, comm = self._samples, self._sums, self._layout.pairs, self._comm
        shared, matrix = (samples, turn, phases, self._draws, self._turned), None
        sums.fill(0)
        if self._whole:
            _sum_matrices(*shared, self._mixed, self._by_site, sums)
            both = add_up(comm, sums) / (2 * pairs)
            matrix = ((1 + 1j) * both + (1 - 1j) * both.swapaxes(1, 2)) / 2
            matrix += np.multiply.outer(samples.offsets, np.eye(self._layout.sites))
            coherence = matrix[:, self._bonds[:, 1], self._bonds[:, 0]]
        else:
            _sum_coherences(*shared, self._bonds, sums)
            coherence = add_up(comm, sums.sum(axis=2)).view(complex) / (2 * pairs)
        mean = add_up(comm, self._draws.sum(axis=0)) / pairs
        deviations = np.subtract(self._draws, mean, out=self._draws)
        squares = add_up(comm, np.einsum("pqi,pqi->qi", deviations, deviations))
        error = np.sqrt(squares / (pairs * (pairs - 1) or np.nan))
        return Snapshot(mean[:2], coherence, mean[2], 0.0, matrix, error[:2], error[2])


@kernel
def _sum_matrices(
    samples: Samples,
    turn: Turn,
    phases: Phases,
    draws: np.ndarray,
    turned: tuple,
    mixed: tuple,
    by_site: tuple,
    sums: np.ndarray,
) -> None:
    """Set the draws, and add Re ρ + Im ρ without the offset to `sums`, (2, N, N).

    With ψ = x + i y, that is Σ weight [(x + y) xᵀ + (y - x) yᵀ]. `by_site` views `mixed` and then
    `turned` with one row for each site.
    """
    for batch in range(len(samples.orbitals[0])):
        set_phases(samples, batch, turn, phases)
        _set_draws(phases.density, batch, draws)
        for spin in range(2):
            groups, weights = samples.orbitals[spin][batch], samples.weights[spin][batch]
            for index in range(len(groups)):
                rotate(groups[index], phases, spin, 0, len(turn.coupling), turned[spin])
                _mix(turned[spin], weights, index, mixed[spin])
                gemm(1.0, by_site[spin], PLAIN, by_site[2 + spin], TRANSPOSED, 1.0, sums[spin])


@kernel
def _sum_coherences(
    samples: Samples,
    turn: Turn,
    phases: Phases,
    draws: np.ndarray,
    turned: tuple,
    bonds: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Set the draws, and add Re ρ_ji and Im ρ_ji on each bond to `sums`, (2, 2 B, LANES)."""
    for batch in range(len(samples.orbitals[0])):
        set_phases(samples, batch, turn, phases)
        _set_draws(phases.density, batch, draws)
        for spin in range(2):
            groups, weights = samples.orbitals[spin][batch], samples.weights[spin][batch]
            for index in range(len(groups)):
                rotate(groups[index], phases, spin, 0, len(turn.coupling), turned[spin])
                _add_coherences(turned[spin], weights, index, bonds, sums[spin])


@kernel
def _set_draws(density: np.ndarray, batch: int, draws: np.ndarray) -> None:
    """Set the mean of n↑, n↓ and n↑ n↓ over each pair of a batch; `draws` is (pairs, 3, N)."""
    for plus in range(0, LANES, 2):
        pair, minus = (batch * LANES + plus) // 2, plus + 1
        for site in range(density.shape[1] if pair < len(draws) else 0):
            up, other_up = density[0, site, plus], density[0, site, minus]
            down, other_down = density[1, site, plus], density[1, site, minus]
            draws[pair, 0, site] = (up + other_up) / 2
            draws[pair, 1, site] = (down + other_down) / 2
            draws[pair, 2, site] = (up * down + other_up * other_down) / 2


@kernel
def _mix(group: np.ndarray, weights: np.ndarray, index: int, mixed: np.ndarray) -> None:
    """Put weight (x + y) in the place of each x, and weight (y - x) in that of each y."""
    for row in range(0, len(group), 2):
        for column in range(0, group.shape[1], LANES):
            weight = load_line(weights, index, column)
            x = product(weight, load_line(group, row, column))
            y = product(weight, load_line(group, row + 1, column))
            store(mixed, row, column, add_product(y, 1.0, x))
            store(mixed, row + 1, column, add_product(y, -1.0, x))


@kernel
def _add_coherences(
    group: np.ndarray, weights: np.ndarray, index: int, bonds: np.ndarray, out: np.ndarray
) -> None:
    """Add Σ weight ψ_j conj(ψ_i) on each bond (i, j)."""
    for column in range(0, group.shape[1], LANES):
        weight = load_line(weights, index, column)
        for bond in range(len(bonds)):
            i, j = 2 * bonds[bond, 0], 2 * bonds[bond, 1]
            x = product(weight, load_line(group, i, column))
            y = product(weight, load_line(group, i + 1, column))
            u, v = load_line(group, j, column), load_line(group, j + 1, column)
            real, imaginary = load_line(out, 2 * bond, 0), load_line(out, 2 * bond + 1, 0)
            store(out, 2 * bond, 0, add_product(add_product(real, u, x), v, y))
            store(
                out, 2 * bond + 1, 0, add_product(add_product(imaginary, v, x), u, product(-1.0, y))
            )

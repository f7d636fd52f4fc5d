"""Means over the samples of all ranks, and their standard errors."""

from typing import TYPE_CHECKING, NamedTuple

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


class _Sums(NamedTuple):
    """What a pass over a rank's samples gives. What is not wanted is empty.

    Attributes
    ----------
    draws : (pairs, 3, N) float
        The mean over each pair of n↑, n↓ and n↑ n↓.
    matrices : (2, N, N) float
        Re ρ + Im ρ without the offset, summed over the samples.
    coherences : (2, 2 B, LANES) float
        Re ρ_ji and Im ρ_ji on each bond, summed over the batches.
    products : (2 N, 2 N) float
        n_is n_js', summed over the samples.
    """

    draws: np.ndarray
    matrices: np.ndarray
    coherences: np.ndarray
    products: np.ndarray


class Averager:
    """Measures samples, with all of ρ or without. A pair ρ ± δρ counts as one draw."""

    def __init__(
        self,
        layout: Layout,
        lattice: Lattice,
        density_matrix: bool,
        correlations: bool,
        comm: "Intracomm",
    ) -> None:
        self._layout, self._lattice, self._comm = layout, lattice, comm
        self._bonds = np.ascontiguousarray(lattice.bonds, np.int64)
        sites, bonds = (lattice.sites, 0) if density_matrix else (0, len(lattice.bonds))
        self._sums = _Sums(
            np.zeros((len(layout.own_pairs(comm.size, comm.rank)), 3, lattice.sites)),
            aligned_zeros((2, sites, sites)),
            aligned_zeros((2, 2 * bonds, LANES)),
            aligned_zeros((2 * lattice.sites * correlations,) * 2),
        )
        width = LANES * (max(each.orbitals for each in layout.schemes) if layout.dense else 1)
        self._room = aligned_zeros((2, 2 * lattice.sites * width))

    def measure(self, samples: Samples, turn: Turn, phases: Phases) -> Snapshot:
        """Return the state that the samples would have after a turn. Collective."""
        sums, pairs, comm = self._sums, self._layout.pairs, self._comm
        for array in sums.matrices, sums.coherences, sums.products:
            array.fill(0)
        _sum_samples(samples, turn, phases, self._bonds, self._room, sums)
        mean = add_up(comm, sums.draws.sum(axis=0)) / pairs
        deviations = np.subtract(sums.draws, mean, out=sums.draws)
        squares = add_up(comm, np.einsum("pqi,pqi->qi", deviations, deviations))
        error = np.sqrt(squares / (pairs * (pairs - 1) or np.nan))
        if sums.matrices.size:
            both = add_up(comm, sums.matrices) / (2 * pairs)
            matrix = ((1 + 1j) * both + (1 - 1j) * both.swapaxes(1, 2)) / 2
            matrix += np.multiply.outer(samples.offsets, np.eye(self._lattice.sites))
            coherence = matrix[:, self._bonds[:, 1], self._bonds[:, 0]]
        else:
            matrix = None
            coherence = add_up(comm, sums.coherences.sum(axis=2)).view(complex) / (2 * pairs)
        state = Snapshot(mean[:2], coherence, mean[2], 0.0, matrix, error[:2], error[2])
        if not sums.products.size:
            return state
        covariance = add_up(comm, sums.products) / (2 * pairs) - np.outer(mean[:2], mean[:2])
        sites = self._lattice.sites
        return state._replace(correlation=covariance.reshape(2, sites, 2, sites).swapaxes(1, 2))


@kernel
def _sum_samples(
    samples: Samples, turn: Turn, phases: Phases, bonds: np.ndarray, room: np.ndarray, sums: _Sums
) -> None:
    for batch in range(len(samples.orbitals[0])):
        set_phases(samples, batch, turn, phases)
        draws = sums.draws[batch * LANES // 2 : (batch + 1) * LANES // 2]
        _set_draws(phases.density, draws)
        if sums.products.size:
            used = phases.density.reshape(-1, LANES)[:, : 2 * len(draws)]
            gemm(1.0, used, PLAIN, used, TRANSPOSED, 1.0, sums.products)
        for spin in range(2):
            groups, weights = samples.orbitals[spin][batch], samples.weights[spin][batch]
            for index in range(len(groups)):
                group, own = groups[index], weights[index : index + 1]
                turned = room[0, : group.size].reshape(group.shape)
                rotate(group, phases, spin, 0, len(turn.coupling), turned)
                if sums.matrices.size:
                    _add_matrix(turned, own, room[1, : group.size], sums.matrices[spin])
                else:
                    _add_coherences(turned, own, bonds, sums.coherences[spin])


@kernel
def _set_draws(density: np.ndarray, draws: np.ndarray) -> None:
    for site in range(density.shape[1]):
        up, down = density[0, site], density[1, site]
        for pair in range(len(draws)):
            plus, minus = 2 * pair, 2 * pair + 1
            draws[pair, 0, site] = (up[plus] + up[minus]) / 2
            draws[pair, 1, site] = (down[plus] + down[minus]) / 2
            draws[pair, 2, site] = (up[plus] * down[plus] + up[minus] * down[minus]) / 2


@kernel
def _add_matrix(group: np.ndarray, weights: np.ndarray, room: np.ndarray, out: np.ndarray) -> None:
    """With ψ = x + i y, add Σ weight [(x + y) xᵀ + (y - x) yᵀ], which is Re ρ + Im ρ."""
    mixed, (rows, width) = room.reshape(group.shape), group.shape
    for row in range(0, rows, 2):
        for column in range(0, width, LANES):
            weight = load_line(weights, 0, column)
            x = product(weight, load_line(group, row, column))
            y = product(weight, load_line(group, row + 1, column))
            store(mixed, row, column, add_product(y, 1.0, x))
            store(mixed, row + 1, column, add_product(y, -1.0, x))
    by_site = (rows // 2, 2 * width)
    gemm(1.0, mixed.reshape(by_site), PLAIN, group.reshape(by_site), TRANSPOSED, 1.0, out)


@kernel
def _add_coherences(
    group: np.ndarray, weights: np.ndarray, bonds: np.ndarray, out: np.ndarray
) -> None:
    """Add Σ weight ψ_j conj(ψ_i) on each bond (i, j)."""
    for column in range(0, group.shape[1], LANES):
        weight = load_line(weights, 0, column)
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

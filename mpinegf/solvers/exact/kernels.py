"""The loops of the product Hψ. Matrices are laid out as in `Subspace`, and tables as in `Hops`.

Every hop moves a whole SIMD run. For the spin of the rows, a run is a piece of a row. The spin
of the columns hops in a *panel*: the transpose of 16 rows, which stays in the cache.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.simd import WIDTH, add_product, load, prefetch, store, transpose, zero
from mpinegf.solvers.exact.basis import Hops

#: The columns that hop between rows together: few enough that nearby rows stay in the cache,
#: and enough for the processor to fetch the distant ones ahead.
CHUNK = 64 * WIDTH


class Diagonal(NamedTuple):
    """The diagonal of H - shift.

    Attributes
    ----------
    row_sites, column_sites
        As in `Subspace`.
    column_energies : (columns,) float
        The energy of V among the particles of each column; empty without V.
    potentials : (2, N) float
        The site energies for the spin of the rows and for that of the columns.
    interaction : (N,) float
        U_i.
    between : (N, N) float
        V_ij, or empty.
    """

    row_sites: np.ndarray
    column_sites: np.ndarray
    column_energies: np.ndarray
    potentials: np.ndarray
    interaction: np.ndarray
    between: np.ndarray
    shift: float


class FetchedHops(NamedTuple):
    """Hops from the rows of a band to those of this rank, as uint32. Codes are as in `Hops`."""

    targets: np.ndarray
    sources: np.ndarray
    codes: np.ndarray


@kernel
def add_fetched_hops(
    alpha: complex, hops: FetchedHops, values: np.ndarray, band: np.ndarray, y: np.ndarray
) -> None:
    """Add alpha T band to y."""
    for entry in range(len(hops.codes)):
        target, source = hops.targets[entry], hops.sources[entry]
        factor = alpha * values[hops.codes[entry]]
        for column in range(0, y.shape[1], WIDTH):
            run = add_product(load(y, target, column), factor, load(band, source, column))
            store(y, target, column, run)


@kernel
def add_row_hops(
    alpha: complex, hops: Hops, values: np.ndarray, x: np.ndarray, y: np.ndarray
) -> None:
    """Add alpha T x to y."""
    starts, sources, codes = hops
    for begin in range(0, x.shape[1], CHUNK):
        end = min(begin + CHUNK, x.shape[1])
        for row in range(len(starts) - 1):
            first, last = starts[row], starts[row + 1]
            if first == last:
                continue
            for column in range(begin, end, WIDTH):
                run = zero(y)
                for entry in range(first, last):
                    run = add_product(run, values[codes[entry]], load(x, sources[entry], column))
                store(y, row, column, add_product(load(y, row, column), alpha, run))


@kernel
def fill_column_panel(x: np.ndarray, top: int, panel: np.ndarray) -> None:
    """Write the transpose of 16 rows of x, from `top` on, into a panel."""
    for left in range(0, x.shape[1], WIDTH):
        transpose(x, top, left, panel, left, 0)


@kernel
def apply_within_rows(
    alpha: complex,
    hops: Hops,
    values: np.ndarray,
    diagonal: Diagonal,
    x: np.ndarray,
    beta: float,
    y: np.ndarray,
    total: np.ndarray,
    x_weight: complex,
    y_weight: complex,
    panel: np.ndarray,
    energies: np.ndarray,
) -> None:
    """Add x and y with their weights to `total`, then set y = alpha (x Tᵀ + diagonal x) + beta y.

    `total` is complex, and is left alone if it has no rows. The panel has room for two more
    tiles, and `energies` has the shape (N + 1, 16).
    """
    starts, sources, codes = hops
    column_sites, sites = diagonal.column_sites, len(energies) - 1
    columns, particles = column_sites.shape
    tile, accumulate = x.shape[1], len(total) > 0
    column_energies, long_range = diagonal.column_energies, len(diagonal.between) > 0
    for top in range(0, len(x), WIDTH):
        set_site_energies(diagonal, top, energies)
        fill_column_panel(x, top, panel)
        for left in range(0, columns, WIDTH):
            for k in range(WIDTH):
                prefetch(y, top + k, left + 2 * WIDTH)
                if accumulate:
                    prefetch(total, top + k, left + 2 * WIDTH)
                column, run = np.uint64(left + k), zero(x)
                if left + k < columns:
                    energy = load(energies, sites, 0)
                    for particle in range(particles):
                        site = column_sites[column, particle]
                        energy = add_product(energy, 1.0, load(energies, site, 0))
                    for entry in range(starts[column], starts[column + np.uint64(1)]):
                        run = add_product(run, values[codes[entry]], load(panel, sources[entry], 0))
                    run = add_product(run, energy, load(panel, column, 0))
                    if long_range:
                        run = add_product(run, column_energies[column], load(panel, column, 0))
                store(panel, tile + k, 0, run)
            transpose(panel, tile, 0, panel, tile + WIDTH, 0)
            for k in range(WIDTH):
                run = add_product(zero(y), alpha, load(panel, tile + WIDTH + k, 0))
                old = load(y, top + k, left)
                store(y, top + k, left, add_product(run, beta, old))
                if accumulate:
                    summed = add_product(load(total, top + k, left), y_weight, old)
                    summed = add_product(summed, x_weight, load(x, top + k, left))
                    store(total, top + k, left, summed)


@kernel
def set_site_energies(diagonal: Diagonal, top: int, energies: np.ndarray) -> None:
    """For 16 rows, find what a column particle costs on each site, and last the row's energy."""
    row_sites, _, _, potentials, interaction, between, shift = diagonal
    sites = len(energies) - 1
    for lane in range(min(WIDTH, len(row_sites) - top)):
        for site in range(sites):
            energies[site, lane] = potentials[1, site]
        energies[sites, lane] = -shift
        for particle in range(row_sites.shape[1]):
            site = row_sites[top + lane, particle]
            energies[site, lane] += interaction[site]
            energies[sites, lane] += potentials[0, site]
            if len(between):
                for other in range(sites):
                    energies[other, lane] += between[site, other]
                for earlier in range(particle):
                    energies[sites, lane] += between[site, row_sites[top + lane, earlier]]


@kernel
def pair_energies(occupied: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Return the sum of V_ij over the pairs of particles in each configuration."""
    energies = np.zeros(len(occupied))
    for row in range(len(occupied)):
        for particle in range(occupied.shape[1]):
            for earlier in range(particle):
                energies[row] += between[occupied[row, particle], occupied[row, earlier]]
    return energies

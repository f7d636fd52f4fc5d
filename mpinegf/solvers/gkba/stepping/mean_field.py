"""The kernels of the `Frame`. Each works on a rank's own rows a of p, r and the vectors."""

from typing import NamedTuple

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.blas import ADJOINT, PLAIN, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.solvers.gkba.real_products import scaled

#: The two unknowns, along the first axis of values and of their rates.
PROPAGATOR, DENSITY = 0, 1
#: The matrices that follow from them, along the first axis of `FrameArrays.vectors`.
ORBITALS, EMPTY, FILLED, ROTATION, _SCRATCH = range(5)


class FrameArrays(NamedTuple):
    """What the kernels work on, at the time last set. n is the size of a sector.

    Attributes
    ----------
    first, stop
        This rank's rows.
    vectors : (5, sectors, n, n) complex
        Column x of [ORBITALS] is site x as seen from the frame, q. [FILLED] is its occupied
        part β = r q and [EMPTY] is the rest, α = q - β.
    occupations : (sectors, n) float
        The diagonal of ρ.
    couplings : (N + 1,) float
        Those of the interaction, times dt.
    orbit_of : (N,) int, or empty without a symmetry
    modulation : (sectors, n, n) complex, or empty
        What smooth drives and the background add to h, times dt.
    vertex : (N, N) float, or empty
        V + diag(U), times dt, if the mean field has an exchange term.
    density : (sectors, n, n) complex, or empty
        Room for ρ, which that term needs.
    """

    sectors: Sectors
    first: int
    stop: int
    vectors: np.ndarray
    occupations: np.ndarray
    couplings: np.ndarray
    orbit_of: np.ndarray
    modulation: np.ndarray
    vertex: np.ndarray
    density: np.ndarray


@kernel
def rotate(levels: np.ndarray, modes: np.ndarray, elapsed: float, vectors: np.ndarray) -> None:
    """Set S = exp(iετ) V†."""
    sectors, size = levels.shape
    for sector in range(sectors):
        for mode in range(size):
            angle = levels[sector, mode] * elapsed
            phase = complex(np.cos(angle), np.sin(angle))
            for site in range(size):
                vectors[ROTATION, sector, mode, site] = phase * modes[sector, mode, site]


@kernel
def evaluate(frame: FrameArrays, values: np.ndarray, rates: np.ndarray) -> None:
    """Set the vectors and the occupations, and dp/dt in `rates`, on a rank that has all rows."""
    set_orbitals(frame, values)
    set_filled(frame, values)
    set_mean_field_rate(frame, rates)


@kernel
def set_orbitals(frame: FrameArrays, values: np.ndarray) -> None:
    """Set q = p S."""
    vectors = frame.vectors
    for sector in range(frame.sectors.total):
        q = vectors[ORBITALS, sector, frame.first : frame.stop]
        gemm(1, values[PROPAGATOR, sector], PLAIN, vectors[ROTATION, sector], PLAIN, 0, q)


@kernel
def set_filled(frame: FrameArrays, values: np.ndarray) -> None:
    """Set β and α, given all of q, and these rows' part of the occupations and of ρ = q† β."""
    vectors, occupations, own = frame.vectors, frame.occupations, slice(frame.first, frame.stop)
    for sector in range(frame.sectors.total):
        q, filled = vectors[ORBITALS, sector, own], vectors[FILLED, sector, own]
        empty, occupation = vectors[EMPTY, sector, own], occupations[sector]
        gemm(1, values[DENSITY, sector], PLAIN, vectors[ORBITALS, sector], PLAIN, 0, filled)
        occupation.fill(0)
        for a in range(len(q)):
            for site in range(len(occupation)):
                x, y = q[a, site], filled[a, site]
                empty[a, site] = x - y
                occupation[site] += x.real * y.real + x.imag * y.imag
        if len(frame.density):
            gemm(1, q, ADJOINT, filled, PLAIN, 0, frame.density[sector])


@kernel
def set_mean_field_rate(frame: FrameArrays, rates: np.ndarray) -> None:
    """Set dp/dt = i q δh S†, given the whole occupations and ρ."""
    sectors, vectors, own = frame.sectors, frame.vectors, slice(frame.first, frame.stop)
    if len(frame.orbit_of):
        _average_over_orbits(frame.occupations, frame.orbit_of)
    for sector in range(sectors.total):
        q, forced = vectors[ORBITALS, sector, own], vectors[_SCRATCH, sector, own]
        if len(frame.vertex):
            gemm(1, q, PLAIN, _hartree_fock(frame, sector), PLAIN, 0, forced)
        else:
            _apply_hartree(frame.couplings, frame.occupations[sectors.partners[sector]], q, forced)
            if len(frame.modulation):
                gemm(1, q, PLAIN, frame.modulation[sector], PLAIN, 1, forced)
        gemm(1j, forced, PLAIN, vectors[ROTATION, sector], ADJOINT, 0, rates[PROPAGATOR, sector])


@kernel
def _average_over_orbits(occupations: np.ndarray, orbit_of: np.ndarray) -> None:
    """Remove the asymmetry of rounding, which an unstable mean field would make grow."""
    sums = np.empty((2, len(orbit_of)))
    for occupation in occupations:
        sums.fill(0)
        for site, orbit in enumerate(orbit_of):
            sums[0, orbit] += occupation[site]
            sums[1, orbit] += 1
        for site, orbit in enumerate(orbit_of):
            occupation[site] = sums[0, orbit] / sums[1, orbit]


@kernel
def _apply_hartree(
    couplings: np.ndarray, partners: np.ndarray, q: np.ndarray, out: np.ndarray
) -> None:
    """Multiply by the potential U n, less its mean, which would only turn an overall phase."""
    sites, mean = len(partners), 0.0
    for site in range(sites):
        mean += couplings[site] * partners[site] / sites
    for a in range(len(q)):
        for site in range(sites):
            out[a, site] = scaled(couplings[site] * partners[site] - mean, q[a, site])


@kernel
def _hartree_fock(frame: FrameArrays, sector: int) -> np.ndarray:
    """Replace ρ by diag(V n) - V ∘ ρ plus the modulation, less the mean of its diagonal."""
    sectors, vertex, field = frame.sectors, frame.vertex, frame.density[sector]
    sites, size = len(vertex), sectors.size
    charges = np.zeros(sites)
    for site in range(sites):
        up, down = site, size - sites + site
        charges[site] = frame.occupations[sectors.up, up] + frame.occupations[sectors.down, down]
    mean = 0.0
    for i in range(size):
        row = vertex[i % sites]
        for j in range(size):
            field[i, j] = scaled(-row[j % sites], field[i, j])
            if len(frame.modulation):
                field[i, j] += frame.modulation[sector, i, j]
        for site in range(sites):
            field[i, i] += row[site] * charges[site]
        mean += field[i, i].real / size
    for i in range(size):
        field[i, i] -= mean
    return field


@kernel
def collide(
    frame: FrameArrays, collision: np.ndarray, on_site: bool, rates: np.ndarray, pairs: np.ndarray
) -> None:
    """Set dr/dt = -i (q Z† - Z q†), given all of q. An empty Z stands for zero.

    If the interaction is `on_site`, Z lacks its factor U_x dt. Then pairs[x] is set to q_x† Z_x,
    the correlated part of the double occupancy.
    """
    vectors, own, size = frame.vectors, slice(frame.first, frame.stop), frame.sectors.size
    if on_site and len(collision):
        q, sums = vectors[ORBITALS, frame.sectors.up], collision[frame.sectors.up]
        pairs.fill(0)
        for a in range(size):
            for site in range(size):
                pairs[site] += (
                    q[a, site].real * sums[a, site].real + q[a, site].imag * sums[a, site].imag
                )
    for sector in range(len(collision)):
        q, coupled, rate = vectors[ORBITALS, sector], collision[sector], rates[DENSITY, sector]
        if on_site:
            for a in range(size):
                for site in range(size):
                    coupled[a, site] = scaled(frame.couplings[site], coupled[a, site])
        gemm(-1j, q[own], PLAIN, coupled, ADJOINT, 0, rate)
        if len(rate) < size:
            gemm(1j, coupled[own], PLAIN, q, ADJOINT, 1, rate)
            continue
        for a in range(size):
            for b in range(a + 1):
                rate[a, b] += rate[b, a].conjugate()
                rate[b, a] = rate[a, b].conjugate()


@kernel
def set_density_matrix(frame: FrameArrays, out: np.ndarray) -> None:
    """Set these rows' part of ρ = q† β."""
    q, filled, own = frame.vectors[ORBITALS], frame.vectors[FILLED], slice(frame.first, frame.stop)
    for sector in range(len(out)):
        gemm(1, q[sector, own], ADJOINT, filled[sector, own], PLAIN, 0, out[sector])

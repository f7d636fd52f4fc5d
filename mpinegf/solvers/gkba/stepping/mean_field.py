"""The kernels of the `Frame`. Each works on a rank's own rows a of p, r and the vectors."""

from typing import NamedTuple

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.blas import ADJOINT, PLAIN, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.parts import inlined
from mpinegf.numerics.products import product
from mpinegf.numerics.real_products import scaled
from mpinegf.numerics.records import method_of
from mpinegf.numerics.rows import row_product
from mpinegf.numerics.views import clear, real_rows, span
from mpinegf.solvers.gkba.orbits import Orbits

#: The two unknowns, along the first axis of values and of their rates.
PROPAGATOR, DENSITY = 0, 1
#: The matrices that follow from them, along the first axis of `FrameArrays.vectors`.
ORBITALS, EMPTY, FILLED, FORCED = range(4)


class FrameArrays(NamedTuple):
    """What the kernels work on, at the time last set. n is the size of a sector.

    Attributes
    ----------
    first, stop
        This rank's rows.
    on_site
        Whether Z leaves out its factor U_x dt; see `Correlations`.
    keeps_mean
        Whether δh keeps the mean of its diagonal, which only a bath can tell from 0.
    began : (1,) float
        When the segment began.
    vectors : (4, sectors, n, n) complex
        Column x of [ORBITALS] is site x as seen from the frame, q. [FILLED] is its occupied
        part β = r q and [EMPTY] is the rest, α = q - β. [FORCED] is room, which
        `set_mean_field_rate` leaves as q δh dt.
    levels : (sectors, n) float
    modes, basis : (sectors, n, n) complex
        ε, V† and V of the constant part of h. V is empty on a cluster so large that BLAS does
        the products, since it can take the adjoint itself.
    phases : (sectors, 2, n) complex
        exp(iετ), and i exp(-iετ).
    occupations : (sectors, n) float
        The diagonal of q† (r - centre) q.
    couplings : (N + 1,) float
        Those of the interaction, times dt.
    centre : (1,) float
        The occupation from which those of the mean field are counted: 1/2 if `is_centred`, or 0.
        q is unitary only up to the error of the step, which then treats particles and holes alike.
    orbit_of : (N,) int, or empty
        The orbit of each site under the permutations of the symmetry.
    orbits
    modulation : (sectors, n, n) complex, or empty
        What smooth drives and the background add to h, times dt.
    vertex : (N, N) float, or empty
        V + diag(U), times dt, if the mean field has an exchange term.
    density : (sectors, n, n) complex, or empty
        Room for ρ, which that term needs.
    room : (2, n) complex
    """

    sectors: Sectors
    first: int
    stop: int
    on_site: bool
    keeps_mean: bool
    began: np.ndarray
    vectors: np.ndarray
    levels: np.ndarray
    modes: np.ndarray
    basis: np.ndarray
    phases: np.ndarray
    occupations: np.ndarray
    couplings: np.ndarray
    centre: np.ndarray
    orbit_of: np.ndarray
    orbits: Orbits
    modulation: np.ndarray
    vertex: np.ndarray
    density: np.ndarray
    room: np.ndarray


@method_of(FrameArrays, "set_time")
@kernel
def rotate(frame: FrameArrays, time: float) -> None:
    """Set the phases of S = exp(iετ) V†."""
    elapsed = time - frame.began[0]
    for sector in range(frame.sectors.total):
        for mode, level in enumerate(frame.levels[sector]):
            cosine, sine = np.cos(level * elapsed), np.sin(level * elapsed)
            frame.phases[sector, 0, mode] = complex(cosine, sine)
            frame.phases[sector, 1, mode] = complex(sine, cosine)


@method_of(FrameArrays, "evaluate")
@kernel
def evaluate(frame: FrameArrays, values: np.ndarray, rates: np.ndarray) -> None:
    """Set the vectors and the occupations, and dp/dt in `rates`, on a rank that has all rows."""
    set_orbitals(frame, values)
    set_filled(frame, values)
    set_mean_field_rate(frame, rates)


@inlined
def _own(frame: FrameArrays, kind: int, sector: int) -> np.ndarray:
    """View this rank's rows of one of the vectors."""
    return span(frame.vectors[kind, sector], frame.first, frame.stop)


@kernel
def set_orbitals(frame: FrameArrays, values: np.ndarray) -> None:
    """Set q = p S."""
    for sector in range(frame.sectors.total):
        p, phases = values[PROPAGATOR, sector], frame.phases[sector]
        turned = _own(frame, FORCED, sector)
        for a in range(len(p)):
            row_product(1.0, p, phases, turned, (a, 0, a), False)
        product(1.0, turned, PLAIN, frame.modes[sector], 0.0, _own(frame, ORBITALS, sector))


@kernel
def set_filled(frame: FrameArrays, values: np.ndarray) -> None:
    """Set β and α, given all of q, and these rows' part of the occupations and of ρ = q† β."""
    centre = frame.centre[0]
    for sector in range(frame.sectors.total):
        q, filled = _own(frame, ORBITALS, sector), _own(frame, FILLED, sector)
        empty, occupation = _own(frame, EMPTY, sector), frame.occupations[sector]
        product(1.0, values[DENSITY, sector], PLAIN, frame.vectors[ORBITALS, sector], 0.0, filled)
        clear(occupation)
        for a in range(len(q)):
            for site in range(len(occupation)):
                x, y = q[a, site], filled[a, site]
                empty[a, site] = x - y
                y -= scaled(centre, x)
                occupation[site] += x.real * y.real + x.imag * y.imag
        if len(frame.density):
            product(1.0, q, ADJOINT, filled, 0.0, frame.density[sector])


@kernel
def set_mean_field_rate(frame: FrameArrays, rates: np.ndarray) -> None:
    """Set dp/dt = i q δh S†, given the whole occupations and ρ."""
    sectors = frame.sectors
    if len(frame.orbit_of):
        _average_over_orbits(frame)
    _average_with_holes(frame.orbits, frame.occupations)
    for sector in range(sectors.total):
        q, forced = _own(frame, ORBITALS, sector), _own(frame, FORCED, sector)
        if len(frame.vertex):
            product(1.0, q, PLAIN, _hartree_fock(frame, sector), 0.0, forced)
        else:
            _apply_hartree(frame, frame.occupations[sectors.partners[sector]], q, forced)
            if len(frame.modulation):
                product(1.0, q, PLAIN, frame.modulation[sector], 1.0, forced)
        rate, phases = rates[PROPAGATOR, sector], frame.phases[sector]
        if len(frame.basis):
            product(1.0, forced, PLAIN, frame.basis[sector], 0.0, rate)
        else:
            gemm(1, forced, PLAIN, frame.modes[sector], ADJOINT, 0, rate)
        for a in range(len(rate)):
            row_product(1.0, rate, phases, rate, (a, 1, a), False)


@inlined
def _average_over_orbits(frame: FrameArrays) -> None:
    """Remove the asymmetry of rounding, which an unstable mean field would make grow."""
    sums, orbit_of = real_rows(frame.room), frame.orbit_of
    for sector in range(frame.sectors.total):
        occupation = frame.occupations[sector]
        clear(sums)
        for site in range(len(orbit_of)):
            sums[0, orbit_of[site]] += occupation[site]
            sums[1, orbit_of[site]] += 1
        for site in range(len(orbit_of)):
            occupation[site] = sums[0, orbit_of[site]] / sums[1, orbit_of[site]]


@inlined
def _average_with_holes(orbits: Orbits, occupations: np.ndarray) -> None:
    """Do the same for an exchange of particles and holes, if there is one."""
    for sector in range(len(occupations)):
        other = sector ^ orbits.swaps
        for site, image in enumerate(orbits.images):
            excess = (occupations[sector, site] - occupations[other, image]) / 2
            occupations[sector, site], occupations[other, image] = excess, -excess


@inlined
def _apply_hartree(
    frame: FrameArrays, partners: np.ndarray, q: np.ndarray, out: np.ndarray
) -> None:
    """Multiply by the potential U n, less its mean, which would only turn an overall phase."""
    couplings, potential, sites, mean = frame.couplings, frame.room, len(partners), 0.0
    centre = frame.centre[0]
    for site in range(0 if frame.keeps_mean else sites):
        mean += couplings[site] * (centre + partners[site]) / sites
    for site in range(sites):
        potential[0, site] = couplings[site] * (centre + partners[site]) - mean
    for a in range(len(q)):
        row_product(1.0, q, potential, out, (a, 0, a), False)


@inlined
def _hartree_fock(frame: FrameArrays, sector: int) -> np.ndarray:
    """Replace ρ by diag(V n) - V ∘ ρ plus the modulation, less the mean of its diagonal."""
    sectors, vertex, field = frame.sectors, frame.vertex, frame.density[sector]
    sites, size = len(vertex), sectors.size
    charges = real_rows(frame.room)[0]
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
    for i in range(0 if frame.keeps_mean else size):
        field[i, i] -= mean
    return field


@method_of(FrameArrays, "collide")
@kernel
def collide(
    frame: FrameArrays, collision: np.ndarray, rates: np.ndarray, pairs: np.ndarray
) -> None:
    """Set dr/dt = -i (q Z† - Z q†), given all of q. An empty Z stands for zero.

    If the interaction is `on_site`, Z lacks its factor U_x dt. Then pairs[x] is set to q_x† Z_x,
    the correlated part of the double occupancy.
    """
    vectors, size, on_site = frame.vectors, frame.sectors.size, frame.on_site
    if not len(collision):
        clear(rates[DENSITY])
    elif on_site:
        q, sums = vectors[ORBITALS, frame.sectors.up], collision[frame.sectors.up]
        clear(pairs)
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
        gemm(-1j, _own(frame, ORBITALS, sector), PLAIN, coupled, ADJOINT, 0, rate)
        if len(rate) < size:
            gemm(1j, span(coupled, frame.first, frame.stop), PLAIN, q, ADJOINT, 1, rate)
            continue
        for a in range(size):
            for b in range(a + 1):
                rate[a, b] += rate[b, a].conjugate()
                rate[b, a] = rate[a, b].conjugate()


@kernel
def set_density_matrix(frame: FrameArrays, out: np.ndarray) -> None:
    """Set these rows' part of ρ = q† β."""
    for sector in range(len(out)):
        q, filled = _own(frame, ORBITALS, sector), _own(frame, FILLED, sector)
        product(1.0, q, ADJOINT, filled, 0.0, out[sector])

"""The one-particle state, in the frame that moves with the mean field."""

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.segment import Segment
from mpinegf.numerics.blas import ADJOINT, PLAIN, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.gkba.real_products import scaled

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The two unknowns, along the first axis of values and of their rates.
PROPAGATOR, DENSITY = 0, 1
#: The matrices that follow from them, along the first axis of `Frame.vectors`.
ORBITALS, EMPTY, FILLED, _ROTATION, _SCRATCH = range(5)


class FrameArrays(NamedTuple):
    """What the kernels of a `Frame` work on, at the time last set.

    Attributes
    ----------
    vectors : (5, sectors, N, N) complex
        Column x of [ORBITALS] is site x as seen from the frame, q. [FILLED] is its occupied
        part β = r q and [EMPTY] is the rest, α = q - β.
    occupations : (sectors, N) float
        The diagonal of ρ.
    coupling : (N,) float
        U_x dt.
    modulation : (sectors, N, N) complex, or empty
        What smooth drives add to h, times dt.
    """

    sectors: Sectors
    vectors: np.ndarray
    occupations: np.ndarray
    coupling: np.ndarray
    modulation: np.ndarray


class Frame:
    """Turns the slow unknowns (p, r) into the vectors from which all else is built.

    With the Hartree-Fock propagator Q, the density matrix is ρ = Q r Q†. The constant part of
    the Hamiltonian, h0 = V ε V†, is taken out exactly: q = Q† = p S with S = exp(iετ) V†, where
    τ is the time since the segment began. With δh the rest of the Hartree-Fock Hamiltonian,

        dp/dt = i q δh S†,        dr/dt = -i (q U Z† - Z U q†),

    where the collision matrix Z comes from the correlations. Rates are per time step.
    """

    def __init__(self, sectors: Sectors, dt: float) -> None:
        self.sectors, self.dt, size = sectors, dt, sectors.size
        self.vectors = aligned_zeros((5, *sectors.matrices), complex)
        self._levels, occupations = np.zeros((2, sectors.total, size))
        self._modes = np.zeros(sectors.matrices, complex)
        no_modulation = np.zeros((0, size, size), complex)
        self._undriven = FrameArrays(
            sectors, self.vectors, occupations, np.zeros(size), no_modulation
        )
        self.arrays = self._undriven

    def enter(self, segment: Segment, values: np.ndarray, comm: "Intracomm") -> None:
        """Start a segment from the present `vectors`: apply its kick, and set p in `values`."""
        self._adopt(segment)
        if comm.rank == 0:
            # Eigenvectors are not unique, so all ranks take those of one.
            self._levels[...], modes = np.linalg.eigh(
                self.sectors.by_sector(segment.static.dense())
            )
            self._modes[...] = modes.conj().swapaxes(1, 2)
        comm.Bcast(self._levels)
        comm.Bcast(self._modes)
        kicked = self.vectors[ORBITALS] * np.exp(1j * self.sectors.by_sector(segment.kick))[:, None]
        values[PROPAGATOR] = kicked @ self._modes.conj().swapaxes(1, 2)

    def set_time(self, time: float) -> None:
        """Evaluate the Hamiltonian at a time."""
        segment, self.arrays = self._segment, self._undriven
        if segment.interaction.switching:
            self.arrays.coupling[:] = segment.interaction.strength(time) * self.dt
        if segment.modulations and segment.is_modulated(time, time):
            modulation = segment.modulation(time).in_sectors(self.sectors) * self.dt + 0j
            self.arrays = self.arrays._replace(modulation=modulation)
        _rotate(self._levels, self._modes, time - segment.start, self.vectors)

    def density_matrix(self) -> np.ndarray:
        """Return ρ = q† β of each sector."""
        density = np.empty(self.sectors.matrices, complex)
        _density_matrix(self.vectors, density)
        return density

    def state(self) -> dict[str, Block]:
        """Name the eigenbasis in which p is given."""
        return {"levels": Block.whole(self._levels), "modes": Block.whole(self._modes)}

    def restore(self, segment: Segment, source: BlockSource) -> None:
        """Take back a `state` inside a segment."""
        self._adopt(segment)
        self._levels, self._modes = source.read("levels"), source.read("modes")

    def _adopt(self, segment: Segment) -> None:
        self._segment = segment
        self.arrays.coupling[:] = segment.interaction.on_site * self.dt


@kernel
def _rotate(levels: np.ndarray, modes: np.ndarray, elapsed: float, vectors: np.ndarray) -> None:
    """Set S = exp(iετ) V†."""
    sectors, size = levels.shape
    for sector in range(sectors):
        for mode in range(size):
            angle = levels[sector, mode] * elapsed
            phase = complex(np.cos(angle), np.sin(angle))
            for site in range(size):
                vectors[_ROTATION, sector, mode, site] = phase * modes[sector, mode, site]


@kernel
def evaluate(frame: FrameArrays, values: np.ndarray, rates: np.ndarray) -> None:
    """Set q, α, β and the occupations from `values`, and dp/dt in `rates`."""
    sectors, vectors, occupations, coupling, modulation = frame
    size = sectors.size
    for sector in range(sectors.total):
        q, filled = vectors[ORBITALS, sector], vectors[FILLED, sector]
        gemm(1, values[PROPAGATOR, sector], PLAIN, vectors[_ROTATION, sector], PLAIN, 0, q)
        gemm(1, values[DENSITY, sector], PLAIN, q, PLAIN, 0, filled)
        for site in range(size):
            occupations[sector, site] = 0
        for a in range(size):
            for site in range(size):
                x, y = q[a, site], filled[a, site]
                vectors[EMPTY, sector, a, site] = x - y
                occupations[sector, site] += x.real * y.real + x.imag * y.imag
    for sector in range(sectors.total):
        q, forced = vectors[ORBITALS, sector], vectors[_SCRATCH, sector]
        partners = occupations[sectors.partners[sector]]
        # The mean of the Hartree potential would only turn an overall phase.
        mean = 0.0
        for site in range(size):
            mean += coupling[site] * partners[site] / size
        for a in range(size):
            for site in range(size):
                forced[a, site] = scaled(coupling[site] * partners[site] - mean, q[a, site])
        if len(modulation):
            gemm(1, q, PLAIN, modulation[sector], PLAIN, 1, forced)
        gemm(1j, forced, PLAIN, vectors[_ROTATION, sector], ADJOINT, 0, rates[PROPAGATOR, sector])


@kernel
def collide(
    frame: FrameArrays, collision: np.ndarray, rates: np.ndarray, pairs: np.ndarray
) -> None:
    """Set dr/dt from Z, and the correlated part of the double occupancy, pairs[x] = q_x† Z_x."""
    sectors, vectors, _, coupling, _ = frame
    size = sectors.size
    for sector in range(sectors.total):
        q, coupled, rate = (
            vectors[ORBITALS, sector],
            vectors[_SCRATCH, sector],
            rates[DENSITY, sector],
        )
        for a in range(size):
            for site in range(size):
                coupled[a, site] = scaled(coupling[site], q[a, site])
        gemm(-1j, coupled, PLAIN, collision[sector], ADJOINT, 0, rate)
        for a in range(size):
            for b in range(a + 1):
                rate[a, b] += rate[b, a].conjugate()
                rate[b, a] = rate[a, b].conjugate()
    for site in range(size):
        pairs[site] = 0
    for a in range(size):
        for site in range(size):
            x, y = vectors[ORBITALS, sectors.up, a, site], collision[sectors.up, a, site]
            pairs[site] += x.real * y.real + x.imag * y.imag


@kernel
def _density_matrix(vectors: np.ndarray, density: np.ndarray) -> None:
    for sector in range(len(density)):
        gemm(
            1,
            vectors[ORBITALS, sector],
            ADJOINT,
            vectors[FILLED, sector],
            PLAIN,
            0,
            density[sector],
        )

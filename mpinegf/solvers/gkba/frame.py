"""The one-particle state, in the frame that moves with the mean field."""

from typing import TYPE_CHECKING

import numpy as np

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


class Frame:
    """Turns the slow unknowns (p, r) into the vectors from which all else is built.

    With the Hartree-Fock propagator Q, the density matrix is ρ = Q r Q†. The constant part of
    the Hamiltonian, h0 = V ε V†, is taken out exactly: q = Q† = p S with S = exp(iετ) V†, where
    τ is the time since the segment began. With δh the rest of the Hartree-Fock Hamiltonian,

        dp/dt = i q δh S†,        dr/dt = -iU (q Z† - Z q†),

    where the collision matrix Z comes from the correlations. Rates are per time step.

    Attributes
    ----------
    vectors : (5, spins, N, N) complex
        Column x of [ORBITALS] is site x as seen from the frame, q. [FILLED] is its occupied
        part β = r q and [EMPTY] is the rest, α = q - β. With equal spins there is one spin.
    occupations : (spins, N) float
        The diagonal of ρ.
    operands
        The first arguments of the kernel `evaluate`, at the time last set.
    """

    def __init__(self, spins: int, sites: int, dt: float) -> None:
        self.spins, self.dt = spins, dt
        self.vectors = aligned_zeros((5, spins, sites, sites), complex)
        self.occupations = np.zeros((spins, sites))
        self._levels = np.zeros((spins, sites))
        self._modes = np.zeros((spins, sites, sites), complex)
        self._no_modulation = np.zeros((0, sites, sites), complex)
        self.interaction = 0.0

    def enter(self, segment: Segment, values: np.ndarray, comm: "Intracomm") -> None:
        """Start a segment from the present `vectors`: apply its kick, and set p in `values`."""
        self._segment = segment
        if comm.rank == 0:
            # Eigenvectors are not unique, so all ranks take those of one.
            self._levels[...], modes = np.linalg.eigh(segment.static[: self.spins])
            self._modes[...] = modes.conj().swapaxes(1, 2)
        comm.Bcast(self._levels)
        comm.Bcast(self._modes)
        kicked = self.vectors[ORBITALS] * np.exp(1j * segment.kick[: self.spins, None, :])
        values[PROPAGATOR] = kicked @ self._modes.conj().swapaxes(1, 2)

    def set_time(self, time: float) -> None:
        """Evaluate the Hamiltonian at a time."""
        segment = self._segment
        self.interaction = segment.interaction(time)
        modulation = self._no_modulation
        if segment.modulations and segment.is_modulated(time, time):
            difference = segment.one_body(time) - segment.static
            modulation = np.ascontiguousarray(difference[: self.spins])
        self.operands = self.vectors, self.occupations, modulation, self.interaction, self.dt
        _rotate(self._levels, self._modes, time - segment.start, self.vectors)

    def evaluate(self, values: np.ndarray, rates: np.ndarray) -> None:
        """Set `vectors` and `occupations` from `values`, and the rate of p in `rates`."""
        evaluate(*self.operands, values, rates)

    def collide(self, collision: np.ndarray, rates: np.ndarray, pairs: np.ndarray) -> None:
        """Set the rate of r from Z, and the correlated part of the double occupancy in `pairs`."""
        collide(self.vectors, collision, self.interaction * self.dt, rates, pairs)

    def density_matrix(self) -> np.ndarray:
        """Return ρ = q† β of both spins, shape (2, N, N)."""
        density = np.empty((2, *self.vectors.shape[2:]), complex)
        _density_matrix(self.vectors, density)
        return density

    def state(self) -> dict[str, Block]:
        """Name the eigenbasis in which p is given."""
        return {"levels": Block.whole(self._levels), "modes": Block.whole(self._modes)}

    def restore(self, segment: Segment, source: BlockSource) -> None:
        """Take back a `state` inside a segment."""
        self._segment = segment
        self._levels, self._modes = source.read("levels"), source.read("modes")


@kernel
def _rotate(levels: np.ndarray, modes: np.ndarray, elapsed: float, vectors: np.ndarray) -> None:
    """Set S = exp(iετ) V†."""
    spins, sites = levels.shape
    for spin in range(spins):
        for mode in range(sites):
            angle = levels[spin, mode] * elapsed
            phase = complex(np.cos(angle), np.sin(angle))
            for site in range(sites):
                vectors[_ROTATION, spin, mode, site] = phase * modes[spin, mode, site]


@kernel
def evaluate(
    vectors: np.ndarray,
    occupations: np.ndarray,
    modulation: np.ndarray,
    interaction: float,
    dt: float,
    values: np.ndarray,
    rates: np.ndarray,
) -> None:
    """Set q, α, β, the occupations and dp/dt."""
    spins, sites = occupations.shape
    for spin in range(spins):
        q, filled = vectors[ORBITALS, spin], vectors[FILLED, spin]
        gemm(1, values[PROPAGATOR, spin], PLAIN, vectors[_ROTATION, spin], PLAIN, 0, q)
        gemm(1, values[DENSITY, spin], PLAIN, q, PLAIN, 0, filled)
        for site in range(sites):
            occupations[spin, site] = 0
        for a in range(sites):
            for site in range(sites):
                x, y = q[a, site], filled[a, site]
                vectors[EMPTY, spin, a, site] = x - y
                occupations[spin, site] += x.real * y.real + x.imag * y.imag
    for spin in range(spins):
        q, forced, other = vectors[ORBITALS, spin], vectors[_SCRATCH, spin], spins - 1 - spin
        # The mean of the Hartree potential would only turn an overall phase.
        mean = 0.0
        for site in range(sites):
            mean += occupations[other, site] / sites
        for a in range(sites):
            for site in range(sites):
                hartree = interaction * (occupations[other, site] - mean)
                forced[a, site] = scaled(hartree, q[a, site])
        if len(modulation):
            gemm(1, q, PLAIN, modulation[spin], PLAIN, 1, forced)
        gemm(1j * dt, forced, PLAIN, vectors[_ROTATION, spin], ADJOINT, 0, rates[PROPAGATOR, spin])


@kernel
def collide(
    vectors: np.ndarray,
    collision: np.ndarray,
    strength: float,
    rates: np.ndarray,
    pairs: np.ndarray,
) -> None:
    """Set dr/dt = -iU (q Z† - Z q†), and pairs[x] = q_x† Z_x."""
    spins, sites, _ = collision.shape
    for spin in range(spins):
        half = vectors[_SCRATCH, spin]
        gemm(-1j * strength, vectors[ORBITALS, spin], PLAIN, collision[spin], ADJOINT, 0, half)
        for a in range(sites):
            for b in range(sites):
                rates[DENSITY, spin, a, b] = half[a, b] + half[b, a].conjugate()
    for site in range(sites):
        pairs[site] = 0
    for a in range(sites):
        for site in range(sites):
            x, y = vectors[ORBITALS, 0, a, site], collision[0, a, site]
            pairs[site] += x.real * y.real + x.imag * y.imag


@kernel
def _density_matrix(vectors: np.ndarray, density: np.ndarray) -> None:
    for spin in range(2):
        held = min(spin, vectors.shape[1] - 1)
        gemm(1, vectors[ORBITALS, held], ADJOINT, vectors[FILLED, held], PLAIN, 0, density[spin])

"""The one-particle state, in the frame that moves with the mean field."""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.model.sectors import Sectors
from mpinegf.model.segment import Segment
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.jit import pinned
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.solvers.gkba.stepping import mean_field
from mpinegf.solvers.gkba.stepping.mean_field import (
    DENSITY,
    EMPTY,
    FILLED,
    ORBITALS,
    PROPAGATOR,
    FrameArrays,
)

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: From this many orbitals on, sharing out the rows saves more time than their messages take.
MANY_ORBITALS = 96
_ROTATE, _EVALUATE = pinned(mean_field.rotate), pinned(mean_field.evaluate)


def is_spread(sectors: Sectors, ranks: int) -> bool:
    """Whether each rank has some rows of p and r, in place of a copy of all."""
    return ranks > 1 and sectors.size >= MANY_ORBITALS


def has_exchange(problem: Problem) -> bool:
    """Whether the mean field has an exchange term, which U alone between fixed spins has not."""
    return problem.spin_flips or problem.interaction.between is not None


class Frame:
    """Turns the slow unknowns (p, r) into the vectors from which all else is built.

    With the Hartree-Fock propagator Q, the density matrix is ρ = Q r Q†. The constant part of
    the Hamiltonian, h0 = V ε V†, is taken out exactly: q = Q† = p S with S = exp(iετ) V†, where
    τ is the time since the segment began. With δh the rest of the Hartree-Fock Hamiltonian,

        dp/dt = i q δh S†,        dr/dt = -i (q Z† - Z q†),

    where the collision matrix Z comes from the correlations. Rates are per time step.

    Every number has one owner, since processors round differently and copies would drift apart.
    On a large cluster the rows of p and r are `spread` over the ranks. On a small one rank 0 owns
    them; the others compute them too, but take its values in `agree`.

    Attributes
    ----------
    rows
        This rank's rows of p and r.
    arrays
        What the kernels take, at the time last set.
    """

    def __init__(self, problem: Problem, symmetry: Symmetry, dt: float, comm: "Intracomm") -> None:
        self.sectors = sectors = problem.sectors
        self.dt, self.symmetry, self._comm = dt, symmetry, comm
        size, sites, exchange = sectors.size, problem.lattice.sites, has_exchange(problem)
        self.spread = is_spread(sectors, comm.size)
        self._copied = comm.size > 1 and not self.spread
        self.rows = share(size, comm.size, comm.rank) if self.spread else range(size)
        self._counts = [len(share(size, comm.size, rank)) * size for rank in range(comm.size)]
        self.vectors = aligned_zeros((5, *sectors.matrices), complex)
        self._levels = np.zeros((sectors.total, size))
        self._modes = np.zeros(sectors.matrices, complex)
        self.arrays = self._undriven = FrameArrays(
            sectors,
            self.rows.start,
            self.rows.stop,
            self.vectors,
            occupations=np.zeros((sectors.total, size)),
            couplings=np.zeros(sites + 1),
            orbit_of=symmetry.orbit_of if symmetry.order > 1 else np.zeros(0, int),
            modulation=np.zeros((0, size, size), complex),
            vertex=np.zeros((sites * exchange, sites)),
            density=aligned_zeros((sectors.total * exchange, size, size), complex),
        )

    @property
    def own(self) -> slice:
        """This rank's rows, as an index."""
        return slice(self.rows.start, self.rows.stop)

    def prepare(self, density_matrix: np.ndarray, values: np.ndarray) -> None:
        """Begin in the orbitals of the symmetry, and set r in `values` from ρ of each sector."""
        if self.symmetry.order == 1:
            self.vectors[ORBITALS] = np.eye(self.sectors.size)
            values[DENSITY] = density_matrix[:, self.own]
            return
        self.vectors[ORBITALS] = bras = self.symmetry.adapted_bras()
        characters = self.symmetry.character_of
        alike = characters[self.own, None] == characters
        values[DENSITY] = bras[self.own] @ density_matrix @ bras.conj().T * alike

    def enter(self, segment: Segment, values: np.ndarray) -> None:
        """Start a segment from the present `vectors`: apply its kick, and set p in `values`."""
        self._adopt(segment)
        if self._comm.rank == 0:
            # Eigenvectors are not unique, so all ranks take those of one.
            self._levels[...], modes = np.linalg.eigh(segment.static.in_sectors(self.sectors))
            self._modes[...] = modes.conj().swapaxes(1, 2)
        self._comm.Bcast(self._levels)
        self._comm.Bcast(self._modes)
        kick = np.exp(1j * self.sectors.by_sector(segment.kick))[:, None]
        kicked = self.vectors[ORBITALS, :, self.own] * kick
        values[PROPAGATOR] = (kicked.conj() @ self._modes.swapaxes(1, 2)).conj()
        self.agree(values)

    def set_time(self, time: float) -> None:
        """Evaluate the Hamiltonian at a time."""
        segment = self.segment
        if self._varies:
            self._set_interaction(time)
            driven = segment.is_modulated(time, time)
            modulation = self._background
            if driven:
                drives = segment.modulation(time).in_sectors(self.sectors) * self.dt + 0j
                modulation = drives + modulation if len(modulation) else drives
            self.arrays = self._undriven._replace(modulation=modulation)
        _ROTATE(self._levels, self._modes, float(time - segment.start), self.vectors)

    def evaluate(self, values: np.ndarray, rates: np.ndarray) -> None:
        """Set the vectors from `values`, and dp/dt in `rates`. Only q is then whole. Collective."""
        arrays = self.arrays
        if not self.spread:
            _EVALUATE(arrays, values, rates)
            return
        mean_field.set_orbitals(arrays, values)
        self._gather(ORBITALS)
        mean_field.set_filled(arrays, values)
        self._sum(arrays.occupations)
        if len(arrays.density):
            self._sum(arrays.density)
        mean_field.set_mean_field_rate(arrays, rates)

    def complete(self) -> None:
        """Make α and β whole too. Collective."""
        if self.spread:
            self._gather(FILLED)
            np.subtract(self.vectors[ORBITALS], self.vectors[FILLED], out=self.vectors[EMPTY])

    def agree(self, values: np.ndarray) -> None:
        """Replace copies of p and r by those of their owner. Collective."""
        if self._copied:
            self._comm.Bcast(values)

    def density_matrix(self) -> np.ndarray:
        """Return ρ = q† β of each sector. Collective."""
        density = np.empty(self.sectors.matrices, complex)
        mean_field.set_density_matrix(self.arrays, density)
        if self.spread:
            self._sum(density)
        return density

    def block(self, array: np.ndarray) -> Block:
        """Describe an array whose last axis but one runs over this rank's rows."""
        if not self.spread:
            return Block.whole(array)
        return Block.along(array, array.ndim - 2, self.rows.start, self.sectors.size)

    def state(self) -> dict[str, Block]:
        """Name the eigenbasis in which p is given."""
        return {"levels": Block.whole(self._levels), "modes": Block.whole(self._modes)}

    def restore(self, segment: Segment, source: BlockSource) -> None:
        """Take back a `state` inside a segment."""
        self._adopt(segment)
        for name, block in self.state().items():
            source.read_into(name, block)

    def _adopt(self, segment: Segment) -> None:
        self.segment = segment
        self._varies = bool(segment.interaction.varies or segment.modulations)
        self._set_interaction(segment.start)
        self.arrays = self._undriven._replace(modulation=self._background)

    def _set_interaction(self, time: float) -> None:
        arrays, interaction = self._undriven, self.segment.interaction
        arrays.couplings[:] = interaction.couplings(time) * self.dt
        self._background = arrays.modulation
        if len(arrays.vertex):
            arrays.vertex[:] = interaction.vertex(arrays.couplings)
            potential = arrays.couplings[-1] * np.array([interaction.background_potential] * 2)
            diagonals = self.sectors.by_sector(potential)[:, None]
            self._background = diagonals * np.eye(self.sectors.size, dtype=complex)

    def _gather(self, kind: int) -> None:
        from mpi4py.MPI import IN_PLACE

        for matrix in self.vectors[kind]:
            self._comm.Allgatherv(IN_PLACE, (matrix, self._counts))

    def _sum(self, array: np.ndarray) -> None:
        from mpi4py.MPI import IN_PLACE

        self._comm.Allreduce(IN_PLACE, array)

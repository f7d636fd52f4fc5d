"""The one-particle state, in the frame that moves with the mean field."""

from math import isclose
from typing import TYPE_CHECKING, Any

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.model.sectors import Sectors
from mpinegf.model.segment import Segment
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.jit import pinned
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.products import WIDEST
from mpinegf.numerics.records import frozen
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.parallel.collectives import add_up, broadcast
from mpinegf.solvers.gkba.orbits import Orbits
from mpinegf.solvers.gkba.stepping import mean_field
from mpinegf.solvers.gkba.stepping.mean_field import (
    DENSITY,
    EMPTY,
    FILLED,
    ORBITALS,
    PROPAGATOR,
    FrameArrays,
)
from mpinegf.solvers.gkba.stepping.ring import Ring, correct, predict

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: From this many orbitals on, sharing out the rows saves more time than their messages take.
MANY_ORBITALS = 96
_rotate, _collide = pinned(mean_field.rotate), pinned(mean_field.collide)
_predict, _correct = pinned(predict), pinned(correct)


def is_spread(sectors: Sectors, ranks: int) -> bool:
    """Whether each rank has some rows of p and r, in place of a copy of all."""
    return ranks > 1 and sectors.size >= MANY_ORBITALS


def has_exchange(problem: Problem) -> bool:
    """Whether the mean field has an exchange term, which U alone between fixed spins has not."""
    return problem.spin_flips or problem.interaction.between is not None


def is_centred(problem: Problem) -> bool:
    """Whether the step treats particles and holes alike, since exchanging them may be a symmetry.

    That does not depend on whether a run uses it, so that doing so changes only the rounding.
    """
    half_filled = isclose(sum(problem.initial.particles), problem.lattice.sites)
    return half_filled and not (has_exchange(problem) or problem.has_dense_terms or problem.baths)


class Frame:
    """Turns the slow unknowns (p, r) into the vectors from which all else is built.

    With the Hartree-Fock propagator Q, the density matrix is ρ = Q r Q†. The constant part of
    the Hamiltonian, h0 = V ε V†, is taken out exactly: q = Q† = p S with S = exp(iετ) V†, where
    τ is the time since the segment began. With δh the rest of the Hartree-Fock Hamiltonian,

        dp/dt = i q δh S†,        dr/dt = -i (q Z† - Z q†),

    where the collision matrix Z comes from the correlations. Rates are per time step.
    Multiples of the identity may be left out of h, which turns the overall phase of q.

    Every number has one owner, since processors round differently and copies would drift apart.
    On a large cluster the rows of p and r are `spread` over the ranks. On a small one rank 0 owns
    them; the others compute them too, but take its values in `agree`.

    Parameters
    ----------
    on_site
        As in `Correlations`.
    gathers
        Whether a step needs all of α and β on every rank.

    Attributes
    ----------
    rows
        This rank's rows of p and r.
    arrays
        What the kernels take, at the time last set.
    omitted_kick : (sectors,) float
        The overall phase that was left out of q as the segment was entered.
    varies
        Whether the Hamiltonian changes within the segment.
    """

    def __init__(
        self,
        problem: Problem,
        symmetry: Symmetry,
        dt: float,
        comm: "Intracomm",
        on_site: bool,
        gathers: bool,
    ) -> None:
        self.sectors = sectors = problem.sectors
        self.dt, self.symmetry, self._comm = dt, symmetry, comm
        size, sites, exchange = sectors.size, problem.lattice.sites, has_exchange(problem)
        self.spread = is_spread(sectors, comm.size)
        self._gathers = gathers and self.spread
        self._copied = comm.size > 1 and not self.spread
        self.rows = share(size, comm.size, comm.rank) if self.spread else range(size)
        self._counts = [len(share(size, comm.size, rank)) * size for rank in range(comm.size)]
        self.vectors = aligned_zeros((4, *sectors.matrices), complex)
        self.couplings = np.zeros(sites + 1)
        arrays = FrameArrays(
            sectors,
            self.rows.start,
            self.rows.stop,
            on_site,
            keeps_mean=bool(problem.baths),
            began=np.zeros(1),
            vectors=self.vectors,
            levels=np.zeros((sectors.total, size)),
            modes=aligned_zeros(sectors.matrices, complex),
            basis=aligned_zeros((sectors.total * (size <= WIDEST), size, size), complex),
            phases=aligned_zeros((sectors.total, 2, size), complex),
            occupations=np.zeros((sectors.total, size)),
            couplings=self.couplings,
            centre=np.array([0.5 if is_centred(problem) else 0.0]),
            orbit_of=symmetry.moves.orbit_of if symmetry.order > 1 else np.zeros(0, int),
            orbits=Orbits.of(symmetry),
            modulation=np.zeros((0, size, size), complex),
            vertex=np.zeros((sites * exchange, sites)),
            density=aligned_zeros((sectors.total * exchange, size, size), complex),
            room=aligned_zeros((2, size), complex),
        )
        self.arrays = self._unmodulated = frozen(arrays)
        # Its memory is taken up only if it is ever used.
        modulation = aligned_zeros(sectors.matrices, complex)
        self._modulated = frozen(arrays._replace(modulation=modulation))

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
        arrays = self.arrays
        if self._comm.rank == 0:
            # Eigenvectors are not unique, so all ranks take those of one.
            for sector, matrix in enumerate(segment.static.in_sectors(self.sectors)):
                arrays.levels[sector], arrays.modes[sector] = _eigenbras(matrix)
        angles = self.sectors.by_sector(segment.kick)
        self.omitted_kick = angles.mean(axis=1) * bool(self.symmetry.holes)
        if self.symmetry.holes:  # With an overall phase, q would not be its own image.
            arrays.levels[:], angles = _less_mean(arrays.levels), _less_mean(angles)
        self._comm.Bcast(arrays.levels)
        broadcast(self._comm, arrays.modes)
        self._adopt(segment)
        kicked = self.vectors[ORBITALS, :, self.own] * np.exp(1j * angles)[:, None]
        values[PROPAGATOR] = (kicked.conj() @ arrays.modes.swapaxes(1, 2)).conj()
        self.agree(values)

    def set_time(self, time: float) -> None:
        """Evaluate the Hamiltonian at a time."""
        if self.varies:
            self._set_hamiltonian(time, self.segment.is_modulated(time, time))
        _rotate(self.arrays, float(time))

    def evaluate(self, values: np.ndarray, rates: np.ndarray) -> None:
        """Set the vectors from `values`, and dp/dt in `rates`. Only q is then whole. Collective."""
        arrays = self.arrays
        if not self.spread:
            mean_field.evaluate(arrays, values, rates)
            return
        mean_field.set_orbitals(arrays, values)
        self._gather(ORBITALS)
        mean_field.set_filled(arrays, values)
        add_up(self._comm, arrays.occupations)
        if len(arrays.density):
            add_up(self._comm, arrays.density)
        mean_field.set_mean_field_rate(arrays, rates)

    def predict(self, ring: Ring, slot: int) -> None:
        """Go to the predicted state of a new node. Collective."""
        if self.spread:
            self._with_messages(predict, ring, slot)
        else:
            _predict(self.arrays, ring, slot)

    def collide(self, collision: np.ndarray, rates: np.ndarray, pairs: np.ndarray) -> None:
        """Set dr/dt in `rates`, and the correlated double occupancy, from Z."""
        _collide(self.arrays, collision, rates, pairs)

    def correct(self, ring: Ring, slot: int) -> None:
        """Go to the corrected state of the new node. Collective."""
        if self.spread:
            self._with_messages(correct, ring, slot)
        else:
            _correct(self.arrays, ring, slot)

    def complete(self) -> None:
        """Make α and β whole too, if a step needs that. Collective."""
        self._gather_parts()

    def agree(self, values: np.ndarray) -> None:
        """Replace copies of p and r by those of their owner. Collective."""
        if self._copied:
            self._comm.Bcast(values)

    def density_matrix(self) -> np.ndarray:
        """Return ρ = q† β of each sector. Collective."""
        density = np.empty(self.sectors.matrices, complex)
        mean_field.set_density_matrix(self.arrays, density)
        if self.spread:
            add_up(self._comm, density)
        return density

    def omitted_level(self, time: float) -> np.ndarray:
        """Return the multiple of 1 that each sector leaves out of h, if no spin flips."""
        arrays, one_body = self.arrays, self.segment.one_body(time)
        density = self.sectors.by_spin(arrays.occupations + arrays.centre[0], self.sectors.size)
        levels = one_body.diagonal + self.couplings[:-1] / self.dt * density[::-1]
        if one_body.term is not None:
            levels += one_body.term.diagonal(0, 1, 2).real
        kept = arrays.levels.mean(axis=1)
        if (V := (interaction := self.segment.interaction).between) is not None:
            charges = V @ density.sum(axis=0) + interaction.background_potential
            levels += self.couplings[-1] / self.dt * charges
        elif len(arrays.modulation):
            kept += np.einsum("sii->s", arrays.modulation).real / self.dt / self.sectors.size
        return self.sectors.by_sector(levels).mean(axis=1) - kept

    def block(self, array: np.ndarray) -> Block:
        """Describe an array whose last axis but one runs over this rank's rows."""
        if not self.spread:
            return Block.whole(array)
        return Block.along(array, array.ndim - 2, self.rows.start, self.sectors.size)

    def state(self) -> dict[str, Block]:
        """Name the eigenbasis in which p is given, and the centre that the run began with."""
        names = "levels", "modes", "centre"
        return {name: Block.whole(getattr(self.arrays, name)) for name in names}

    def restore(self, segment: Segment, source: BlockSource) -> None:
        """Take back a `state` inside a segment."""
        for name, block in self.state().items():
            source.read_into(name, block)
        self._adopt(segment)

    def _with_messages(self, half_step: Any, ring: Ring, slot: int) -> None:
        half_step.py_func(self, ring, slot)
        self._gather_parts()

    def _gather_parts(self) -> None:
        if self._gathers:
            self._gather(FILLED)
            np.subtract(self.vectors[ORBITALS], self.vectors[FILLED], out=self.vectors[EMPTY])

    def _adopt(self, segment: Segment) -> None:
        self.segment, self.arrays.began[0] = segment, segment.start
        self.varies = bool(segment.interaction.varies or segment.modulations)
        if len(self.arrays.basis):
            np.conjugate(self.arrays.modes.swapaxes(1, 2), out=self.arrays.basis)
        self._set_hamiltonian(segment.start, driven=False)

    def _set_hamiltonian(self, time: float, driven: bool) -> None:
        interaction, has_vertex = self.segment.interaction, len(self.arrays.vertex) > 0
        self.arrays = arrays = self._modulated if driven or has_vertex else self._unmodulated
        arrays.couplings[:] = interaction.couplings(time) * self.dt
        drives = self.segment.modulation(time).in_sectors(self.sectors) * self.dt if driven else 0
        arrays.modulation[...] = drives
        if driven and arrays.centre[0]:
            diagonal = np.einsum("sii->si", arrays.modulation)
            diagonal[...] = _less_mean(diagonal)
        if has_vertex:
            arrays.vertex[:] = interaction.vertex(arrays.couplings)
            potential = arrays.couplings[-1] * np.array([interaction.background_potential] * 2)
            np.einsum("sii->si", arrays.modulation)[...] += self.sectors.by_sector(potential)

    def _gather(self, kind: int) -> None:
        from mpi4py.MPI import IN_PLACE

        for matrix in self.vectors[kind]:
            self._comm.Allgatherv(IN_PLACE, (matrix, self._counts))


def _less_mean(values: np.ndarray) -> np.ndarray:
    return values - values.mean(axis=-1, keepdims=True)


def _eigenbras(matrix: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return ε and V† of a Hermitian matrix, which may be overwritten."""
    # The transpose needs no copy, and has the conjugate eigenvectors.
    if len(matrix) < MANY_ORBITALS:
        levels, conjugates = np.linalg.eigh(matrix.T)
    else:
        from scipy.linalg import eigh  # It is slow to import, but works in place.

        levels, conjugates = eigh(matrix.T, overwrite_a=True, driver="evd")
    return levels, conjugates.T

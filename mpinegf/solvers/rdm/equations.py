"""The equations of motion of ρ and of the correlated part g of the two-particle matrix.

With W the vertex, a and b the ρ of the two particles, and h the Hartree-Fock Hamiltonian,

    dg/dt = i (R - R†),
    R_ij,kl = Σ_x g_ij,xl (h_xk + (W_ix + W_jx - W_lx) a_xk) - a_ik Φ_i,jl
              + the same for the other particle + W_kl g_ij,kl - the terms of `closure.py`,
    Φ_m,jl = Σ_x W_mx (Σ_spins g_jx,lx - b_jx b_xl) + W_mj b_jl / 2.

The first sum holds the free motion and both ladders. Φ holds the polarization and the source of
second Born. All of R acts on the indices k and l, so that only R† needs the rows of other ranks.
"""

from math import prod
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.energy import power
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.numerics.matrices import adjoint
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.rdm import kernels
from mpinegf.solvers.rdm.closure import KINDS, Closure
from mpinegf.solvers.rdm.exchange import less_adjoint
from mpinegf.solvers.rdm.pairs import Pairs

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class State(NamedTuple):
    """Views of one vector that holds all that is integrated, or its rate of change.

    Attributes
    ----------
    small : (1 + sectors N²,) complex
        The work done, and ρ. Every rank has these.
    density : (sectors, N, N) complex
    parts : list of (parts, rows, size) complex
        This rank's rows of g, for each of the `Pairs`.
    """

    small: np.ndarray
    density: np.ndarray
    parts: list[np.ndarray]

    @staticmethod
    def lengths(spaces: list[Pairs]) -> list[int]:
        """Return the length of `small`, and then that of each of the `parts`."""
        sectors = 1 + max(spaces[0].spins)
        return [1 + sectors * spaces[0].sites ** 2, *(prod(each.shape) for each in spaces)]

    @classmethod
    def of(cls, vector: np.ndarray, spaces: list[Pairs]) -> "State":
        """Cut a vector up."""
        small, *rest = np.split(vector, np.cumsum(cls.lengths(spaces))[:-1])
        parts = [values.reshape(each.shape) for values, each in zip(rest, spaces, strict=True)]
        return cls(small, small[1:].reshape(-1, spaces[0].sites, spaces[0].sites), parts)


def vacuum_filling(problem: Problem) -> int | None:
    """Return 0 if there are at most two particles, and 1 if at most two holes.

    Nothing has to be rebuilt then, as no three of them can meet, and the equations are exact.
    """
    particles = sum(problem.whole_particles)
    return 0 if particles <= 2 else 1 if 2 * problem.lattice.sites - particles <= 2 else None


class Equations:
    """Gives the rate of change of a `State`. That is collective."""

    def __init__(self, problem: Problem, spaces: list[Pairs], dt: float, comm: "Intracomm") -> None:
        self._problem, self._spaces, self._dt, self._comm = problem, spaces, dt, comm
        self._sectors, self._vacuum = problem.sectors, vacuum_filling(problem)
        self._closure = Closure(spaces, needed=self._vacuum is None)
        sites = problem.lattice.sites
        self._one, self._scratch = np.eye(sites), kernels.Scratch.allocate(sites)
        self._factors = aligned_zeros((self._sectors.total, 3 * sites, sites), complex)
        self._halves = [np.zeros(each.shape, complex) for each in spaces]
        self._segment: Segment | None = None
        self._modulated = False

    def rate(self, segment: Segment, time: float, state: State, out: State) -> None:
        """Set `out` to the derivative of a state at a time."""
        self._update(segment, time)
        vertex, density, sites = self._vertex, state.density, len(self._one)
        slices = self._slices(state)
        slices -= density.swapaxes(1, 2)[:, :, :, None] * density[:, :, None, :]
        out.small[0] = self._power(segment, time, density, slices)
        response = (vertex @ slices.view(float).reshape(-1, sites, 2 * sites**2)).view(complex)
        response = response.reshape(slices.shape)
        charge = density.diagonal(0, 1, 2).real.sum(axis=0) * (2 / len(density))
        hartree = self._one_body + self._one * (vertex @ charge)
        half = hartree @ density + response.diagonal(0, 1, 2).swapaxes(1, 2)
        out.density[...] = -1j * (half - adjoint(half))
        if self._vacuum is None:
            mean_field, blocking, outer = hartree - vertex * density, density, density
            response += vertex[:, :, None] * (density[:, None] / 2)
        else:
            # The pair moves alone through an empty or a full lattice, and g is it less ρ ⊗ ρ.
            blocking = self._vacuum * np.broadcast_to(self._one, density.shape)
            mean_field = self._one_body + blocking * (2 * vertex.sum(axis=1) - vertex)
            outer = density - blocking
            response = (0.5 - self._vacuum) * vertex[:, :, None] * outer[:, None]
            response -= (half - mean_field @ density)[:, None]
        np.concatenate([mean_field, blocking, density - self._one / 2], 1, out=self._factors)
        self._pair_rate(kernels.Fields(vertex, self._factors, outer, response), state, out)

    def _pair_rate(self, fields: kernels.Fields, state: State, out: State) -> None:
        spaces, vertex, closure = self._spaces, fields.vertex, self._closure
        moments = np.zeros((len(spaces), 2, 2, KINDS, *vertex.shape), complex)
        for index, space in enumerate(spaces):
            kernels.act_on_rows(
                state.parts[index],
                space.basis,
                space.spins,
                fields,
                self._even[index],
                closure.odd[index],
                self._scratch,
                self._halves[index],
                moments[index],
            )
        terms = closure.delta_terms(vertex, add_up(self._comm, moments))
        for space, half, rate in zip(spaces, self._halves, out.parts, strict=True):
            for part, parity in enumerate(space.parities):
                own, terms = terms[: 2 - abs(parity)], terms[2 - abs(parity) :]
                kernels.add_to_slices(half, space.basis, part, own, vertex)
            less_adjoint(self._comm, space, half, rate)

    def _slices(self, state: State) -> np.ndarray:
        """Return g_jx,lx summed over the spin on x, as [sector, x, j, l]."""
        slices = np.zeros((*state.density.shape, len(self._one)), complex)
        for space, values in zip(self._spaces, state.parts, strict=True):
            for part, parity in enumerate(space.parities):
                # Opposite spins count once, and a part of parity -1 counts twice for equal ones.
                weight = float(space.parities != (-1,)) + 2 * (parity == -1)
                kernels.gather_slices(values, space.basis, part, space.spins, weight, slices)
        return add_up(self._comm, slices)

    def _update(self, segment: Segment, time: float) -> None:
        """Bring h and the vertex up to a time."""
        interaction, modulated = segment.interaction, segment.is_modulated(time, time)
        changed = segment is not self._segment or interaction.varies
        if changed:
            couplings = interaction.couplings(time)
            self._vertex = interaction.vertex(couplings)
            self._background = self._one * (couplings[-1] * interaction.background_potential)
            self._even = self._closure.even(self._vertex)
        if changed or modulated or self._modulated:
            self._one_body = segment.one_body(time).in_sectors(self._sectors) + self._background
        self._segment, self._modulated = segment, modulated

    def _power(
        self, segment: Segment, time: float, density: np.ndarray, slices: np.ndarray
    ) -> float:
        if segment.start < 0 or not segment.is_working(time, time):
            return 0.0
        pairs = np.einsum("iii->i", slices[0]).real + density[0].diagonal().real ** 2
        state = Snapshot.of_sectors(self._problem.lattice, self._sectors, density, pairs)
        return power(segment, time, self._dt, state)

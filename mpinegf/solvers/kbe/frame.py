"""The interaction picture of one segment, which takes the fast one-body phases out exactly."""

import numpy as np

from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.numerics.matrices import adjoint
from mpinegf.solvers.kbe.timeline import SegmentNodes


def partner_filling(problem: Problem) -> np.ndarray:
    """Return the mean occupation of the other spin; shape (S, 1)."""
    sectors, particles = problem.sectors, np.array(problem.initial.particles)
    return sectors.of_partners(particles[:, None] / problem.lattice.sites)


class Frame:
    """Splits the mean-field Hamiltonian into its constant part and a remainder V(t).

    The uniform part of the Hartree potential, the mean U(t) times the `partner_filling`, is in
    neither. It only turns the phase of G, and is put back when G itself is asked for.
    """

    def __init__(
        self, problem: Problem, grid: TimeGrid, segment: SegmentNodes, hamiltonian: Segment
    ) -> None:
        self.segment, self.hamiltonian, self._grid = segment, hamiltonian, grid
        self._sectors, self._filling = problem.sectors, partner_filling(problem)
        static = self.hamiltonian.static.in_sectors(self._sectors)
        self._levels, self._states = np.linalg.eigh(static)

    def kick(self) -> np.ndarray:
        """Return the unitary matrix that acts as the segment is entered; shape (S, N, N)."""
        phases = np.exp(-1j * self._sectors.by_sector(self.hamiltonian.kick))
        return phases[..., None] * np.eye(phases.shape[1])

    def propagators(self, points: np.ndarray) -> np.ndarray:
        """Return Q = exp(-i h (t - start)) at points of the grid; shape (R, S, N, N)."""
        elapsed = (points - self.segment.start) * self._grid.dt
        phases = np.exp(-1j * np.multiply.outer(elapsed, self._levels))
        return (self._states * phases[..., None, :]) @ adjoint(self._states)

    def remainders(self, points: np.ndarray, densities: np.ndarray) -> np.ndarray:
        """Return V at points of the grid, given the density matrices; shapes (R, S, N, N)."""
        hamiltonian, sites = self.hamiltonian, np.arange(densities.shape[-1])
        partners = self._sectors.of_partners(densities[..., sites, sites].real)
        remainders = np.zeros(densities.shape, complex)
        # The occupations and their uniform part, each of which is replaced by its potential.
        parts = np.empty((len(points), 2, *partners.shape[1:]))
        parts[:, 0], parts[:, 1] = partners, self._filling
        for point, remainder, part in zip(points.tolist(), remainders, parts, strict=True):
            time = self._grid.time(point)
            part[...] = hamiltonian.interaction.mean_field(time, part)
            if hamiltonian.is_modulated(time, time):
                remainder += hamiltonian.modulation(time).in_sectors(self._sectors)
        uniform = parts[:, 1].sum(axis=2, keepdims=True) / len(sites)
        remainders[..., sites, sites] += parts[:, 0] - uniform
        return remainders

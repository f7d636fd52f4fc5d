"""The interaction picture of one leg, which takes the fast one-body phases out exactly."""

import numpy as np

from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.solvers.kbe.orbitals import adjoint
from mpinegf.solvers.kbe.timeline import Leg


def opposite_filling(problem: Problem) -> np.ndarray:
    """Return the mean occupation of the other spin; shape (S,)."""
    particles = problem.initial.particles[::-1][: problem.spins]
    return np.array(particles) / problem.lattice.sites


class Frame:
    """Splits the mean-field Hamiltonian into its constant part and a remainder V(t).

    The uniform part of the Hartree potential, U(t) times the `opposite_filling`, is in neither.
    It only turns the phase of G, and is put back when G itself is asked for.
    """

    def __init__(self, problem: Problem, grid: TimeGrid, leg: Leg) -> None:
        self.leg, self._grid = leg, grid
        self._segment = problem.segment(leg.segment)
        self._spins, self._filling = problem.spins, opposite_filling(problem)
        self._levels, self._states = np.linalg.eigh(self._segment.static[: self._spins])

    def kick(self) -> np.ndarray:
        """Return the unitary matrix that acts as the leg is entered; shape (S, N, N)."""
        phases = np.exp(-1j * self._segment.kick[: self._spins])
        return phases[..., None] * np.eye(phases.shape[1])

    def propagators(self, points: np.ndarray) -> np.ndarray:
        """Return Q = exp(-i h (t - start)) at points of the grid; shape (R, S, N, N)."""
        elapsed = (points - self.leg.start) * self._grid.dt
        phases = np.exp(-1j * np.multiply.outer(elapsed, self._levels))
        return (self._states * phases[..., None, :]) @ adjoint(self._states)

    def remainders(self, points: np.ndarray, densities: np.ndarray) -> np.ndarray:
        """Return V at points of the grid, given the density matrices; shapes (R, S, N, N)."""
        segment, sites = self._segment, np.arange(densities.shape[-1])
        deviations = densities[:, ::-1, sites, sites].real - self._filling[:, None]
        remainders = np.zeros(densities.shape, complex)
        for point, remainder, deviation in zip(points, remainders, deviations, strict=True):
            time = self._grid.time(point)
            if segment.is_modulated(time, time):
                remainder += (segment.one_body(time) - segment.static)[: self._spins]
            remainder[:, sites, sites] += segment.interaction(time) * deviation
        return remainders

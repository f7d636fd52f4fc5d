"""What is recorded at each output time, evaluated for many times at once.

No value depends on how the times are batched, down to its last bit. Sums therefore run over
contiguous last axes, and complex products are written out in real arithmetic.
"""

from functools import lru_cache
from itertools import groupby

import numpy as np

from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment

ENERGIES = ("kinetic", "potential", "hartree_fock", "correlation", "total")

#: Observables by name, each with time as its first axis.
Rows = dict[str, np.ndarray]


class Observables:
    """Turns the states at nodes t >= 0 into rows, with the Hamiltonian after any jump there."""

    def __init__(self, problem: Problem, grid: TimeGrid) -> None:
        self.problem, self.grid = problem, grid
        self._starts = np.array([grid.position(start) for start in problem.starts])
        self._segment = lru_cache(maxsize=2)(problem.segment)

    @staticmethod
    def shapes(problem: Problem) -> dict[str, tuple[int, ...]]:
        """Return the shape of one row of each observable."""
        lattice = problem.lattice
        return {
            "time": (),
            "density": (2, lattice.sites),
            "double_occupancy": (lattice.sites,),
            **{f"energy/{name}": () for name in ENERGIES},
            "natural_occupation_range": (2,),
            "bond_current": (2, len(lattice.bonds)),
            "staggered_magnetization": (),
            **({} if lattice.positions is None else {"cloud_width": ()}),
        }

    def evaluate(
        self, nodes: np.ndarray, density_matrix: np.ndarray, double_occupancy: np.ndarray
    ) -> Rows:
        """Return the rows of `shapes`.

        Parameters
        ----------
        nodes : (T,) int, ascending
        density_matrix : (T, 2, N, N) complex
        double_occupancy : (T, N) float
        """
        lattice = self.problem.lattice
        density = density_matrix.diagonal(axis1=2, axis2=3).real.copy()
        natural = np.linalg.eigvalsh(density_matrix[:, : self.problem.spins]).reshape(
            len(nodes), -1
        )
        moments = (density[:, 0] - density[:, 1]) * lattice.sublattice
        rows = {
            "time": nodes / self.grid.stride * self.grid.every,
            "density": density,
            "double_occupancy": double_occupancy,
            "natural_occupation_range": np.stack([natural.min(1), natural.max(1)], axis=1),
            "staggered_magnetization": _totals(moments) / lattice.sites,
        }
        if lattice.positions is not None:
            rows["cloud_width"] = _cloud_width(density[:, 0] + density[:, 1], lattice.positions)
        parts, first = [], 0
        for index, members in groupby(self._segment_indices(nodes).tolist()):
            span = slice(first, first := first + len(list(members)))
            state = density_matrix[span], density[span], double_occupancy[span]
            parts.append(_energies_and_currents(self._segment(index), rows["time"][span], *state))
        return rows | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}

    def conserves_energy(self, nodes: np.ndarray) -> np.ndarray:
        """Tell for each of the T - 1 intervals between nodes whether it conserves the energy."""
        indices = self._segment_indices(nodes)
        conserves = (indices[:-1] == indices[1:]) & (self.problem.damping == 0)
        times = nodes / self.grid.stride * self.grid.every
        for index in set(indices.tolist()):
            for modulation in self._segment(index).modulations:
                acts = (modulation.acts[0] <= times[1:]) & (times[:-1] <= modulation.acts[1])
                conserves &= ~(acts & (indices[1:] == index))
        return conserves

    def _segment_indices(self, nodes: np.ndarray) -> np.ndarray:
        return np.searchsorted(self._starts, nodes, side="right") - 1


def _energies_and_currents(
    segment: Segment,
    times: np.ndarray,
    density_matrix: np.ndarray,
    density: np.ndarray,
    double_occupancy: np.ndarray,
) -> Rows:
    """Evaluate what depends on the Hamiltonian, within one segment.

    The current of a bond (i, j) is the flow of particles from i to j, -2 Im(h_ij ρ_ji).
    """
    lattice = segment.lattice
    i, j = lattice.bonds.T
    coherence = density_matrix[:, :, j, i]
    bond_energy, current = _bond_terms(-lattice.hopping, coherence)
    kinetic = _totals(bond_energy)
    potential = _totals(density * (lattice.potential + segment.potential))
    for row, time in enumerate(times.tolist() if segment.modulations else ()):
        if segment.is_modulated(time, time):
            one_body = segment.one_body(time)
            current[row] = _bond_terms(one_body[:, i, j], coherence[row])[1]
            potential[row] = np.sum(one_body.diagonal(axis1=1, axis2=2).real * density[row])
            terms = _bond_terms(one_body, density_matrix[row].swapaxes(1, 2))[0]
            kinetic[row] = np.triu(terms, 1).sum()
    hartree_fock = segment.U * _totals(density[:, 0] * density[:, 1])
    correlation = segment.U * _totals(double_occupancy - density[:, 0] * density[:, 1])
    total = kinetic + potential + hartree_fock + correlation
    energies = zip(ENERGIES, (kinetic, potential, hartree_fock, correlation, total), strict=True)
    return {"bond_current": current} | {f"energy/{name}": energy for name, energy in energies}


def _bond_terms(element: np.ndarray, coherence: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return 2 Re(h_ij ρ_ji) and -2 Im(h_ij ρ_ji), given h_ij and ρ_ji."""
    return (
        2 * (element.real * coherence.real - element.imag * coherence.imag),
        -2 * (element.real * coherence.imag + element.imag * coherence.real),
    )


def _cloud_width(occupation: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the root-mean-square distance of the particles from their centre of mass."""
    particles = _totals(occupation)
    weights = occupation / np.where(particles > 0, particles, 1)[:, None]
    variance = np.zeros(len(occupation))
    for coordinate in positions.T:
        centre = _totals(weights * coordinate)
        variance += _totals(weights * (coordinate - centre[:, None]) ** 2)
    return np.sqrt(np.maximum(variance, 0))


def _totals(values: np.ndarray) -> np.ndarray:
    """Sum over all axes but the first."""
    return np.ascontiguousarray(values).reshape(len(values), -1).sum(axis=1)

"""What is recorded at each output time, evaluated for many times at once.

No value depends on how the times are batched, down to its last bit.
"""

from functools import lru_cache
from itertools import groupby

import numpy as np

from mpinegf.model.energy import bond_currents, one_body_energies
from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot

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
    def shapes(problem: Problem, density_matrix: bool, errors: bool) -> dict[str, tuple[int, ...]]:
        """Return the shape of one row of each observable, given what the snapshots hold."""
        lattice = problem.lattice
        means = {"density": (2, lattice.sites), "double_occupancy": (lattice.sites,)}
        return {
            "time": (),
            **means,
            **{f"{name}_error": shape for name, shape in means.items() if errors},
            **{f"energy/{name}": () for name in ENERGIES},
            **({"natural_occupation_range": (2,)} if density_matrix else {}),
            "bond_current": (2, len(lattice.bonds)),
            "staggered_magnetization": (),
            **({"magnetization": (3, lattice.sites)} if problem.spin_flips else {}),
            **({} if lattice.positions is None else {"cloud_width": ()}),
        }

    def evaluate(self, nodes: np.ndarray, states: Snapshot) -> Rows:
        """Return the rows of `shapes`, from ascending nodes and their stacked snapshots."""
        lattice, density = self.problem.lattice, states.density
        moments = (density[:, 0] - density[:, 1]) * lattice.sublattice
        rows = {
            "time": nodes / self.grid.stride * self.grid.every,
            "density": density,
            "double_occupancy": states.double_occupancy,
            "staggered_magnetization": _totals(moments) / lattice.sites,
        }
        if states.density_error is not None and states.double_occupancy_error is not None:
            rows["density_error"] = states.density_error
            rows["double_occupancy_error"] = states.double_occupancy_error
        if states.flip_matrix is not None:
            across = 2 * states.flip_matrix.diagonal(axis1=1, axis2=2)
            along = density[:, 0] - density[:, 1]
            rows["magnetization"] = np.stack([across.real, -across.imag, along], axis=1)
        if states.density_matrix is not None:
            natural = np.linalg.eigvalsh(_distinct_matrices(states))
            extremes = natural.min(axis=(1, 2)), natural.max(axis=(1, 2))
            rows["natural_occupation_range"] = np.stack(extremes, axis=1)
        if lattice.positions is not None:
            rows["cloud_width"] = _cloud_width(density[:, 0] + density[:, 1], lattice.positions)
        parts, first = [], 0
        for index, members in groupby(np.searchsorted(self._starts, nodes, "right").tolist()):
            span = slice(first, first := first + len(list(members)))
            segment = self._segment(index - 1)
            parts.append(_energies_and_currents(segment, rows["time"][span], states.at(span)))
        return rows | {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _distinct_matrices(states: Snapshot) -> np.ndarray:
    """Return the blocks of ρ that differ, shape (T, blocks, n, n)."""
    matrices = states.density_matrix
    assert matrices is not None
    if states.flip_matrix is None:
        return matrices[:, :1] if np.array_equal(*matrices.swapaxes(0, 1)) else matrices
    size = 2 * matrices.shape[-1]
    return states.spin_blocks().swapaxes(2, 3).reshape(-1, 1, size, size)


def _energies_and_currents(segment: Segment, times: np.ndarray, states: Snapshot) -> Rows:
    """Evaluate what depends on the Hamiltonian, within one segment."""
    kinetic, potential = one_body_energies(segment.static, states)
    current = bond_currents(segment.static, states)
    for row, time in enumerate(times.tolist() if segment.modulations else ()):
        if segment.is_modulated(time, time):
            one_body, state = segment.one_body(time), states.at(row)
            kinetic[row], potential[row] = one_body_energies(one_body, state)
            current[row] = bond_currents(one_body, state)
    hartree_fock, correlation = segment.interaction.energies(states, times)
    total = kinetic + potential + hartree_fock + correlation
    energies = zip(ENERGIES, (kinetic, potential, hartree_fock, correlation, total), strict=True)
    return {"bond_current": current} | {f"energy/{name}": energy for name, energy in energies}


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

"""The states at several output times, and the formulas that turn them into observables.

No value depends on how the times are batched, down to its last bit.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import groupby

import numpy as np

from mpinegf.model.energy import bond_currents, one_body_energies
from mpinegf.model.grid import TimeGrid
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot

#: Observables by name, each with time as its first axis.
Rows = dict[str, np.ndarray]


@dataclass(frozen=True)
class Batch:
    """What a dataset is evaluated from.

    Attributes
    ----------
    starts, segment
        Where each segment starts, in steps, and `Problem.segment` with a memory.
    nodes, states
        Ascending nodes from 0 on, and their stacked snapshots.
    rows
        The datasets that were declared before it, at these nodes.
    """

    problem: Problem
    grid: TimeGrid
    starts: np.ndarray
    segment: Callable[[int], Segment]
    nodes: np.ndarray
    states: Snapshot
    rows: Rows

    def by_segment(self) -> Iterator[tuple[Segment, np.ndarray, Snapshot]]:
        """Yield each Hamiltonian with its times and states. At a jump it is the one after it."""
        times, first = self.nodes / self.grid.stride * self.grid.every, 0
        for index, members in groupby(np.searchsorted(self.starts, self.nodes, "right").tolist()):
            span = slice(first, first := first + len(list(members)))
            yield self.segment(index - 1), times[span], self.states.at(span)

    @cached_property
    def energies_and_currents(self) -> Rows:
        """The four parts of the energy and the bond currents, in one pass over the Hamiltonians."""
        parts = [_energies_and_currents(*each) for each in self.by_segment()]
        names = ("kinetic", "potential", "hartree_fock", "correlation", "current")
        return dict(zip(names, map(np.concatenate, zip(*parts, strict=True)), strict=True))


def _energies_and_currents(
    segment: Segment, times: np.ndarray, states: Snapshot
) -> tuple[np.ndarray, ...]:
    kinetic, potential = one_body_energies(segment.static, states)
    current = bond_currents(segment.static, states)
    for row, time in enumerate(times.tolist() if segment.modulations else ()):
        if segment.is_modulated(time, time):
            one_body, state = segment.one_body(time), states.at(row)
            kinetic[row], potential[row] = one_body_energies(one_body, state)
            current[row] = bond_currents(one_body, state)
    return kinetic, potential, *segment.interaction.energies(states, times), current


def time(batch: Batch) -> np.ndarray:
    """Return the output times."""
    return batch.grid.output_times(batch.nodes)


def total_energy(batch: Batch) -> np.ndarray:
    """Return the sum of the four parts."""
    parts = batch.energies_and_currents
    return parts["kinetic"] + parts["potential"] + parts["hartree_fock"] + parts["correlation"]


def natural_occupation_range(batch: Batch) -> np.ndarray:
    """Return the least and the greatest eigenvalue of ρ, shape (T, 2)."""
    states, matrices = batch.states, batch.states.density_matrix
    assert matrices is not None
    if states.flip_matrix is not None:
        size = 2 * matrices.shape[-1]
        matrices = states.spin_blocks().swapaxes(2, 3).reshape(-1, 1, size, size)
    elif np.array_equal(*matrices.swapaxes(0, 1)):
        matrices = matrices[:, :1]
    natural = np.linalg.eigvalsh(matrices)
    return np.stack([natural.min(axis=(1, 2)), natural.max(axis=(1, 2))], axis=1)


def magnetization(density: np.ndarray, flip_matrix: np.ndarray | None = None) -> np.ndarray:
    """Return <c+_i σ c_i>, shape (T, 3, N)."""
    moments = np.zeros((len(density), 3, density.shape[2]))
    moments[:, 2] = density[:, 0] - density[:, 1]
    if flip_matrix is not None:
        across = 2 * flip_matrix.diagonal(axis1=1, axis2=2)
        moments[:, 0], moments[:, 1] = across.real, -across.imag
    return moments


def staggered_magnetization(batch: Batch) -> np.ndarray:
    """Return the mean of n↑ - n↓, with the sign of each site's sublattice."""
    density, lattice = batch.rows["density"], batch.problem.lattice
    return _totals((density[:, 0] - density[:, 1]) * lattice.sublattice) / lattice.sites


def total_current(bond_current: np.ndarray, lattice: Lattice) -> np.ndarray:
    """Return the sum of each bond's current times r_j - r_i, shape (T, dimensions).

    That is -<∂H/∂A>, and in an open cluster the rate of change of Σ r_i n_i.
    """
    flow = bond_current[:, 0] + bond_current[:, 1]
    return np.stack([_totals(flow * -lengths) for lengths in lattice.bond_vectors.T], axis=1)


def cloud_width(batch: Batch) -> np.ndarray:
    """Return the root-mean-square distance of the particles from their centre of mass."""
    density = batch.rows["density"]
    return spread(density[:, 0] + density[:, 1], batch.problem)


def spread(occupation: np.ndarray, problem: Problem) -> np.ndarray:
    """Return the width of each of T clouds, given with shape (T, N)."""
    assert problem.lattice.positions is not None
    particles = _totals(occupation)
    weights = occupation / np.where(particles > 0, particles, 1)[:, None]
    variance = np.zeros(len(occupation))
    for coordinate in problem.lattice.positions.T:
        centre = _totals(weights * coordinate)
        variance += _totals(weights * (coordinate - centre[:, None]) ** 2)
    return np.sqrt(np.maximum(variance, 0))


def _totals(values: np.ndarray) -> np.ndarray:
    """Sum over all axes but the first."""
    return np.ascontiguousarray(values).reshape(len(values), -1).sum(axis=1)

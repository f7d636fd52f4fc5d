"""The Green functions at the output times, for the results file."""

from collections.abc import Iterable

import numpy as np

from mpinegf.numerics.matrices import adjoint
from mpinegf.parallel.blocks import Block
from mpinegf.solvers.kbe.columns import LESSER, SPECTRAL
from mpinegf.solvers.kbe.frame import partner_filling
from mpinegf.solvers.kbe.stepper import Stepper


def uniform_phases(stepper: Stepper, nodes: Iterable[int]) -> np.ndarray:
    """Return exp(-i ∫ dt) of the uniform Hartree potential, which G lacks; (sectors, nodes)."""
    timeline = stepper.timeline
    mean = timeline.interaction.mean(axis=1)
    angles = np.array([timeline.weights(node, len(mean)) @ mean for node in nodes])
    return np.exp(-1j * partner_filling(stepper.problem) * angles)


def two_time_functions(stepper: Stepper, points: range) -> dict[str, Block]:
    """Return G^< and G^> at all pairs of grid points; shape (time, time, 2, N, N)."""
    timeline, columns = stepper.timeline, stepper.columns
    own, times = columns.own, len(points)
    nodes = [timeline.node_at(point) for point in points]
    values = np.empty((2, times, times, len(stepper.green), columns.sites, len(own)), complex)
    for spin, turns in enumerate(uniform_phases(stepper, nodes)):
        for last, node in enumerate(nodes):
            past = slice(last + 1)
            phases = turns[last] * turns[past].conj()
            row = columns.gather(stepper.green[spin][node][..., nodes[past]] * phases)
            values[:, past, last, spin] = -adjoint(row[..., own, :])
            values[:, last, past, spin] = row[..., own]
    values[SPECTRAL] += values[LESSER]
    lesser, greater = np.broadcast_to(values, (2, times, times, 2, columns.sites, len(own)))
    return {
        "two_time/lesser": columns.block(lesser, 4),
        "two_time/greater": columns.block(greater, 4),
    }

"""The Green functions at the output times, for the results file."""

import numpy as np

from mpinegf.parallel.blocks import Block
from mpinegf.solvers.kbe.frame import opposite_filling
from mpinegf.solvers.kbe.orbitals import LESSER, SPECTRAL, adjoint
from mpinegf.solvers.kbe.stepper import Stepper


def two_time_functions(stepper: Stepper, points: range) -> dict[str, Block]:
    """Return G^< and G^> at all pairs of grid points; shape (time, time, 2, N, N)."""
    timeline, orbitals = stepper.timeline, stepper.orbitals
    own, times = orbitals.own, len(points)
    nodes = [timeline.node_at(point) for point in points]
    # The weights add up to ∫ U dt, the phase of the uniform Hartree potential per particle.
    angles = np.array([timeline.weights(node, timeline.widths[node]).sum() for node in nodes])
    values = np.empty((2, times, times, len(stepper.green), orbitals.sites, len(own)), complex)
    for spin, filling in enumerate(opposite_filling(stepper.problem)):
        for last, node in enumerate(nodes):
            past = slice(last + 1)
            phases = np.exp(-1j * filling * (angles[last] - angles[past]))
            row = orbitals.gather(stepper.green[spin][node][..., nodes[past]] * phases)
            values[:, past, last, spin] = -adjoint(row[..., own, :])
            values[:, last, past, spin] = row[..., own]
    values[SPECTRAL] += values[LESSER]
    lesser, greater = np.broadcast_to(values, (2, times, times, 2, orbitals.sites, len(own)))
    return {
        "two_time/lesser": orbitals.block(lesser, 4),
        "two_time/greater": orbitals.block(greater, 4),
    }

"""Energies and currents of a state, and the work that drives do on it.

No value depends on how times are stacked, down to its last bit. Sums therefore run over
contiguous last axes, and complex products are written out in real arithmetic.
"""

import numpy as np

from mpinegf.model.one_body import OneBody
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot

#: The rate of change of h is a central difference over this share of a time step.
_DIFFERENCE = 1e-4


def one_body_energies(one_body: OneBody, state: Snapshot) -> tuple[np.ndarray, np.ndarray]:
    """Return the kinetic and the potential energy."""
    kinetic = 2 * _total(_real_product(one_body.elements, state.coherence))
    potential = _total(one_body.diagonal * state.density)
    if one_body.term is None:
        return kinetic, potential
    assert state.density_matrix is not None
    products = _real_product(one_body.term, state.density_matrix.swapaxes(-1, -2))
    on_sites = _total(products.diagonal(axis1=-2, axis2=-1))
    return kinetic + (_total(products).sum(axis=-1) - on_sites), potential + on_sites


def bond_currents(one_body: OneBody, state: Snapshot) -> np.ndarray:
    """Return the flow of particles from i to j on each bond, -2 Im(h_ij ρ_ji)."""
    elements, (i, j) = one_body.elements, one_body.bonds.T
    if one_body.term is not None:
        elements = elements + one_body.term[:, i, j]
    return -2 * (elements.real * state.coherence.imag + elements.imag * state.coherence.real)


def jump_work(before: Segment, after: Segment, state: Snapshot) -> float:
    """Return the energy that a state gains as one segment gives way to the next."""
    kicked = state.kicked(after.lattice, after.kick)
    return _total_energy(after, after.start, kicked) - _total_energy(before, after.start, state)


def one_body_rate(segment: Segment, time: float, dt: float) -> OneBody:
    """Return dh/dt, for a Hamiltonian that a time step `dt` resolves."""
    times = time - _DIFFERENCE * dt, time + _DIFFERENCE * dt
    early, late = map(segment.one_body, times)
    span = times[1] - times[0]
    term = None if late.term is None or early.term is None else (late.term - early.term) / span
    elements, diagonal = late.elements - early.elements, late.diagonal - early.diagonal
    return OneBody(late.bonds, elements / span, diagonal / span, term)


def _total_energy(segment: Segment, time: float, state: Snapshot) -> float:
    interaction = segment.interaction.energies(state.density, state.double_occupancy)
    return float(sum((*one_body_energies(segment.one_body(time), state), *interaction)))


def _real_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.real * second.real - first.imag * second.imag


def _total(values: np.ndarray) -> np.ndarray:
    """Sum over the last two axes."""
    return np.ascontiguousarray(values).reshape(*values.shape[:-2], -1).sum(axis=-1)

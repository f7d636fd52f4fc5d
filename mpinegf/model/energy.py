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
    dense = []
    if one_body.term is not None:
        assert state.density_matrix is not None
        dense.append(_real_product(one_body.term, state.density_matrix.swapaxes(-1, -2)))
    if one_body.flips is not None:
        assert state.flip_matrix is not None
        dense.append(2 * _real_product(one_body.flips, state.flip_matrix.conj())[..., None, :, :])
    for products in dense:
        on_sites = _total(products.diagonal(axis1=-2, axis2=-1))
        kinetic, potential = (
            kinetic + (_total(products).sum(axis=-1) - on_sites),
            potential + on_sites,
        )
    return kinetic, potential


def bond_currents(one_body: OneBody, state: Snapshot) -> np.ndarray:
    """Return the flow from i to j on each bond, -2 Im(h_ij ρ_ji), by the spin that it has at i."""
    elements, (i, j) = one_body.elements, one_body.bonds.T
    if one_body.term is not None:
        elements = elements + one_body.term[:, i, j]
    currents = -2 * _imaginary_product(elements, state.coherence)
    if one_body.flips is not None:
        assert state.flip_matrix is not None
        flips, conjugate = one_body.flips, state.flip_matrix.conj()
        currents[..., 0, :] -= 2 * _imaginary_product(flips[i, j], conjugate[..., i, j])
        currents[..., 1, :] += 2 * _imaginary_product(flips[j, i], conjugate[..., j, i])
    return currents


def jump_work(before: Segment, after: Segment, state: Snapshot) -> float:
    """Return the energy that a state gains as one segment gives way to the next."""
    kicked = state.kicked(after.lattice, after.kick)
    return _total_energy(after, after.start, kicked) - _total_energy(before, after.start, state)


def power(segment: Segment, time: float, dt: float, state: Snapshot) -> float:
    """Return dE/dt, for a Hamiltonian that a time step `dt` resolves."""
    total = sum((sink.power(segment, time, state) for sink in segment.sinks), 0.0)
    if segment.is_modulated(time, time):
        total += float(sum(one_body_energies(one_body_rate(segment, time, dt), state)))
    if segment.interaction.ramp:
        total += float(segment.interaction.rate(time) @ state.double_occupancy)
    return total


def one_body_rate(segment: Segment, time: float, dt: float) -> OneBody:
    """Return dh/dt, for a Hamiltonian that a time step `dt` resolves."""
    early, late = time - _DIFFERENCE * dt, time + _DIFFERENCE * dt
    return segment.one_body(late).difference(segment.one_body(early), late - early)


def _total_energy(segment: Segment, time: float, state: Snapshot) -> float:
    interaction = segment.interaction.energies(state, time)
    return float(sum((*one_body_energies(segment.one_body(time), state), *interaction)))


def _imaginary_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.real * second.imag + first.imag * second.real


def _real_product(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    return first.real * second.real - first.imag * second.imag


def _total(values: np.ndarray) -> np.ndarray:
    """Sum over the last two axes."""
    return np.ascontiguousarray(values).reshape(*values.shape[:-2], -1).sum(axis=-1)

"""What an Adams step works on, and its two halves.

On small clusters calls from Python are a large part of a step, so each half is one kernel.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.solvers.gkba.stepping.adams import WINDOW, step_weights
from mpinegf.solvers.gkba.stepping.frame import DENSITY, PROPAGATOR, FrameArrays, collide, evaluate


class Ring(NamedTuple):
    """The unknowns p and r at the newest node, and by slot what is kept of the last nodes.

    Attributes
    ----------
    values, trial : (2, sectors, N, N) complex
        p and r, and room for another value of them.
    rates : (WINDOW, 2, sectors, N, N) complex
    pairs, couplings : (WINDOW, N) float
        The correlated double occupancy, and U_x dt.
    weights : (WINDOW,) float
        The weight of each node in the integral from the start of the segment to the newest.
    amplitudes : (WINDOW, N) float
        Weight times coupling times damping.
    decays : (WINDOW, WINDOW) float
        The damping of each slot, by the slot of the newest node.
    step_weights : (WINDOW, 2, WINDOW) float
        Those of the predictor and the corrector, by the slot of the newest node.
    """

    values: np.ndarray
    trial: np.ndarray
    rates: np.ndarray
    pairs: np.ndarray
    couplings: np.ndarray
    weights: np.ndarray
    amplitudes: np.ndarray
    decays: np.ndarray
    step_weights: np.ndarray

    @classmethod
    def allocate(cls, sectors: Sectors, decay: Callable[[int], float]) -> "Ring":
        """Return a ring of zeros, given the damping after a number of steps."""
        values, trial = aligned_zeros((2, 2, *sectors.matrices), complex)
        rates = aligned_zeros((WINDOW, *values.shape), complex)
        pairs, couplings, amplitudes = np.zeros((3, WINDOW, sectors.size))
        decays = np.vectorize(decay)((np.arange(WINDOW)[:, None] - np.arange(WINDOW)) % WINDOW)
        weights = np.zeros(WINDOW)
        return cls(
            values, trial, rates, pairs, couplings, weights, amplitudes, decays, step_weights()
        )


@kernel
def predict(frame: FrameArrays, ring: Ring, slot: int) -> None:
    """Put the frame at the predicted state of a new node, and set the amplitudes of the terms."""
    predictor, corrector = ring.step_weights[slot, 0], ring.step_weights[slot, 1]
    integrate(ring, predictor, ring.trial)
    evaluate(frame, ring.trial, ring.rates[slot])
    # Without this correction for the mean field, which is cheap, the method is unstable.
    _integrate_unknown(ring, PROPAGATOR, corrector, ring.trial)
    evaluate(frame, ring.trial, ring.rates[slot])
    for site in range(len(frame.coupling)):
        ring.couplings[slot, site] = frame.coupling[site]
    for term in range(WINDOW):
        ring.weights[term] += corrector[term]
        weight = ring.weights[term] * ring.decays[slot, term]
        for site in range(len(frame.coupling)):
            ring.amplitudes[term, site] = weight * ring.couplings[term, site]


@kernel
def correct(frame: FrameArrays, ring: Ring, slot: int, collision: np.ndarray) -> None:
    """Complete the step with Z, and put the frame at the corrected state."""
    collide(frame, collision, ring.rates[slot], ring.pairs[slot])
    integrate(ring, ring.step_weights[slot, 1], ring.values)
    evaluate(frame, ring.values, ring.rates[slot])


@kernel
def integrate(ring: Ring, weights: np.ndarray, out: np.ndarray) -> None:
    """Set out = values + Σ_slot weights[slot] rates[slot]."""
    for unknown in PROPAGATOR, DENSITY:
        _integrate_unknown(ring, unknown, weights, out)


@kernel
def _integrate_unknown(ring: Ring, unknown: int, weights: np.ndarray, out: np.ndarray) -> None:
    total = out[unknown].reshape(-1).view(np.float64)
    start = ring.values[unknown].reshape(-1).view(np.float64)
    rates = ring.rates.reshape(WINDOW, 2, -1).view(np.float64)
    for index in range(total.size):
        change = 0.0
        for slot in range(WINDOW):
            change += weights[slot] * rates[slot, unknown, index]
        total[index] = start[index] + change

"""What an Adams step works on, and its two halves.

On small clusters calls from Python are a large part of a step, so there each half is one kernel.
Where the rows are spread over the ranks, the same steps have messages between them.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpinegf.numerics import simd
from mpinegf.numerics.jit import inlined, kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.records import frozen
from mpinegf.solvers.gkba.stepping.adams import WINDOW, step_weights
from mpinegf.solvers.gkba.stepping.frame import Frame
from mpinegf.solvers.gkba.stepping.mean_field import (
    PROPAGATOR,
    FrameArrays,
    collide,
    evaluate,
)
from mpinegf.solvers.gkba.stepping.thinning import NO_WEIGHT, added_weights


class Ring(NamedTuple):
    """The unknowns p and r at the newest node, and by slot what is kept of the last nodes.

    Attributes
    ----------
    values, trial : (2, sectors, own rows, n) complex
        p and r, and room for another value of them.
    rates : (WINDOW, 2, sectors, own rows, n) complex
    pairs : (WINDOW, N) float
        The correlated double occupancy, if the interaction is on-site.
    couplings, amplitudes : (WINDOW, N + 1) float
        Those of the interaction times dt, and that times weight and damping.
    weights : (WINDOW,) float
        The weight of each node in the integral from the start of the segment to the newest.
    decays : (WINDOW, WINDOW) float
        The damping of each slot, by the slot of the newest node.
    step_weights : (WINDOW, 2, WINDOW) float
        Those of the predictor and the corrector, by the slot of the newest node.
    thinning : (stride, WINDOW + 1) float
        The `added_weights` of the memory integral.
    """

    values: np.ndarray
    trial: np.ndarray
    rates: np.ndarray
    pairs: np.ndarray
    couplings: np.ndarray
    amplitudes: np.ndarray
    weights: np.ndarray
    decays: np.ndarray
    step_weights: np.ndarray
    thinning: np.ndarray

    @classmethod
    def allocate(cls, frame: Frame, decay: Callable[[float], float], stride: int) -> "Ring":
        """Return a ring of zeros for a frame, given the damping after a time."""
        shape = (2, frame.sectors.total, len(frame.rows), frame.sectors.size)
        couplings, amplitudes = np.zeros((2, WINDOW, len(frame.arrays.couplings)))
        ages = (np.arange(WINDOW)[:, None] - np.arange(WINDOW)) % WINDOW
        ring = cls(
            values=aligned_zeros(shape, complex),
            trial=aligned_zeros(shape, complex),
            rates=aligned_zeros((WINDOW, *shape), complex),
            pairs=np.zeros((WINDOW, couplings.shape[1] - 1)),
            couplings=couplings,
            amplitudes=amplitudes,
            weights=np.zeros(WINDOW),
            decays=np.vectorize(decay)(ages * frame.dt),
            step_weights=step_weights(),
            thinning=added_weights(stride, WINDOW),
        )
        return frozen(ring)


def predict(frame: Frame, ring: Ring, slot: int) -> None:
    """Put the frame at the predicted state of a new node, and set the amplitudes of the terms.

    Without the second pass, a correction for the mean field that is cheap, the method is unstable.
    """
    if not frame.spread:
        predict_alone(frame.arrays, ring, slot)
        return
    predictor, corrector = ring.step_weights[slot]
    integrate(ring, predictor, ring.trial)
    frame.evaluate(ring.trial, ring.rates[slot])
    integrate(ring, corrector, ring.trial[PROPAGATOR : PROPAGATOR + 1])
    frame.evaluate(ring.trial, ring.rates[slot])
    _add_node(ring, slot, frame.arrays.couplings)


def correct(frame: Frame, ring: Ring, slot: int, collision: np.ndarray, on_site: bool) -> None:
    """Complete the step with Z, and put the frame at the corrected state."""
    if not frame.spread:
        correct_alone(frame.arrays, ring, slot, collision, on_site)
        return
    collide(frame.arrays, collision, on_site, ring.rates[slot], ring.pairs[slot])
    integrate(ring, ring.step_weights[slot, 1], ring.values)
    frame.evaluate(ring.values, ring.rates[slot])


@inlined
def predict_alone(frame: FrameArrays, ring: Ring, slot: int) -> None:
    """Do `predict` on a rank that has all rows."""
    integrate(ring, ring.step_weights[slot, 0], ring.trial)
    evaluate(frame, ring.trial, ring.rates[slot])
    integrate(ring, ring.step_weights[slot, 1], ring.trial[PROPAGATOR : PROPAGATOR + 1])
    evaluate(frame, ring.trial, ring.rates[slot])
    _add_node(ring, slot, frame.couplings)


@inlined
def correct_alone(
    frame: FrameArrays, ring: Ring, slot: int, collision: np.ndarray, on_site: bool
) -> None:
    """Do `correct` on a rank that has all rows."""
    collide(frame, collision, on_site, ring.rates[slot], ring.pairs[slot])
    integrate(ring, ring.step_weights[slot, 1], ring.values)
    evaluate(frame, ring.values, ring.rates[slot])


@kernel
def _add_node(ring: Ring, slot: int, couplings: np.ndarray) -> None:
    """Extend the integral over the terms to a new node."""
    for index in range(len(couplings)):
        ring.couplings[slot, index] = couplings[index]
    added = ring.thinning[slot % len(ring.thinning)]
    for term in range(WINDOW):
        ring.weights[term] += (
            ring.step_weights[slot, 1, term] + added[WINDOW - (slot - term) % WINDOW]
        )
        weight = ring.weights[term] * ring.decays[slot, term]
        for index in range(len(couplings)):
            ring.amplitudes[term, index] = weight * ring.couplings[term, index]


@kernel
def take_weight(ring: Ring, slot: int) -> float:
    """Return the final weight of the term that a step is about to replace, and clear it."""
    weight = ring.weights[slot] + ring.thinning[slot % len(ring.thinning), 0]
    ring.weights[slot] = 0
    return weight if abs(weight) > NO_WEIGHT else 0.0


@kernel
def integrate(ring: Ring, weights: np.ndarray, out: np.ndarray) -> None:
    """Set out = values + Σ_slot weights[slot] rates[slot], for p and r or for p alone."""
    size = out[PROPAGATOR].size
    total = out.reshape(len(out), size).view(np.float64)
    start = ring.values.reshape(2, size).view(np.float64)
    rates = ring.rates.reshape(2 * WINDOW, size).view(np.float64)
    whole = 2 * size - 2 * size % simd.WIDTH
    for unknown in range(len(out)):
        for index in range(0, whole, simd.WIDTH):
            changes = simd.zero(rates)
            for slot in range(WINDOW):
                rate = simd.load(rates, 2 * slot + unknown, index)
                changes = simd.add_product(changes, weights[slot], rate)
            sums = simd.add_product(changes, 1.0, simd.load(start, unknown, index))
            simd.store(total, unknown, index, sums)
        for index in range(whole, 2 * size):
            change = 0.0
            for slot in range(WINDOW):
                change += weights[slot] * rates[2 * slot + unknown, index]
            total[unknown, index] = start[unknown, index] + change

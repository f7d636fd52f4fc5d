"""What an Adams step works on, and what it does to p and r.

`predict` and `correct` are kernels for a rank that has all rows. Where the rows are spread, the
same lines run in Python on a `Frame`, whose `evaluate` sends messages.
"""

from typing import Any, NamedTuple

import numpy as np

from mpinegf.numerics import simd
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.records import frozen, method_of
from mpinegf.numerics.views import real_rows
from mpinegf.solvers.gkba.stepping.adams import WINDOW, step_weights
from mpinegf.solvers.gkba.stepping.mean_field import (
    PROPAGATOR,
    FrameArrays,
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
    def allocate(cls, frame: FrameArrays, stride: int) -> "Ring":
        """Return a ring of zeros for a frame, which keeps one term in `stride`."""
        shape = (2, frame.sectors.total, frame.stop - frame.first, frame.sectors.size)
        couplings, amplitudes = np.zeros((2, WINDOW, len(frame.couplings)))
        ring = cls(
            values=aligned_zeros(shape, complex),
            trial=aligned_zeros(shape, complex),
            rates=aligned_zeros((WINDOW, *shape), complex),
            pairs=np.zeros((WINDOW, couplings.shape[1] - 1)),
            couplings=couplings,
            amplitudes=amplitudes,
            weights=np.zeros(WINDOW),
            decays=np.ones((WINDOW, WINDOW)),
            step_weights=step_weights(),
            thinning=added_weights(stride, WINDOW),
        )
        return frozen(ring)


@kernel
def vacate(ring: Ring, slot: int) -> bool:
    """Give the term of a slot its final amplitudes. Return whether thinning has left it any."""
    weight = ring.weights[slot] + ring.thinning[slot % len(ring.thinning), 0]
    ring.weights[slot] = 0
    for index in range(ring.couplings.shape[1]):
        ring.amplitudes[slot, index] = weight * ring.couplings[slot, index]
    return abs(weight) > NO_WEIGHT


@method_of(FrameArrays, "predict")
@kernel
def predict(frame: Any, ring: Ring, slot: int) -> None:
    """Put the frame at the predicted state of a new node, and set the amplitudes of the terms.

    Without the second pass, a correction for the mean field that is cheap, the method is unstable.
    """
    integrate(ring, ring.step_weights[slot, 0], ring.trial)
    frame.evaluate(ring.trial, ring.rates[slot])
    integrate(ring, ring.step_weights[slot, 1], ring.trial[: PROPAGATOR + 1])
    frame.evaluate(ring.trial, ring.rates[slot])
    _add_node(ring, slot, frame.couplings)


@method_of(FrameArrays, "correct")
@kernel
def correct(frame: Any, ring: Ring, slot: int) -> None:
    """Complete the step, once dr/dt is known, and put the frame at the corrected state."""
    integrate(ring, ring.step_weights[slot, 1], ring.values)
    frame.evaluate(ring.values, ring.rates[slot])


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
def integrate(ring: Ring, weights: np.ndarray, out: np.ndarray) -> None:
    """Set out = values + Σ_slot weights[slot] rates[slot], for p and r or for p alone."""
    total, start, rates = real_rows(out), real_rows(ring.values), real_rows(ring.rates)
    size = total.shape[1]
    whole = size - size % simd.WIDTH
    for unknown in range(len(out)):
        for index in range(0, whole, simd.WIDTH):
            changes = simd.zero(rates)
            for slot in range(WINDOW):
                rate = simd.load(rates, slot, unknown * size + index)
                changes = simd.add_product(changes, weights[slot], rate)
            sums = simd.add_product(changes, 1.0, simd.load(start, unknown, index))
            simd.store(total, unknown, index, sums)
        for index in range(whole, size):
            change = 0.0
            for slot in range(WINDOW):
                change += weights[slot] * rates[slot, unknown * size + index]
            total[unknown, index] = start[unknown, index] + change

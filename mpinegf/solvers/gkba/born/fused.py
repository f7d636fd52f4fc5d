"""Whole steps of folded second Born in one or two kernels.

They do what `Stepper` and `Correlations` otherwise do call by call. On 16 sites those calls from
Python would take as long as all the matrix products.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.solvers.gkba.born.folded import Layout, add_folded_terms, fold_term
from mpinegf.solvers.gkba.born.unfolded import Vertices, add_unfolded_terms, store_term
from mpinegf.solvers.gkba.orbits import Orbits, project, spread
from mpinegf.solvers.gkba.stepping.adams import WINDOW
from mpinegf.solvers.gkba.stepping.mean_field import FrameArrays, rotate
from mpinegf.solvers.gkba.stepping.ring import Ring, correct_alone, predict_alone, take_weight


class Terms(NamedTuple):
    """The terms of a rank, and the stages of Z.

    Attributes
    ----------
    everywhere, partial
        This rank's part of Z, on all sites and on the representative ones.
    total, whole
        Its sum over the ranks, on the representative sites and on all. Without a symmetry,
        each of these pairs is one array.
    """

    window: Vertices
    folded: Layout
    orbits: Orbits
    everywhere: np.ndarray
    partial: np.ndarray
    total: np.ndarray
    whole: np.ndarray


class Clock(NamedTuple):
    """The `stride` and `every` of the grid, and the time at which the segment starts."""

    stride: int
    every: float
    start: float


@kernel
def run_steps(
    frame: FrameArrays, ring: Ring, terms: Terms, clock: Clock, first: int, last: int
) -> None:
    """Compute some nodes on a single rank, with a constant Hamiltonian and no damping."""
    for node in range(first, last + 1):
        slot = node % WINDOW
        weight = take_weight(ring, slot)
        if weight != 0:
            fold_term(terms.folded, terms.window.factors[slot], weight * ring.couplings[slot], 1.0)
        rotate(frame, node / clock.stride * clock.every - clock.start)
        begin_step(frame, ring, terms, slot, 1.0)
        end_step(frame, ring, terms, slot)


@kernel
def begin_step(frame: FrameArrays, ring: Ring, terms: Terms, slot: int, remains: float) -> None:
    """Predict the node of a slot, and set this rank's part of Z."""
    predict_alone(frame, ring, slot)
    store_term(terms.window, slot, frame.vectors)
    terms.everywhere.fill(0)
    add_unfolded_terms(terms.window, ring.amplitudes, frame.vectors, terms.everywhere)
    if len(frame.orbit_of):
        project(terms.orbits, terms.everywhere, terms.partial)
    add_folded_terms(terms.folded, frame.vectors, remains, terms.partial)


@kernel
def end_step(frame: FrameArrays, ring: Ring, terms: Terms, slot: int) -> None:
    """Correct the node, given the sum of Z."""
    if len(frame.orbit_of):
        spread(terms.orbits, terms.total, terms.whole)
    correct_alone(frame, ring, slot, terms.whole, len(frame.vertex) == 0)
    store_term(terms.window, slot, frame.vectors)

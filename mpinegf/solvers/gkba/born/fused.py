"""A whole step of folded second Born in two kernels, with the sum of Z over the ranks between.

They do what `Correlations.advance` does call by call. On 16 sites those calls from Python would
take as long as all the matrix products.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.solvers.gkba.born.folded import Layout, add_folded_terms
from mpinegf.solvers.gkba.born.unfolded import Vertices, add_unfolded_terms, store_term
from mpinegf.solvers.gkba.orbits import Orbits, project, spread
from mpinegf.solvers.gkba.stepping.mean_field import FrameArrays
from mpinegf.solvers.gkba.stepping.ring import Ring, correct_alone, predict_alone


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

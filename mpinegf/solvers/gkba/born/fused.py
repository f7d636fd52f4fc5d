"""The methods of folded second Born as kernels, so that many steps need no call from Python."""

from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.records import method_of
from mpinegf.numerics.views import clear
from mpinegf.solvers.gkba.born.unfolded import Vertices, add_unfolded_terms, store_term
from mpinegf.solvers.gkba.orbits import Orbits, project, spread
from mpinegf.solvers.gkba.pairs.born import Layout, add_folded_terms, fold_term
from mpinegf.solvers.gkba.pairs.matrix import Ageing
from mpinegf.solvers.gkba.stepping.mean_field import ORBITALS


class Terms(NamedTuple):
    """The terms of a rank, the `vectors` of the frame, and the stages of Z.

    Attributes
    ----------
    everywhere, partial
        This rank's part of Z, on all sites and on the representative ones.
    whole
        All of Z. Unless the run is `symmetric`, the three are one array on a single rank.
    """

    window: Vertices
    folded: Layout
    orbits: Orbits
    symmetric: bool
    vectors: np.ndarray
    everywhere: np.ndarray
    partial: np.ndarray
    whole: np.ndarray


@kernel
def set_partial(terms: Terms, slot: int, amplitudes: np.ndarray, remains: float) -> None:
    """Set this rank's part of Z, given the factor on the folded terms, or 0 if there are none."""
    store_term(terms.window, slot, terms.vectors)
    clear(terms.everywhere)
    add_unfolded_terms(terms.window, amplitudes, terms.vectors, terms.everywhere)
    if terms.symmetric:
        project(terms.orbits, terms.everywhere, terms.partial)
    if remains:
        add_folded_terms(terms.folded, terms.vectors[ORBITALS], remains, terms.partial)


# On a single rank and without damping, the record can stand in for `SecondBorn`.


@method_of(Terms, "collision")
@kernel
def _collision(terms: Terms, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
    set_partial(terms, slot, amplitudes, 1.0)
    if terms.symmetric:
        spread(terms.orbits, terms.partial, terms.whole)
    return terms.whole


@method_of(Terms, "revise")
@kernel
def _revise(terms: Terms, slot: int) -> None:
    store_term(terms.window, slot, terms.vectors)


@method_of(Terms, "retire")
@kernel
def _retire(terms: Terms, slot: int, time: float, amplitudes: np.ndarray) -> None:
    fold_term(terms.folded, terms.window.factors[slot], amplitudes, Ageing(1.0, 1.0))

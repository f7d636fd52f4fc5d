"""An exchange of particles and holes is found where it holds, and changes only the rounding."""

from dataclasses import replace

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf.model.drives import Kick, Pulse, Quench, Step
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import GroundState, ProductState
from mpinegf.solvers.gkba.born import second_born
from mpinegf.solvers.gkba.solver import SELF_ENERGIES, GkbaSolver
from mpinegf.solvers.gkba.stepping import frame
from tests.solvers.gkba.support import build, distance, resumed, solve
from tests.support import hubbard, propagate

CHAIN, LADDER, SQUARE = (Lattice.rectangular(shape) for shape in ([6], [4, 2], [3, 3]))
LEFT, EVEN, ODD = ProductState((0, 1, 2), (0, 1, 2)), (0, 2, 4, 6, 8), (1, 3, 5, 7)
BIAS = (Kick((0, 1, 2), 0.4, 0.3), Step((0, 1, 2), 0.5, 0.1), Quench(0.5, 0.2, 0.3))
#: Problems, each with the number of sites that stand for all.
CASES = {
    "chain": (hubbard(CHAIN, 0.8, LEFT), 3),
    "ladder": (hubbard(LADDER, 0.8, ProductState((0, 1, 4, 5), (0, 1, 4, 5)), damping=0.1), 2),
    "wave": (hubbard(LADDER, -0.8, ProductState((0, 2, 5, 7), (0, 2, 5, 7))), 2),
    "odd width": (hubbard(Lattice.rectangular([2, 3]), 0.8, ProductState(EVEN[:3], EVEN[:3])), 2),
    "unequal": (hubbard(CHAIN, 0.8, ProductState((0, 1, 3), (0, 3, 4))), 3),
    "odd neel": (hubbard(SQUARE, 0.8, ProductState(EVEN, ODD)), 4),
    "swapped": (hubbard(Lattice.rectangular([5]), 0.8, ProductState((0, 1, 2), (0, 1))), 3),
    "ground": (hubbard(LADDER, 0.8, GroundState((4, 4), 0.2, None, 0.4, 0.2)), 2),
    "biased": (hubbard(CHAIN, 0.8, LEFT, BIAS), 3),
    "pulse": (hubbard(CHAIN, 0.8, LEFT, (Pulse((0.5,), 1.0, 0.3, 0.5),)), 3),
}

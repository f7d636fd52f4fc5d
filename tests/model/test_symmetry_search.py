"""Every operation that the search finds holds in the exact dynamics, and no near one is found."""

from dataclasses import replace

import numpy as np
import pytest

from mpinegf.model.drives import Custom, Kick, Projectile, Pulse, Quench, Step, Zeeman
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.phases import with_twist
from mpinegf.model.states import FractionalState, FreeState, GroundState, ProductState
from mpinegf.model.symmetry_search import find_operations
from tests.solvers.exact import fock
from tests.support import hubbard

CHAIN, ODD = Lattice.rectangular([4]), Lattice.rectangular([3])
LEFT, NEEL = ProductState((0, 1), (0, 1)), ProductState((0, 2), (1, 3))
RELEASE = hubbard(CHAIN, 2.0, LEFT)
NEIGHBOURS = np.eye(4, k=1) + np.eye(4, k=-1)
ALL = "s mh msh"


def driven(*drives):
    return replace(RELEASE, drives=drives)


def on(**changes):
    return replace(RELEASE, lattice=replace(CHAIN, **changes))


def with_V(background):
    return replace(RELEASE, interaction=Interaction(np.ones(4), NEIGHBOURS, background))


def second_neighbours(hopping):
    bonds = np.vstack([CHAIN.bonds, [[0, 2], [1, 3]]])
    return on(bonds=bonds, hopping=np.r_[1, 1, 1, hopping])


#: Problems and their operations, each spelled by whether it moves sites, swaps spins, makes holes.
CASES = {
    "release": (RELEASE, ALL),
    "Néel": (hubbard(CHAIN, 2.0, NEEL), "ms mh sh"),
    "odd Néel": (hubbard(ODD, 2.0, ProductState((0, 2), (1,))), "m sh msh"),
    "ground": (hubbard(CHAIN, 2.0, GroundState((2, 2))), "m s ms h mh sh msh"),
    "doped": (hubbard(CHAIN, 2.0, FreeState((1, 1))), "m s ms"),
    "tilted trap": (hubbard(CHAIN, 2.0, FreeState((2, 2), trap=np.arange(4.0))), ALL),
    "tilt": (on(potential=np.arange(4.0)), ALL),
    "nearly a tilt": (on(potential=np.array([0, 1, 2, 3 + 1e-11])), "s"),
    "well": (on(potential=np.array([1.0, 0, 0, 1])), "s"),
    "field": (on(zeeman=np.tile([0, 0, 0.3], (4, 1))), "msh"),
    "transverse field": (on(zeeman=np.tile([0.3, 0, 0], (4, 1))), ""),
    "no positions": (replace(hubbard(CHAIN, 2.0, NEEL), lattice=on(positions=None).lattice), "sh"),
    "second neighbours": (second_neighbours([0.3, 0.3]), "s"),
    "imaginary second neighbours": (second_neighbours([0.3j, -0.3j]), ALL),
    "flux": (replace(RELEASE, lattice=with_twist(Lattice.rectangular([4], True), np.ones(1))), ALL),
    "U of each site": (hubbard(CHAIN, (1, 2, 2, 1), LEFT), "s"),
    "neutral V": (with_V(np.ones(4)), ALL),
    "charged V": (with_V(0.0), "s"),
    "pulse": (driven(Pulse((0.8,), 2.0, 0.3, 0.2)), ALL),
    "ramp": (driven(Quench(1.0, 0.1, 0.2)), ALL),
    "late uneven quench": (driven(Quench((1, 2, 2, 1), 900.0)), "s"),
    "bias": (driven(Step((0, 1), 0.7, 0.1), Kick((0,), 0.4, 0.2), Kick((3,), -0.4, 0.2)), ALL),
    "late step": (driven(Step((0,), 1e-9, 900.0)), "s"),
    "late kick of one spin": (driven(Kick((0, 1), 0.1, 900.0, spins=(0,))), ""),
    "oscillating field": (driven(Zeeman((0, 0, 1), (1, 2), 2.0)), "msh"),
    "projectile": (driven(Projectile(1.0, (1.5, 0, -3), (0, 0, 1), 0.5)), "s"),
    "function": (driven(Custom(lambda t: np.eye(4), CHAIN, 1.0)), ""),
}


def spelled(problem):
    return {
        "m" * bool(np.any(np.diff(each.images) != 1))
        + "s" * each.swaps_spins
        + "h" * each.makes_holes
        for each in find_operations(problem)
    }


@pytest.mark.parametrize("case", CASES)
def test_the_operations_are_found_and_hold(case):
    problem, expected = CASES[case]
    assert spelled(problem) == set(expected.split())
    if expected:
        density = fock.solve(problem, np.array([0.5])).density_matrix[0]
    for operation in find_operations(problem):
        matrix = operation.matrix()
        image = matrix @ density @ matrix.T
        image = np.eye(len(matrix)) - image.conj() if operation.makes_holes else image
        found = density[::-1] if operation.swaps_spins else density
        np.testing.assert_allclose(found, image, rtol=0, atol=1e-11, err_msg=operation.name)


def test_fractional_occupations_must_add_up_to_one():
    wave = np.tile([0.7, 0.3], (2, 2))
    assert spelled(hubbard(CHAIN, 1.0, FractionalState(wave))) == set(ALL.split())
    assert spelled(hubbard(CHAIN, 1.0, FractionalState(wave + 1e-12))) == {"s"}

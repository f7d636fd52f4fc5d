import numpy as np
import pytest

from mpinegf.errors import InputError
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FreeState, GroundState
from mpinegf.solvers.exact.solver import ExactSolver
from tests.solvers.exact import fock
from tests.solvers.exact.cases import CHAIN, ODD_RING, RING, TRAP, assert_close, started
from tests.support import hubbard, measured


def test_the_ground_state_energy_of_the_chain_of_four():
    density, double = measured(started(hubbard(CHAIN, 2.0, GroundState((2, 2)))))
    energy = np.einsum("ij,sji->", CHAIN.one_body(), density).real + 2.0 * double.sum()
    assert round(energy, 10) == -2.8759428090


def test_the_published_energy_of_the_periodic_square_belongs_to_a_degenerate_level():
    lattice = Lattice.rectangular([4, 4], periodic=True)
    with pytest.raises(InputError, match=r"not unique.*energy -11\.53029[0-4]"):
        started(hubbard(lattice, 4.0, GroundState((2, 2))))


@pytest.mark.parametrize(
    "problem",
    [
        hubbard(ODD_RING, 4.0, GroundState((2, 1), trap=1e-4 * TRAP)),
        hubbard(CHAIN, 300.0, GroundState((2, 2))),
        hubbard(CHAIN, -100.0, GroundState((2, 2))),
        hubbard(CHAIN, 2.0, GroundState((2, 1), trap=np.full(4, 1e4))),
    ],
    ids=["barely split", "repulsive", "attractive", "offset"],
)
def test_ground_states_with_a_small_gap_are_accurate(problem):
    expected = fock.solve(problem, np.zeros(1))
    assert_close(measured(started(problem)), [each[0] for each in expected], 1e-8)


@pytest.mark.parametrize(
    "problem",
    [
        hubbard(ODD_RING, 4.0, GroundState((2, 1))),
        hubbard(ODD_RING, 4.0, GroundState((2, 1), trap=1e-9 * TRAP)),
        hubbard(RING, 4.0, GroundState((0, 2))),
        hubbard(Lattice.rectangular([3], hopping=0), 4.0, GroundState((1, 1))),
        hubbard(Lattice.rectangular([3], hopping=0), 4.0, GroundState((3, 1))),
    ],
    ids=["momentum", "split by rounding", "empty spin", "no hopping", "one level"],
)
def test_a_degenerate_ground_state_is_refused(problem, comm):
    with pytest.raises(InputError, match=r"not unique.*initial\.potential"):
        started(problem, comm)


@pytest.mark.parametrize(("U", "initial"), [(4.0, FreeState((1, 2))), (0.0, GroundState((1, 2)))])
def test_an_open_shell_is_refused(U, initial):
    with pytest.raises(InputError, match=r"down fills 1 of 2 degenerate.*initial\.potential"):
        ExactSolver.check(hubbard(RING, U, initial))

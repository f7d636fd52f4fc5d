"""Small problems that between them take every path of the exact solver, and how to run them."""

import numpy as np
from mpi4py import MPI

from mpinegf.model.drives import Custom, Kick, Pulse, Quench, Step
from mpinegf.model.grid import TimeGrid
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FreeState, GroundState, ProductState
from mpinegf.solvers.base import Setup
from mpinegf.solvers.exact.solver import ExactSolver
from tests.support import hubbard, random_lattice

RING = Lattice.rectangular([4], periodic=True)
ODD_RING = Lattice.rectangular([5], periodic=True)
CHAIN = Lattice.rectangular([4])
COMPLEX = random_lattice(4, seed=1)
TRAP = np.array([0.3, -0.2, 0.9, 0.0, 0.4])


def spin_dependent_term(time):
    """A Hermitian term off the bonds of a chain, which is zero at first."""
    term = np.zeros((2, 4, 4), complex)
    term[0, 0, 2] = 0.8 * np.sin(3 * time)
    term[1, 0, 3] = 0.5j * time
    term[1, 1, 1] = np.sin(time)
    return term + term.conj().swapaxes(1, 2)


JUMPS = (
    Kick((0,), 0.7, spins=(0,)),
    Step((1, 2), 3.0, start=0.3, stop=0.301, spins=(1,)),
    Kick((3,), -1.1, time=1.0),
    Quench(-2.0, start=1.2345),
)
PULSE = Pulse((0.9,), frequency=5.0, center=1.2, width=0.07)

CASES = {
    "even ring": hubbard(RING, 2.0, ProductState((0, 1), (1, 0))),
    "unequal spins": hubbard(ODD_RING, 3.0, ProductState((3, 0), (0, 1, 4))),
    "more down than up": hubbard(ODD_RING, -2.0, FreeState((1, 2), trap=TRAP)),
    "empty spin": hubbard(ODD_RING, 2.0, ProductState((), (0, 2))),
    "full spin": hubbard(RING, 2.0, ProductState((0, 1, 2, 3), (0, 1))),
    "vacuum": hubbard(RING, 2.0, GroundState((0, 0))),
    "one state": hubbard(RING, 2.0, GroundState((4, 4))),
    "trapped ground state": hubbard(ODD_RING, 4.0, GroundState((3, 2), trap=TRAP)),
    "open shell closed by U": hubbard(RING, 4.0, GroundState((2, 2)), (Step((0,), 1.0),)),
    "complex free state": hubbard(COMPLEX, 1.5, FreeState((2, 3))),
    "complex ground state": hubbard(COMPLEX, 3.0, GroundState((2, 2)), (Quench(0.5),)),
    "U of each site": hubbard(
        COMPLEX, (3, -1, 0, 2), GroundState((2, 3)), (Quench((-2.0, 4.0, 1.0, 0.0), 0.7),)
    ),
    "jumps": hubbard(RING, 1.0, ProductState((0, 1), (2,)), JUMPS),
    "late jumps": hubbard(RING, 1.0, ProductState((0, 1), (2,)), JUMPS[2:]),
}

# These take thousands of products with H, which are slow when ranks share a core.
DRIVEN = {
    "short pulse": hubbard(RING, 2.0, GroundState((2, 2)), (PULSE,)),
    "pulse and jumps": hubbard(RING, 2.0, ProductState((0, 2), (1,)), (PULSE, *JUMPS)),
    "custom drive": hubbard(
        CHAIN, 2.0, FreeState((2, 2)), (Custom(spin_dependent_term, CHAIN, 2.0, stop=1.7),)
    ),
}


def make(problem, comm=MPI.COMM_SELF, t_end=2.0, every=0.5, dt=None, **setup):
    """Return a solver that has not started."""
    solver = ExactSolver.chosen(setup.get("options", {}))
    solver.check(problem)
    grid = TimeGrid.covering(t_end, every, dt or solver.default_step(problem))
    return solver(Setup(problem, grid, **setup), comm)


def splitting(order, precision="double"):
    return {"options": {"propagator": "splitting", "order": order, "precision": precision}}


def started(problem, comm=MPI.COMM_SELF, **options):
    solver = make(problem, comm, **options)
    solver.start()
    return solver


def assert_close(found, expected, tolerance):
    for one, other in zip(found, expected, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=tolerance)

"""Problems for the tests of the two-time solver, and ways to run them."""

import numpy as np
from mpi4py import MPI

from mpinegf.model.drives import Kick, Pulse, Quench, Step
from mpinegf.model.grid import TimeGrid
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import GroundState, ProductState
from mpinegf.solvers.base import Setup
from mpinegf.solvers.kbe.solver import KbeSolver
from tests.support import hubbard, random_lattice

SELF_ENERGIES = ["second-born", "t-matrix"]


def driven(self_energy, sites=3):
    """Complex hopping and unequal spins, with every drive and two jumps within one step."""
    drives = (
        Step((0,), 1.5, start=0.413, spins=(0,)),
        Kick((1,), 0.7, time=0.419),
        Quench(-0.6, start=1.0),
        Pulse((0.2, 0.1), frequency=2.0, center=0.8, width=1.0),
    )
    return hubbard(random_lattice(sites, 1), 1.0, ProductState((0, 1), (1,)), drives, self_energy)


def switched(self_energy, sites=3):
    """Equal spins, switched on from a trap at a time off the grid, and kicked at t = 0."""
    trap = np.linspace(0, 1, sites)
    state = GroundState((1, 1), temperature=0.2, trap=trap, switch_time=0.913, switch_tau=0.4)
    return hubbard(random_lattice(sites, 2), 1.2, state, (Kick((0,), 0.5),), self_energy)


def release(sites, U, self_energy="second-born"):
    left = tuple(range(sites // 2))
    return hubbard(Lattice.rectangular([sites]), U, ProductState(left, left), (), self_energy)


def solver_for(problem, t_end, every, dt=None, comm=MPI.COMM_SELF):
    grid = TimeGrid.covering(t_end, every, dt or KbeSolver.default_step(problem))
    return KbeSolver(Setup(problem, grid, two_time=True), comm)


def started(*arguments, **options):
    solver = solver_for(*arguments, **options)
    solver.start()
    return solver


def green_functions(solver):
    """Assemble G^< and G^>, shape (2, time, time, spin, site, site)."""
    blocks = solver.large_results()
    parts = [blocks[f"two_time/{name}"].data for name in ("lesser", "greater")]
    return np.concatenate(solver.comm.allgather(np.array(parts)), axis=-1)

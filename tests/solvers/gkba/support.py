import numpy as np
from mpi4py import MPI

from mpinegf.model.grid import TimeGrid
from mpinegf.model.states import ProductState
from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.solver import GkbaSolver
from tests.support import MemorySource, propagate

STATES = {"equal": ProductState((0, 2), (0, 2)), "unequal": ProductState((0, 1), (1,))}


def build(problem, t_end, every=0.25, dt=None, comm=MPI.COMM_SELF, method=GkbaSolver, **options):
    grid = TimeGrid.covering(t_end, every, dt or method.default_step(problem))
    correlations = options.pop("correlations", False)
    return method(Setup(problem, grid, options=options, correlations=correlations), comm)


def solve(*arguments, **options):
    solver = build(*arguments, **options)
    solver.start()
    return propagate(solver)


def resumed(solver, t_end, comm=MPI.COMM_SELF):
    grid, options = solver.grid, solver.setup.options
    successor = build(solver.problem, t_end, grid.every, grid.dt, comm, type(solver), **options)
    successor.restore(MemorySource(solver))
    return successor


def distance(first, second):
    """The greatest difference in any element of ρ or any double occupancy; NaN if any is."""
    return np.max([np.abs(a - b).max() for a, b in zip(first, second, strict=True)])


def energy(problem, snapshots):
    one_body = np.einsum("ij,tsji->t", problem.lattice.one_body(), snapshots.density_matrix)
    return one_body.real + snapshots.double_occupancy @ problem.interaction.on_site

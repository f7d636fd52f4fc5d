import numpy as np
from mpi4py import MPI

from mpinegf.model.grid import TimeGrid
from mpinegf.solvers.base import Setup
from mpinegf.solvers.ensemble.samples import LANES
from mpinegf.solvers.ensemble.solver import EnsembleSolver
from tests.jobs import small_job
from tests.support import MemorySource


def build(problem, t_end, dt, samples=6, modes=None, comm=MPI.COMM_SELF, every=0.25, **outputs):
    options = {"samples": samples, "seed": 3, "modes": modes}
    grid = TimeGrid.covering(t_end, every, dt)
    return EnsembleSolver(
        Setup(problem, grid, density_matrix=True, options=options, **outputs), comm
    )


def started(*arguments, **options):
    solver = build(*arguments, **options)
    solver.start()
    return solver


def sample_matrices(solver):
    """Return ρ of every sample, (samples, 2, N, N), before any pending phase."""
    state, sites, spins = MemorySource(solver), solver.problem.lattice.sites, []
    for name, scheme in zip(("up", "down"), solver._layout.schemes, strict=True):
        stored, weights = state[f"orbitals_{name}"], state[f"weights_{name}"]
        psi = (stored[:, :, 0::2] + 1j * stored[:, :, 1::2]).reshape(
            *stored.shape[:2], sites, -1, LANES
        )
        weights = weights.reshape(*weights.shape[:2], -1, LANES)
        rho = np.einsum("bgkl,bgikl,bgjkl->blij", weights, psi, psi.conj())
        spins.append(rho.reshape(-1, sites, sites) + scheme.offset * np.eye(sites))
    return np.stack(spins, axis=1)[: solver.setup.options["samples"]]


def ensemble_job(*overrides, **tables):
    return small_job("solver.method=ensemble", *overrides, **tables)

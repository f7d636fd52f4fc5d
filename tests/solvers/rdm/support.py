"""Jobs and solvers for the tests of the two-particle method."""

import numpy as np
from mpi4py import MPI

from mpinegf.simulation.planning import Plan
from tests.jobs import small_job

STEP = {"kind": "step", "sites": [0], "amplitude": 2}
COLD = {"initial": {"state": "free"}, "drive": [STEP]}
PULSE = {"kind": "pulse", "amplitude": [0.5], "frequency": 2, "center": 0.3, "width": 0.4}
#: None of these times is a node.
JUMPS = [
    {"kind": "step", "sites": [0], "amplitude": 1, "start": 0.11, "stop": 0.42},
    {"kind": "kick", "sites": [1], "amplitude": 0.7, "time": 0.27},
    {"kind": "quench", "U": -1, "start": 0.31, "duration": 0.4},
]


def rdm_job(*overrides, **tables):
    outputs = "output.correlations=true", "output.density_matrix=true"
    return small_job("solver.method=rdm", *outputs, *overrides, **tables)


def random_job(sites, up, down, *overrides, seed=0, **tables):
    """Return a product state on a ring with a flux, disorder, a U for each site and any V."""
    rng = np.random.default_rng([seed, sites, up, down])
    V, order = np.triu(rng.uniform(-1, 1, (sites, sites)), 1), rng.permutation(sites).tolist()
    ring = {"periodic": True, "twist": [0.7]} if sites > 2 else {}
    pairs = [[i, j, V[i, j]] for i, j in np.argwhere(V).tolist()]
    drawn = {
        "lattice": {"shape": [sites], "potential": rng.normal(size=sites), **ring},
        "interaction": {"U": rng.uniform(-1, 3, sites)} | {"V": pairs, "background": 0.4},
        "initial": {"up": order[:up], "down": order[:down]},
    }
    return rdm_job(*overrides, **drawn | tables)


def finished_solver(job, comm=MPI.COMM_SELF):
    plan = Plan.of(job, comm.size)
    solver = plan.solver(plan.setup, comm)
    solver.start()
    solver.reach(plan.setup.grid.last)
    return solver


def correlated_parts(solver, state):
    """Return what a state on one rank adds to the uncorrelated S↑, S↓ and P."""
    found = []
    for space, values in zip(solver._spaces, state.parts, strict=True):
        column, amplitude = space.basis.column, space.basis.amplitude
        spread = values[:, column][..., column]
        found += list(np.einsum("pij,pijkl,pkl->pijkl", amplitude, spread, amplitude))
    if len(found) == 2:
        return np.array([2 * found[1], 2 * found[1], found[0] + found[1]])
    return np.array([2 * found[1], 2 * found[2], found[0]])


def products(first, second):
    """Return the uncorrelated S↑, S↓ and P, with the two factors of ρ given apart."""
    pairs = np.einsum("sik,sjl->sijkl", first[[0, -1, 0]], second[[0, -1, -1]])
    pairs[:2] = pairs[:2] - pairs[:2].swapaxes(3, 4)
    return pairs


def whole_matrices(solver):
    """Return ρ of both spins, and S↑, S↓ and P."""
    rho = solver._state.density[[0, -1]]
    return rho, correlated_parts(solver, solver._state) + products(rho, rho)

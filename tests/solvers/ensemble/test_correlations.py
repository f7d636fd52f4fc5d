"""The correlations of an ensemble with few modes, against Wick's theorem and against all modes."""

import numpy as np
import pytest
from mpi4py import MPI
from scipy.linalg import expm

from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FractionalState, FreeState, ProductState
from mpinegf.simulation.planning import Plan
from mpinegf.solvers.ensemble.samples import SMALL
from tests.solvers.ensemble.support import ensemble_job, sample_matrices, started
from tests.support import hubbard, propagate


def neel(sites):
    return ProductState(tuple(range(0, sites, 2)), tuple(range(1, sites, 2)))


def by_distance(correlation):
    """Average over the sites of a ring. The structure factors are Fourier sums of this."""
    sites = np.arange(correlation.shape[-1])
    return correlation[..., sites, (sites + sites[:3, None]) % len(sites)].mean(axis=-1)


def ring(sites, U, state):
    return hubbard(Lattice.rectangular([sites], periodic=True), U, state)


@pytest.mark.parametrize(
    ("problem", "modes", "samples"),
    [
        (ring(SMALL + 2, 0.0, neel(SMALL + 2)), 8, 200),
        (ring(40, 0.0, ProductState(tuple(range(32)), tuple(range(0, 40, 4)))), 3, 800),
        (ring(40, 0.0, FractionalState(np.tile([0.9, 0.1], (2, 20)))), 4, 800),
        (ring(40, 0.0, FreeState((15, 21))), 4, 800),
    ],
    ids=["sparse", "few holes", "mixed", "free"],
)
def test_few_modes_add_nothing_without_interaction(problem, modes, samples):
    """The excess would be 0.01 to 0.1 in each case."""
    solver = started(problem, 0.5, 0.5, samples, modes, every=0.5, correlations=True)
    for time in 0, 0.5:
        solver.reach(round(2 * time))
        turn = expm(-1j * time * problem.lattice.one_body())
        rho = turn @ problem.initial.density_matrix(problem.lattice) @ turn.conj().T
        wick = (rho * (np.eye(len(turn)) - rho).swapaxes(1, 2)).real
        expected = np.einsum("st,sij->stij", np.eye(2), wick)
        error = by_distance(solver.measure().correlation - expected)
        assert np.abs(error).max() < 0.008


def test_few_modes_come_close_to_all_with_interaction():
    found = []
    for modes in 3, "all":
        solver = started(ring(20, 1.0, neel(20)), 1.5, 0.25, 800, modes, correlations=True)
        solver.reach(solver.grid.last)
        found.append(by_distance(solver.measure().correlation))
    assert np.abs(found[0] - found[1]).max() < 0.015 < -found[1][0, 1, 0]


@pytest.mark.mpi
def test_the_excess_does_not_depend_on_the_ranks():
    alone, shared = (
        started(ring(8, 1.0, neel(8)), 0, 0.25, 22, 2, comm, correlations=True).measure()
        for comm in (MPI.COMM_SELF, MPI.COMM_WORLD)
    )
    assert np.abs(alone.correlation - shared.correlation).max() < 1e-13


@pytest.mark.parametrize(("sites", "modes"), [(5, "all"), (SMALL + 2, 1)])
def test_without_an_excess_to_take_out_they_are_the_covariance(sites, modes, comm):
    problem = hubbard(Lattice.rectangular([sites]), 1.0, ProductState((0, 1, 2), (1,)))
    solver = started(problem, 0.5, 0.25, samples=22, modes=modes, comm=comm, correlations=True)
    propagate(solver)
    occupations = np.einsum("ksii->ksi", sample_matrices(solver)).real.reshape(22, -1)
    expected = np.cov(occupations.T, bias=True).reshape(2, sites, 2, sites).swapaxes(1, 2)
    assert np.abs(solver.measure().correlation - expected).max() < 1e-12


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ("solver.modes=1 interaction.U=0", "solver.modes = 1 adds a variance"),
        ("solver.modes=2", "only 2 modes are sampled, whose extra noise"),
        ("solver.modes=2 interaction.U=0", None),
        ("solver.modes=4", None),
    ],
)
def test_what_remains_of_the_bias_is_warned_of(changes, words):
    job = ensemble_job("output.correlations=true", *changes.split(), lattice={"shape": [8]})
    warnings = Plan.of(job, 1).warnings()
    assert words in warnings[-1] if words else not warnings

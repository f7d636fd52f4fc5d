"""The closed forms and the kernels, against least squares on the whole three-particle matrix."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpinegf
from mpinegf.solvers.rdm import purification
from mpinegf.solvers.rdm.eigen import lowest_eigenvalue, negative_part
from mpinegf.twin import Trajectory
from mpinegf.twin import rdm as twin
from tests.solvers.rdm.support import (
    JUMPS,
    PULSE,
    correlated_parts,
    finished_solver,
    products,
    random_job,
    whole_matrices,
)

CORRELATED = "solver.purify=false", "solver.t_end=1"


@pytest.mark.parametrize(
    "counts", [(3, 2, 1), (4, 2, 2), (4, 2, 4), (5, 2, 2), (5, 4, 2), (6, 3, 3), (6, 3, 2)], ids=str
)
def test_the_rates_are_those_of_the_twin(counts):
    sites, up, down = counts
    solver = finished_solver(random_job(sites, up, down, *CORRELATED, "solver.dt=0.02"))
    (rho, pairs), rate = whole_matrices(solver), solver._views[1]
    solver._equations.rate(solver.segment, 1.0, solver._state, rate)
    one, two = twin.rates(solver.problem, solver.segment, 1.0, rho, pairs)
    correlated = two - products(one, rho) - products(rho, one)
    assert np.abs(correlated).max() > 1e-3
    assert_allclose(rate.density[[0, -1]], one, rtol=0, atol=1e-12)
    assert_allclose(correlated_parts(solver, rate), correlated, rtol=0, atol=1e-11)


@pytest.mark.parametrize(
    "tables",
    [
        {"drive": [PULSE, *JUMPS[:2], JUMPS[1] | {"time": 0.4, "spin": "up"}]},
        {"initial": {"state": "ground", "particles": [2, 1], "switch_time": 0.4}, "drive": JUMPS},
    ],
    ids=["kicked", "switched"],
)
def test_a_driven_run_follows_the_twin(tables):
    job = random_job(3, 2, 1, "solver.purify=false", "solver.t_end=0.5", **tables)
    found = mpinegf.run(job)
    plain = Trajectory.of(twin.states(job.problem(), found.time))
    assert_allclose(found.density_matrix, plain.density_matrix, rtol=0, atol=1e-6)
    assert_allclose(found.correlation, plain.correlation, rtol=0, atol=1e-6)
    assert np.abs(found.energy_drift).max() < 1e-6 < 0.1 < np.ptp(found.energy.total)


@pytest.mark.parametrize("counts", [(5, 2, 2), (5, 3, 2)], ids=str)
def test_purification_is_that_of_the_twin(counts):
    solver = finished_solver(random_job(*counts, *CORRELATED))
    (rho, before), V = whole_matrices(solver), solver.problem.interaction.between
    halves = np.reshape([0.5, 0.5, 1], (3, 1, 1, 1, 1))
    holes = np.eye(5) - rho
    pairs, to_holes = before * halves, (products(holes, holes) - products(rho, rho)) * halves
    lowest = np.linalg.eigvalsh(np.reshape([pairs, pairs + to_holes], (6, 25, 25))).min()
    assert solver._purifier.negativity(solver._state) == pytest.approx(-lowest) and lowest < -2e-3

    assert solver._purifier.purify(solver._state)
    singlet, settings = counts[1] == counts[2], (purification.SLACK, purification.RELAXATION)
    for index in [2] if singlet else range(3):
        pair = pairs[index]
        for _ in range(purification.ROUNDS):
            pair = twin.purified(pair, pair + to_holes[index], V, singlet or index < 2, *settings)
        assert_allclose((whole_matrices(solver)[1] * halves)[index], pair, rtol=0, atol=1e-12)
    assert solver._purifier.negativity(solver._state) < -lowest / 1.5


@pytest.mark.parametrize("size", [1, 2, 7, 50])
@pytest.mark.parametrize("shift", [-100, 0, 100])
def test_the_negative_part_of_a_matrix(size, shift):
    matrix = np.random.default_rng(size).normal(size=(size, size, 2)) @ [1, 1j]
    matrix = matrix + matrix.conj().T + shift * np.eye(size)
    values, vectors = np.linalg.eigh(matrix)
    factor = negative_part(np.triu(matrix), 0.1)
    lifted = vectors * np.maximum(values, -0.1) @ vectors.conj().T
    assert_allclose(matrix + factor.conj().T @ factor, lifted, rtol=0, atol=1e-11)
    assert lowest_eigenvalue(np.triu(matrix)) == pytest.approx(values[0])

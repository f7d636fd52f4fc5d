"""The correlation functions of an on-site interaction, against the N⁴ equations of motion."""

from dataclasses import replace
from functools import cache

import pytest
from mpi4py import MPI

from mpinegf import twin
from mpinegf.solvers.gkba.born import second_born
from mpinegf.solvers.gkba.pairs import sites as site_pairs
from mpinegf.solvers.gkba.solver import SELF_ENERGIES
from tests.solvers.gkba.support import STATES, build, distance, solve
from tests.solvers.gkba.test_symmetry import CASES
from tests.support import hubbard, random_lattice

PROBLEMS = {
    name: hubbard(random_lattice(3, seed=1), (1.0, -0.5, 0.7), state, damping=0.1)
    for name, state in STATES.items()
} | {name: CASES[name][0] for name in ("unequal", "translation", "twist")}
PROBLEMS["random"] = hubbard(random_lattice(3, seed=2), 0.9, STATES["unequal"])
TIMES = [0.125, 0.5]  # In the start-up block, and after some terms are retired.


@cache
def expected(name, self_energy):
    return twin.propagate(replace(PROBLEMS[name], self_energy=self_energy), TIMES).correlation


def found(problem, comm):
    solver = build(problem, 0.5, dt=1 / 40, comm=comm, correlations=True)
    solver.start()
    for time in TIMES:
        while solver.node < round(40 * time):
            solver.step()
        yield solver.measure().correlation


@pytest.fixture(params=[*SELF_ENERGIES, "history"])
def form(request, monkeypatch):
    """Name a self-energy, and choose whether second Born folds."""
    monkeypatch.setattr(site_pairs, "_BATCH", 80)
    monkeypatch.setattr(second_born, "should_fold", lambda *_: request.param != "history")
    return request.param.replace("history", "second-born")


@pytest.mark.parametrize("name", PROBLEMS)
def test_correlations_match_the_site_basis(name, form):
    problem = replace(PROBLEMS[name], self_energy=form)
    assert distance(found(problem, MPI.COMM_SELF), expected(name, form)) < 1e-8


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["equal", "twist"])
def test_ranks_agree_on_the_correlations(name, form):
    problem = replace(PROBLEMS[name], self_energy=form)
    assert distance(found(problem, MPI.COMM_WORLD), found(problem, MPI.COMM_SELF)) < 1e-12


@pytest.mark.parametrize("self_energy", SELF_ENERGIES)
def test_measuring_them_leaves_the_run_as_it_is(self_energy):
    problem = replace(PROBLEMS["random"], self_energy=self_energy)
    assert distance(solve(problem, 1, correlations=True), solve(problem, 1)) < 1e-10


def test_folded_and_kept_terms_agree_on_more_sites_than_one_pass_takes(monkeypatch):
    problem, results = hubbard(random_lattice(11, seed=3), 0.5, STATES["equal"]), []
    for folds in True, False:
        monkeypatch.setattr(second_born, "should_fold", lambda *_, folds=folds: folds)
        results.append(list(found(problem, MPI.COMM_SELF)))
    assert distance(*results) < 1e-13

"""Every declared term, in random jobs, against the plain twin, symmetry off, and a resume."""

import os

import pytest
from numpy.testing import assert_allclose

import mpinegf
from mpinegf import twin
from mpinegf.model.symmetry_search import find_symmetry
from mpinegf.solvers import METHODS
from tests.drawing import LISTS, declared_terms, drawn_job
from tests.jobs import ONE_STEP, assert_same

#: Another seed draws other jobs.
SEED = int(os.environ.get("MPINEGF_TEST_SEED", 0))
TWINNED = [
    {"method": "hartree-fock"},
    *({"self_energy": each} for each in METHODS["gkba"].self_energies),
    {"damping": 0.2},
]
#: The terms that give no single wave function.
MIXING = [("initial", "temperature"), ("initial", "density"), *(("bath", k) for k in LISTS["bath"])]


def check_job(job, folder, early=False):
    """Hold a job to the twin, to itself without symmetry, and to itself with a stop.

    That is halfway, or if `early` within the first block of steps.
    """
    whole, method = mpinegf.run(job), job.solver.declaration
    plain = twin.propagate(job.problem(), whole.time, correlated=method.correlated)
    occupations = plain.density_matrix.diagonal(axis1=2, axis2=3).real
    assert_allclose(whole.density, occupations, atol=1e-6, rtol=0)
    assert_allclose(whole.double_occupancy, plain.double_occupancy, atol=1e-6, rtol=0)
    if job.bath and not job.problem().doubts():
        assert_allclose(whole.bath_current, plain.bath_current, atol=1e-6, rtol=0)

    if job.solver.symmetry:
        assert_same(mpinegf.run(job, overrides="solver.symmetry=false"), whole, 1e-10)

    path, step = folder / "run.h5", f"solver.dt={whole.dt!r}"
    if early:
        assert not mpinegf.run(job, path, overrides=step, max_walltime=ONE_STEP).finished
    else:
        mpinegf.run(job, path, overrides=[step, "solver.t_end=0.5"])
    assert_same(mpinegf.run(job, path, overrides=step, resume=True), whole, 1e-10)


@pytest.mark.parametrize("symmetric", [True, False], ids=["symmetric", "lopsided"])
@pytest.mark.parametrize("term", declared_terms(), ids=".".join)
def test_a_job_with_each_term(term, symmetric, tmp_path):
    early = (declared_terms().index(term) + symmetric + SEED) % 2 == 0
    check_job(drawn_job(term, SEED, TWINNED, symmetric), tmp_path, early)


@pytest.mark.parametrize("term", [t for t in declared_terms() if t not in MIXING], ids=".".join)
def test_an_exact_job_with_each_term(term):
    symmetric = (declared_terms().index(term) + SEED) % 2 == 0
    job = drawn_job(term, SEED, [{"method": "exact"}], symmetric).with_end(0.5)
    try:
        plain = mpinegf.run(job, overrides="solver.symmetry=false")
    except mpinegf.InputError as error:
        with pytest.raises(mpinegf.InputError, match="not unique"):
            mpinegf.run(job)
        assert "not unique" in str(error)
        return
    assert_same(mpinegf.run(job), plain, 1e-10)
    if not job.problem().spin_flips:
        split = mpinegf.run(job, overrides=["solver.propagator=splitting", "solver.order=6"])
        assert_allclose(split.density, plain.density, atol=1e-7, rtol=0)


def test_the_drawn_jobs_do_use_symmetry():
    jobs = [drawn_job(term, SEED, TWINNED, symmetric=True) for term in declared_terms()]
    assert sum(find_symmetry(job.problem(), 8).order > 1 for job in jobs) > len(jobs) / 5

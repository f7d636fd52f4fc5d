"""The two-particle method against the exact one, and what it conserves."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpinegf
from tests.drawing import declared_terms, drawn_job
from tests.solvers.rdm.support import (
    COLD,
    JUMPS,
    PULSE,
    finished_solver,
    random_job,
    rdm_job,
    whole_matrices,
)

SIX = {"lattice": {"shape": [6]}}
#: The terms of the Hamiltonian, but the one that always flips spins.
TERMS = [each for each in declared_terms() if each[0] not in ("initial", "bath")]
TERMS.remove(("lattice", "rashba"))


def error(job, name="density"):
    exact = mpinegf.run(job, overrides=["solver.method=exact", "solver.dt="])
    return np.abs(mpinegf.run(job).dataset(name) - exact.dataset(name)).max()


@pytest.mark.parametrize(
    ("tables", "V"), [(COLD, 0), ({"initial": {"up": [0, 1, 3], "down": [2, 5]}}, 0.5)], ids=str
)
def test_the_error_of_the_occupations_falls_as_the_fourth_power(tables, V):
    strong, weak = (
        error(rdm_job(*changes, "solver.t_end=1.5", "solver.dt=0.025", **SIX | tables))
        for changes in ([f"interaction.U={U}", f"interaction.V={V * U}"] for U in (0.1, 0.05))
    )
    assert np.log2(strong / weak) == pytest.approx(4, abs=0.25) and weak < 1e-6


@pytest.mark.parametrize(
    "counts", [(2, 1, 1), (5, 1, 1), (5, 2, 0), (4, 0, 1), (4, 3, 3), (4, 2, 4), (3, 3, 3)], ids=str
)
def test_two_particles_or_two_holes_are_exact(counts):
    job = random_job(*counts, "solver.t_end=0.5", drive=JUMPS)
    assert error(job, "correlation") < 1e-6


def test_one_site_and_a_full_spin_stay_uncorrelated():
    alone = mpinegf.run(rdm_job(lattice={"shape": [1]}, initial={"up": [0], "down": []}))
    assert np.array_equal(alone.density[-1], [[1], [0]]) and not alone.correlation.any()
    job = rdm_job("solver.t_end=0.5", **SIX, initial={"up": list(range(6)), "down": [0, 2, 3]})
    assert error(job, "correlation") < 1e-6


@pytest.mark.parametrize("tables", [COLD, {"initial": {"pattern": "neel"}}], ids=["cold", "neel"])
def test_correlations_of_all_spins_show_the_effect_of_the_interaction(tables):
    job = rdm_job("interaction.U=1", "solver.t_end=1", **SIX | tables)
    exact = mpinegf.run(job, overrides="solver.method=exact").correlation
    ours, free = (mpinegf.run(job, overrides=f"interaction.U={U}").correlation for U in (1, 0))
    assert (np.abs(ours - exact).max((0, 3, 4)) < np.abs(free - exact).max((0, 3, 4)) / 20).all()


@pytest.mark.parametrize("counts", [(5, 2, 2), (6, 3, 2), (4, 3, 2)], ids=str)
def test_purification_keeps_the_energy_and_the_traces(counts):
    job, (_, up, down) = random_job(*counts, "solver.t_end=1.5"), counts
    result, raw = mpinegf.run(job), mpinegf.run(job, overrides="solver.purify=false")
    assert result.purification[-1] > 1e-3 and not raw.purification.any()
    assert result.negativity.max() < raw.negativity.max() / 4
    assert np.ptp(result.energy.total) < 1e-6 < 0.05 < np.ptp(result.energy.correlation)
    rho, (S_up, S_down, P) = whole_matrices(finished_solver(job))
    traces = [(P, "imkm", down, 0), (P, "mimk", up, 1), (S_up, "imkm", up - 1, 0)]
    traces += [(S_down, "imkm", down - 1, 1)] + [(P, "immk", 1, 0)] * (up == down)
    for matrix, pattern, count, spin in traces:
        assert_allclose(np.einsum(f"{pattern}->ik", matrix), count * rho[spin], rtol=0, atol=1e-9)


def stepped(purify, *strides):
    job = rdm_job("interaction.U=2", "solver.t_end=1", lattice={"shape": [3, 2]}, **COLD)
    changes = ([f"solver.purify={purify}", f"solver.dt={1 / each}"] for each in strides)
    *runs, finest = (mpinegf.run(job, overrides=each).correlation for each in changes)
    return [np.abs(each - finest).max() for each in runs]


def test_the_step_is_of_fifth_order():
    coarse, fine = stepped("false", 16, 32, 128)
    assert 5 < np.log2(coarse / fine) < 6  # The scheme makes its leading error small.


def test_a_purified_run_converges_with_the_step():
    coarse, medium, fine = stepped("true", 16, 32, 64, 256)
    assert 2e-3 > coarse > 1.5 * medium > 1.5**2 * fine > 0


def test_the_work_of_drives_is_booked_with_purification_on():
    result = mpinegf.run(random_job(5, 3, 2, "solver.t_end=1", drive=[PULSE, *JUMPS]))
    assert result.purification[-1] > 0 and np.ptp(result.energy.total) > 0.5
    assert np.abs(result.energy_drift).max() < 1e-6


def test_a_switched_state_is_near_the_ground_state():
    initial = {"state": "ground", "switch_time": 12, "switch_tau": 1}
    job = rdm_job("interaction.U=1", "solver.t_end=0", initial=initial)
    free = mpinegf.run(job, overrides=["interaction.U=0", "solver.method=exact"])
    assert error(job, "double_occupancy") < 2e-3
    assert np.abs(mpinegf.run(job).double_occupancy - free.double_occupancy).min() > 0.03


@pytest.mark.parametrize("term", TERMS, ids=".".join)
def test_two_particles_feel_each_term_as_in_the_exact_method(term):
    drawn = drawn_job(term, 0, [{"method": "rdm"}], symmetric=True).document()
    job = mpinegf.read_job(drawn | {"initial": {"up": [0], "down": [TERMS.index(term) % 2]}})
    found, exact = mpinegf.run(job), mpinegf.run(job, overrides="solver.method=exact")
    assert_allclose(found.density, exact.density, rtol=0, atol=1e-6)
    assert_allclose(found.double_occupancy, exact.double_occupancy, rtol=0, atol=1e-6)

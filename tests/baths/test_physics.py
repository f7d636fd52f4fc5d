"""Baths against closed forms, the Lindblad equation, the reference tables and the twin."""

from functools import reduce

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import quad, quad_vec, solve_ivp
from scipy.special import expit

import mpinegf
from mpinegf.model.fermi import MOST_POLES, poles
from tests.baths.support import assert_like_the_twin, gain, lead, loss, open_job
from tests.jobs import assert_same
from tests.support import REFERENCE

FREE = "interaction.U=0", "solver.method=hf"


@pytest.mark.parametrize("name", sorted(path.stem for path in REFERENCE.glob("bath-*.toml")))
def test_reference_case(name, comm):
    result = mpinegf.run(REFERENCE / f"{name}.toml", comm=comm)
    table = np.loadtxt(REFERENCE / f"{name}.csv", delimiter=",", skiprows=1)
    found = [each.reshape(len(table), -1) for each in (result.density, result.bath_current)]
    assert_allclose(np.hstack(found), table[:, 1:], atol=1e-6, rtol=0)
    assert not result.warnings


@pytest.mark.parametrize("count", [3, 40, MOST_POLES])
def test_the_poles_give_the_fermi_function_within_their_reach(count):
    (zeta, eta), x = poles(count), np.geomspace(1e-3, 8 * count**2 / 60, 50)[:, None]
    assert_allclose(0.5 - 2 * (x / (x**2 + zeta**2)) @ eta, expit(-x[:, 0]), atol=1e-9, rtol=0)


def test_a_lone_site_empties_and_fills_exponentially():
    baths = [loss([0], 1.3, spin="up"), gain([0], 0.7, spin="down")]
    tables = {"lattice": {"shape": [1]}, "initial": {"up": [0], "down": []}}
    result = mpinegf.run(open_job(baths, **tables))
    up, down = np.exp(-1.3 * result.time), -np.expm1(-0.7 * result.time)
    assert_allclose(result.density[..., 0].T, [up, down], atol=1e-8)
    assert_allclose(result.bath_current[:, 0].T, [-1.3 * up, 0 * up], atol=1e-8)
    assert_allclose(result.bath_particles[:, 1].T, [0 * up, down], atol=1e-8)


def green_function(job, energy):
    problem = job.problem()
    rates = sum(bath.rates(problem.lattice.sites)[0] for bath in problem.baths)
    return np.linalg.inv(np.diag(energy + 0.5j * rates) - problem.lattice.one_body())


@pytest.mark.parametrize("temperature", [0.3, 0.01])
def test_free_particles_carry_the_landauer_current(temperature):
    left = lead([0], 2, temperature, chemical_potential=0.2, bias=1.1, bias_start=0.4)
    right = lead([2], 1.5, 0.2, chemical_potential=-0.4)
    job = open_job([left, right], *FREE, "solver.t_end=40", "lattice.potential=[0, 0.3, -0.2]")

    def flow(energy):
        window = expit((1.3 - energy) / temperature) - expit((-0.4 - energy) / 0.2)
        return 2 * 1.5 * abs(green_function(job, energy)[0, 2]) ** 2 * window / (2 * np.pi)

    current = quad(flow, -20, 20, points=[-0.4, 1.3], limit=200)[0]
    assert_allclose(mpinegf.run(job).bath_current[-1].T, [[current, -current]] * 2, atol=1e-7)


def test_an_empty_cluster_settles_to_the_occupations_of_its_lead():
    bath = lead([0, 1, 2], 1.5, 0.2, chemical_potential=0.6)
    job = open_job([bath], *FREE, "solver.t_end=14", initial={"up": [], "down": []})

    def filled(energy):
        return -green_function(job, energy).diagonal().imag / np.pi * expit((0.6 - energy) / 0.2)

    expected = quad_vec(filled, -np.inf, np.inf, epsabs=1e-10)[0]
    result = mpinegf.run(job)
    assert_allclose(result.density[-1], [expected] * 2, atol=1e-7)
    assert_allclose(result.bath_particles[-1, 0], expected.sum(), atol=1e-7)


def lindblad_occupations(problem, time):
    """Solve the master equation of a product state with loss and gain, in Fock space."""
    sites = problem.lattice.sites
    n, lower, sign = 2 * sites, np.array([[0.0, 1], [0, 0]]), np.diag([1.0, -1])
    c = [reduce(np.kron, [sign] * p + [lower] + [np.eye(2)] * (n - p - 1)) for p in range(n)]
    h, numbers = np.kron(np.eye(2), problem.lattice.one_body()), [each.T @ each for each in c]
    H = sum(h[p, q] * c[p].T @ c[q] for p, q in np.argwhere(h))
    H = H + sum(
        U * numbers[i] @ numbers[i + sites] for i, U in enumerate(problem.interaction.on_site)
    )
    jumps = [
        np.sqrt(rate) * (c[p].T if bath.filling else c[p])
        for bath in problem.baths
        for p, rate in enumerate(bath.rates(sites).ravel())
        if rate
    ]
    H = H - 0.5j * sum(each.T @ each for each in jumps)

    def rate(_, values):
        rho = values.reshape(H.shape)
        return (-1j * (H @ rho - rho @ H.conj().T) + sum(L @ rho @ L.T for L in jumps)).ravel()

    filled = np.einsum("sii->si", problem.initial.density_matrix(problem.lattice)).ravel()
    start = reduce(np.kron, [np.diag([1 - each, each]) for each in filled]).astype(complex)
    end = solve_ivp(rate, (0, time), start.ravel(), "DOP853", [time], rtol=1e-11, atol=1e-12).y
    return np.array([np.vdot(each, end).real for each in numbers]).reshape(2, sites)


def test_the_error_against_the_lindblad_equation_falls_as_the_cube_of_U_or_faster():
    errors = []
    for U in 0.2, 0.1:
        job = open_job([loss([2], 0.8), gain([0], 0.3)], f"interaction.U={U}", "initial.down=[1]")
        exact = lindblad_occupations(job.problem(), 2)
        runs = (mpinegf.run(job, overrides=f"solver.method={each}") for each in ("hf", "gkba"))
        errors.append([np.abs(run.density[-1] - exact).max() for run in runs])
    mean_field, born = np.log2(np.divide(*errors))
    assert 1.8 < mean_field < 2.3 and born > 2.9 and errors[1][1] < 1e-4


@pytest.mark.parametrize("extra", ["lattice.rashba=", "interaction.V=0.3"])
def test_nothing_changes_when_levels_and_chemical_potentials_shift_together(extra):
    def run(shift):
        baths = [lead([0], 1, chemical_potential=shift, bias=1, bias_start=0.3), loss([2], 0.5)]
        return mpinegf.run(
            open_job(baths, f"lattice.potential={[shift] * 3}", "solver.t_end=1", extra)
        )

    plain, shifted = run(0.0), run(300.0)
    assert shifted.dt == plain.dt and not shifted.warnings
    for name in "density", "double_occupancy", "bath_current":
        assert_allclose(shifted.dataset(name), plain.dataset(name), atol=1e-10, rtol=0)


@pytest.mark.parametrize("temperature", [1e8, 1e12])
def test_a_very_hot_lead_is_loss_and_gain_in_equal_parts(temperature):
    hot = mpinegf.run(open_job([lead([0], 1, temperature)], "solver.t_end=0.5"))
    both = mpinegf.run(open_job([loss([0], 0.5), gain([0], 0.5)], "solver.t_end=0.5"))
    assert_allclose(hot.density, both.density, atol=1e-8, rtol=0)


def test_the_step_resolves_what_follows_a_kick_on_a_lead():
    kick = {"kind": "kick", "sites": [0], "amplitude": 1.0, "time": 0.11}
    job = open_job([lead([0], 0.8, 1.0)], "solver.t_end=0.5", "lattice.shape=2", drive=kick)
    result, _ = assert_like_the_twin(job)
    assert "diverges as the logarithm" in result.warnings[0]


@pytest.mark.parametrize(
    "change", ["solver.damping=0.1", "initial.down=[1]", "interaction.V=0.4", "lattice.rashba=0.3"]
)
def test_anchoring_the_frame_again_and_again_keeps_every_form_of_the_pair_correlation(change):
    """Without it, the pair correlation would grow by exp(48)."""
    job = open_job(
        [loss([2], 3), gain([0], 3)], change, "solver.t_end=8", "output.correlations=true"
    )
    result, plain = assert_like_the_twin(job, 1e-7)
    assert_allclose(result.correlation, plain.correlation, atol=1e-7, rtol=0)


def test_a_rate_of_two_holds_to_a_late_time():
    """tools/benchmarks/baths.py goes on to t = 1000."""
    job = open_job(
        [loss([3], 2), gain([0], 2)], "lattice.shape=4", "solver.t_end=60", "output.every=6"
    )
    assert_like_the_twin(job, 1e-7)


def test_single_precision_stays_close():
    job = open_job([loss([2], 3), lead([0], 1)], "solver.t_end=6")
    assert_same(mpinegf.run(job, overrides="solver.precision=mixed"), mpinegf.run(job), 1e-6)

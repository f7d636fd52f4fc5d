"""The spectra of a probe against tables, closed forms, the plain twin and each other."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mpinegf
from mpinegf.twin import probe as twin
from tests.probe.support import KICK, METHODS, PROBE, probed_job, spectra
from tests.support import REFERENCE

TILT = np.array([np.diag([1.0, 0.4]), np.diag([0.2, -0.5])])
DIMER = {"lattice": {"shape": [2]}, "initial": {"up": [0], "down": [0]}}
#: Each leaves another part of the mean level out of the frame.
CASES = {
    "particles and holes": DIMER
    | {
        "lattice": {"shape": [2], "potential": [0.7, 0.7]},
        "drive": [KICK, {"kind": "quench", "U": 1, "start": 1.1, "duration": 0.6}],
    },
    "smooth drives": DIMER
    | {
        "drive": [
            {"kind": "zeeman", "field": [0, 0, 0.6], "sites": [0], "frequency": 2},
            {"kind": "pulse", "amplitude": [0.6], "frequency": 2, "center": 1.5, "width": 0.4},
        ],
        "probe": PROBE | {"k": [0.9]},
    },
    "python, and a U for each site": DIMER
    | {
        "interaction": {"U": [0.3, 0.9]},
        "initial": {"up": [0], "down": [1]},
        "drive": [{"kind": "custom", "function": lambda time: np.sin(time) * TILT, "stop": 1.7}],
    },
}


@pytest.mark.parametrize("name", sorted(path.stem for path in REFERENCE.glob("probe/*.toml")))
def test_reference_case(name, comm):
    result = mpinegf.run(REFERENCE / "probe" / f"{name}.toml", comm=comm)
    table = np.loadtxt(REFERENCE / "probe" / f"{name}.csv", delimiter=",", skiprows=1)
    assert_allclose(result.probe.frequency, table[:, 0], atol=1e-12)
    found = spectra(result).swapaxes(0, 1).reshape(len(table), -1)
    assert_allclose(found, table[:, 1:], atol=1e-6, rtol=0)


@pytest.mark.parametrize("tables", CASES.values(), ids=CASES)
def test_second_born_agrees_with_the_twin(tables):
    job = probed_job(**tables)
    assert_allclose(spectra(mpinegf.run(job)), twin.spectra(job.problem()), atol=1e-6, rtol=0)


def test_hartree_fock_with_V_agrees_with_the_twin():
    interaction = {"U": [0.3, 0.9], "V": 0.6, "background": [0.2, 1.4]}
    job = probed_job("solver.method=hf", **CASES["smooth drives"], interaction=interaction)
    expected = twin.spectra(job.problem(), correlated=False)
    assert_allclose(spectra(mpinegf.run(job)), expected, atol=1e-6, rtol=0)


def test_symmetry_and_thinning_change_nothing():
    """Twelve sites keep every third term, unless the step is long."""
    tables = {"lattice": {"shape": [6, 2]}, "initial": {"pattern": "left-half"}}
    job = probed_job("probe.sites=[1]", "probe.frequencies=", "probe.points=", **tables)
    default = mpinegf.run(job)
    plain = mpinegf.run(job, overrides=["solver.symmetry=false", f"solver.dt={default.dt / 2}"])
    assert_allclose(spectra(default), spectra(plain), atol=1e-6, rtol=0)


def lines(frequencies, levels, weights, width):
    """Return Gaussian lines as a probe sees them; weights are (levels, ...)."""
    shapes = np.exp(-((np.subtract.outer(frequencies, levels) * width) ** 2))
    return width / np.sqrt(np.pi) * np.tensordot(shapes, weights, 1)


@pytest.mark.parametrize("method", METHODS)
def test_a_free_ring_shows_its_band_and_the_sense_of_k(method):
    lattice = {"shape": [3], "periodic": True, "twist": [0.9], "potential": [0.5] * 3}
    k = 2 * np.pi / 3 * np.array([0, 1, -1])
    tables = {"lattice": lattice, "initial": {"state": "free", "particles": [2, 1]}}
    job = probed_job("interaction.U=0", f"solver.method={method}", probe=PROBE | {"k": k}, **tables)
    waves = np.exp(1j * np.outer(np.arange(3), k)) / np.sqrt(3)
    levels, orbitals = np.linalg.eigh(job.problem().lattice.one_body())
    weights, result = np.abs(orbitals.conj().T @ waves) ** 2, mpinegf.run(job)
    assert np.ptp(levels @ weights[:, 1:]) > 0.5
    filled = np.arange(3)[:, None] < [2, 1]
    for found, chosen in zip(spectra(result), (filled, ~filled), strict=True):
        expected = lines(result.probe.frequency, levels, chosen[..., None] * weights[:, None], 0.3)
        assert_allclose(found, expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("method", METHODS)
def test_a_full_band_of_the_other_spin_shifts_every_line_by_U(method):
    tables = DIMER | {"initial": {"state": "free", "particles": [1, 2]}}
    result = mpinegf.run(probed_job("interaction.U=0.8", f"solver.method={method}", **tables))
    for found, level in zip(spectra(result), (-1, 1), strict=True):
        expected = lines(result.probe.frequency, [level + 0.8], [[0.5, 0.5]], 0.3)
        assert_allclose(found[:, 0], expected, atol=1e-6, rtol=0)


@pytest.mark.parametrize("method", METHODS)
def test_the_default_frequencies_hold_the_sum_rules(method):
    changes = f"solver.method={method}", "output.every=0.05", "probe.sites=[0]"
    result = mpinegf.run(probed_job(*changes, **DIMER, probe={"center": 1.5, "width": 0.3}))
    occupied, empty = spectra(result)[..., 0].sum(axis=1) * np.diff(result.probe.frequency)[0]
    window = np.exp(-(((result.time - 1.5) / 0.3) ** 2))
    assert_allclose(occupied, window @ result.density[..., 0] / window.sum(), atol=1e-6, rtol=0)
    assert_allclose(occupied + empty, 1, atol=1e-6, rtol=0)


@pytest.mark.parametrize(("method", "order"), [("hartree-fock", 2), ("gkba", 3), ("kbe", 3)])
def test_the_error_against_the_exact_spectrum_has_the_order_of_the_theory(method, order):
    errors = []
    for U in 0.1, 0.2:
        job = probed_job(f"interaction.U={U}", "probe.sites=[0]", drive=KICK)
        runs = (mpinegf.run(job, overrides=f"solver.method={each}") for each in (method, "exact"))
        errors.append(mpinegf.compare(*runs, quantity="probe").largest)
    assert np.log2(errors[1] / errors[0]) == pytest.approx(order, abs=0.15)


def test_the_exact_spectrum_with_V_and_drives_agrees_with_fock_space():
    """The operators of a dimer are 16 x 16 matrices, and the propagator is kept whole."""
    from scipy.integrate import solve_ivp

    interaction = {"U": [0.3, 2.0], "V": 0.6, "background": [0.2, 1.4]}
    job = probed_job("solver.method=exact", **CASES["smooth drives"], interaction=interaction)
    problem, parity, lower = job.problem(), np.diag([1, -1]), np.eye(2, k=1)
    c = np.array(
        [
            np.kron(np.kron(*ones[:2]), np.kron(*ones[2:]))
            for ones in ([parity] * n + [lower] + [np.eye(2)] * (3 - n) for n in range(4))
        ]
    ).reshape(2, 2, 16, 16)
    hops = np.einsum("siba,sjbc->sijac", c, c)
    n = np.einsum("siiab->siab", hops)
    charges = n.sum(axis=0) - np.multiply.outer([0.2, 1.4], np.eye(16))
    pairs = 0.3 * n[0, 0] @ n[1, 0] + 2 * n[0, 1] @ n[1, 1] + 0.6 * charges[0] @ charges[1]
    c_k = np.tensordot(np.exp(-0.9j * np.arange(2)) / np.sqrt(2), c, (0, 1))
    frequencies = np.linspace(-4, 4, 3)[:, None, None, None]

    def rates(time, values):
        U = values[:256].reshape(16, 16)
        H = np.tensordot(problem.segment(0).one_body(time).dense(), hops, 3) + pairs
        s = np.exp(1j * frequencies * time - (time - 1.5) ** 2 / 0.18)
        return np.append(-1j * H @ U, s * (U.conj().T @ c_k @ U))

    start = np.append(np.eye(16), np.zeros(6 * 256)).astype(complex)
    A = solve_ivp(rates, (0, 3), start, "DOP853", rtol=1e-9, atol=1e-10).y[256:, -1]
    A, state = A.reshape(3, 2, 16, 16), c[0, 0].T @ c[1, 0].T[:, 0]
    squares = np.linalg.norm([A @ state, state @ A.conj()], axis=-1) ** 2
    expected = squares / (2 * np.pi**1.5 * 0.3)
    assert_allclose(spectra(mpinegf.run(job))[..., 0], expected, atol=1e-7, rtol=0)


def test_the_two_time_method_agrees_with_the_spectral_function():
    changes = "solver.method=kbe", "output.two_time=true", "output.every=0.1", "probe.sites=[1]"
    frequencies = np.fft.fftfreq(8 * 31, 0.1 / (2 * np.pi))[[-16, 16]]
    result = mpinegf.run(probed_job(*changes, probe=PROBE | {"frequencies": frequencies}))
    found = mpinegf.spectral_function(result, 1, spin="down", time=1.5, width=0.3)
    rows = np.abs(found.omega - result.probe.frequency[:, None]).argmin(axis=1)
    occupied, empty = spectra(result)[:, :, 1, 0]
    assert_allclose(occupied, found.occupied[rows], atol=1e-6, rtol=0)
    assert_allclose(occupied + empty, found.total[rows], atol=1e-6, rtol=0)

"""Functions as drives, on a dimer without interaction, against SciPy's integrator."""

from itertools import pairwise

import numpy as np
import pytest
from scipy.integrate import solve_ivp
from scipy.interpolate import interp1d

import mpinegf
from mpinegf import InputError, NumericalError
from mpinegf.simulation import archive
from mpinegf.simulation.planning import Plan
from mpinegf.solvers import METHODS

STEPPED = [name for name in METHODS if name != "exact"]
TILT = np.diag([1.0, -1.0])


def dimer(shape, t_end, method="gkba", dt=None, **keys):
    solver = {"method": method, "t_end": t_end, "dt": dt}
    return {
        "lattice": {"shape": [2]},
        "interaction": {"U": 0},
        "initial": {"up": [0], "down": [0]},
        "drive": [{"kind": "custom", "function": lambda t: TILT * shape(t), **keys}],
        "solver": solver | ({"samples": 4} if method == "ensemble" else {}),
        "output": {"every": 0.25},
    }


def occupation(shape, *times):
    """Return that of site 0 at the last of some times, at each of which the integrator stops."""
    state = np.array([1, 0j])

    def rate(time, state):
        return 1j * state[::-1] - 1j * shape(time) * TILT @ state

    for span in pairwise((0, *times)):
        state = solve_ivp(rate, span, state, "DOP853", rtol=1e-11, atol=1e-12).y[:, -1]
    return abs(state[0]) ** 2


def gaussian(center, width, area=0.7):
    return lambda t: area * np.exp(-0.5 * ((t - center) / width) ** 2) / (width * 2.5066)


def files_in(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.parametrize(("method", "t_end", "width"), [("exact", 9, 1e-3), ("gkba", 1.5, 0.02)])
def test_a_short_pulse_acts(method, t_end, width):
    pulse = gaussian(1.02, width)
    result = mpinegf.run(dimer(pulse, t_end, method))
    expected = occupation(pulse, 1.02 - 8 * width, 1.02, 1.02 + 8 * width, t_end)
    assert result.density[-1, 0, 0] == pytest.approx(expected, abs=1e-6)
    assert ["narrower than" in text for text in result.warnings] == [True] * (width < 0.01)


def test_a_job_that_a_short_pulse_makes_too_large_is_told_so():
    with pytest.raises(InputError, match=r"memory.*drive\[0\].function changes within.* t = 7\.0"):
        mpinegf.run(dimer(gaussian(7.02, 1e-3), 100, "kbe"))


def test_a_pulse_that_no_sample_meets_is_warned_of_and_found_by_its_time_scale(comm):
    def flash(t):
        return 500.0 * (0.304 < t < 0.305)

    (warning,) = Plan.of(mpinegf.read_job(dimer(flash, 30, "exact")), 1).warnings()
    assert "is zero at all its samples" in warning and "drive[0].time_scale" in warning
    result = mpinegf.run(
        dimer(flash, 0.5, "exact", time_scale=1e-3, start=0.3, stop=0.31), comm=comm
    )
    assert result.density[-1, 0, 0] == pytest.approx(occupation(flash, 0.304, 0.305, 0.5), abs=1e-8)
    assert not result.warnings


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("beyond", ["raises", "is not a number", "stays"])
def test_a_table_need_not_reach_beyond_the_drive(method, beyond):
    times = np.linspace(0.13, 1, 50)
    fill = {"is not a number": np.nan, "stays": (np.sin(0.13), np.sin(1))}.get(beyond, np.nan)
    table = interp1d(
        times, np.sin(times), "cubic", bounds_error=beyond == "raises", fill_value=fill
    )
    result = mpinegf.run(dimer(table, 1, method, start=0.13))
    expected = occupation(lambda t: np.sin(t) * (t > 0.13), 0.13, 1)
    assert result.density[-1, 0, 0] == pytest.approx(expected, abs=2e-6)
    assert not result.warnings


def test_the_exact_method_asks_for_no_time_outside_the_drive():
    asked = []
    mpinegf.run(dimer(lambda t: asked.append(t) or np.sin(t), 0.75, "exact", start=0.1))
    assert 0.1 <= min(asked) < max(asked) <= 0.75


@pytest.mark.parametrize("method", ["gkba", "exact", "ensemble"])
def test_a_table_with_kinks_runs(method):
    times = np.linspace(0, 0.5, 11)

    def table(t):
        return np.interp(t, times, np.sin(times))

    result = mpinegf.run(dimer(table, 0.5, method))
    assert result.density[-1, 0, 0] == pytest.approx(occupation(table, *times[1:]), abs=5e-5)
    assert all("cannot check this run" in text for text in result.warnings)


@pytest.mark.parametrize("method", ["gkba", "kbe"])
def test_the_work_at_a_sharp_kink_is_not_taken_for_a_runaway(method):
    def ramp(t):
        return 5 * min(t / 0.23, 1)

    result = mpinegf.run(dimer(ramp, 0.25, method, dt=0.004))
    assert result.density[-1, 0, 0] == pytest.approx(occupation(ramp, 0.23, 0.25), abs=2e-5)
    assert any("cannot check this run" in text for text in result.warnings)


@pytest.mark.parametrize("method", STEPPED)
def test_a_hidden_jump_is_named_and_a_declared_one_is_right(method):
    def step(t):
        return 2.0 * (t > 0.77)

    with pytest.raises(InputError, match=r"drive\[0\].function is not resolved.*t = 0.77,"):
        mpinegf.run(dimer(step, 1, method))
    result = mpinegf.run(dimer(step, 1, method, start=0.77))
    assert result.density[-1, 0, 0] == pytest.approx(occupation(step, 0.77, 1), abs=1e-6)


@pytest.mark.parametrize("method", ["gkba", "kbe"])
def test_a_spike_that_only_the_run_meets_ends_it_by_name(method, comm, folder):
    job = dimer(lambda t: np.sin(t) + 30 * (abs(t - 1.5) < 1e-9), 2, method)
    with pytest.raises(NumericalError, match=r"drive\[0\].function is not resolved.*t = 1\.5,"):
        mpinegf.run(job, folder / "run.h5", comm=comm)
    kept = mpinegf.load(folder / "run.h5")
    assert 0.25 <= kept.time[-1] < 1.5
    assert kept.density[-1, 0, 0] == pytest.approx(occupation(np.sin, kept.time[-1]), abs=1e-6)


def test_a_faint_spike_is_warned_of_once():
    result = mpinegf.run(dimer(lambda t: np.sin(t) + 0.004 * (abs(t - 1.5) < 1e-9), 3))
    assert sum("function is not resolved" in text for text in result.warnings) == 1


def test_a_function_that_fails_later_loses_no_rows(comm, folder):
    job = dimer(lambda t: np.nan if t == 1.5 else np.sin(t), 2, "exact")
    with pytest.raises(InputError, match=r"not finite and Hermitian at t = 1\.5;.*results so far"):
        mpinegf.run(job, folder / "run.h5", comm=comm)
    assert mpinegf.load(folder / "run.h5").time[-1] == 1.25


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("t_end", [1, 2])
def test_a_changed_function_is_not_resumed(method, t_end, tmp_path):
    mpinegf.run(dimer(lambda t: 0.1 * np.sin(t), 1, method), tmp_path / "run.h5")
    before = files_in(tmp_path)
    with pytest.raises(InputError, match=r"drive\[0\].function differs"):
        mpinegf.run(
            dimer(lambda t: 0.11 * np.sin(t), t_end, method), tmp_path / "run.h5", resume=True
        )
    assert files_in(tmp_path) == before


def test_a_changed_short_pulse_is_not_resumed(tmp_path):
    mpinegf.run(dimer(gaussian(0.7, 1e-4), 1, "exact", start=0.6), tmp_path / "run.h5")
    with pytest.raises(InputError, match="function differs"):
        changed = dimer(gaussian(0.7, 1e-4, area=0.8), 1, "exact", start=0.6)
        mpinegf.run(changed, tmp_path / "run.h5", resume=True)


def test_values_guessed_beyond_a_table_are_not_kept_when_it_grows(tmp_path):
    path = tmp_path / "run.h5"
    mpinegf.run(dimer(interp1d([0, 0.25], [0, 1]), 0.25, dt=0.05), path)
    with pytest.raises(InputError, match=r"looked ahead to t = 0\.3,"):
        mpinegf.run(dimer(interp1d([0, 0.25, 1], [0, 1, 1]), 1, dt=0.05), path, resume=True)


def test_a_checkpoint_without_samples_resumes_with_a_warning(tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(archive, "fingerprints", lambda _: {})
        mpinegf.run(dimer(np.sin, 2), tmp_path / "run.h5")
    result = mpinegf.run(dimer(np.sin, 3), tmp_path / "run.h5", resume=True)
    assert result.density[-1, 0, 0] == pytest.approx(occupation(np.sin, 3), abs=1e-6)
    assert ["not checked that the function" in text for text in result.warnings] == [True]


@pytest.mark.parametrize("method", METHODS)
def test_an_extension_needs_a_step_that_resolves_it(method, tmp_path):
    def late(t):
        return np.cos(20 * t) * np.exp(-0.5 * ((t - 3) / 0.1) ** 2) * (t > 2)

    path = tmp_path / "run.h5"
    assert "is zero at all" in mpinegf.run(dimer(late, 2, method), path).warnings[0]
    before = files_in(tmp_path)
    if method == "exact":
        result = mpinegf.run(dimer(late, 3, method), path, resume=True)
        assert result.density[-1, 0, 0] == pytest.approx(occupation(late, 2.5, 3), abs=1e-8)
        assert not result.warnings
    else:
        with pytest.raises(InputError, match=r"cannot extend.*after t = 2 "):
            mpinegf.run(dimer(late, 3, method), path, resume=True)
        assert files_in(tmp_path) == before


def test_a_table_that_ends_too_soon_is_refused_with_its_range(comm, folder):
    mpinegf.run(dimer(np.sin, 1), folder / "run.h5", comm=comm)
    before = (folder / "run.checkpoint.h5").read_bytes()
    with pytest.raises(InputError, match=r"raised ValueError at t = 1\.0.*from 0 to 2"):
        mpinegf.run(
            dimer(interp1d([0, 1], [0, 1]), 2), folder / "run.h5", overwrite=True, comm=comm
        )
    assert (folder / "run.checkpoint.h5").read_bytes() == before

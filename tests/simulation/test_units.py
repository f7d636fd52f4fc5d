"""With all energies times s and all times over s, a run is the same run."""

import re
from itertools import product

import numpy as np
import pytest

import mpinegf
from mpinegf.simulation.planning import Plan
from mpinegf.solvers import METHODS
from tests.jobs import small_job

STATES = ("product", "fractional", "free", "thermal", "ground", "default ground")
DRIVES = (
    "none",
    "step",
    "kick",
    "quench",
    "ramp",
    "pulse",
    "zeeman",
    "projectile",
    "custom",
    "table",
)


def scaled_job(method, state, drive, s, seed):
    offset, potential, U, amplitude, moment = np.random.default_rng(seed).uniform(0.3, 0.6, 5)
    knots = np.linspace(0, 1, 3)
    tilt = s * amplitude * np.array([[1, 1j], [-1j, 0]])
    trap = {"potential": [0, s * potential]}
    states = {
        "product": {"up": [0], "down": [0]},
        "fractional": {"density": [[0.8, 0.2], [0.8, 0.2]]},
        "free": {"state": "free", **trap},
        "thermal": {"state": "free", "temperature": s * 0.4, **trap},
        "ground": {"state": "ground", "switch_time": 1.5 / s, "switch_tau": 0.4 / s},
        "default ground": {"state": "ground"},
    }
    drives = {
        "step": {"sites": [0], "amplitude": s * amplitude, "start": moment / s, "stop": 0.9 / s},
        "kick": {"sites": [0], "amplitude": amplitude, "time": moment / s},
        "quench": {"U": s * amplitude, "start": moment / s},
        "pulse": {"amplitude": [amplitude], "frequency": s, "center": moment / s, "width": 1 / s},
        "ramp": {"U": s * amplitude, "start": moment / s, "duration": 0.7 / s},
        "zeeman": {"field": [0, 0, s * amplitude], "sites": [0], "frequency": s},
        "projectile": {"strength": s * amplitude, "position": [0, 1, -0.5], "velocity": [0, 0, s]},
        "custom": {"function": lambda t: np.sin(3 * s * t) * tilt, "stop": 0.9 / s},
        "table": {"function": lambda t: np.interp(s * t, knots, np.sin(knots) / 9) * tilt},
    }
    kind = {"table": "custom", "ramp": "quench"}.get(drive, drive)
    options = {"gkba": {"damping": s * 0.1 * (seed % 2)}, "ensemble": {"samples": 8}}
    return {
        "lattice": {"shape": [2], "hopping": s, "potential": [s * offset, 0]},
        "interaction": {"U": s * U},
        "initial": states[state],
        "drive": [{"kind": kind, **drives[drive]}] if drive in drives else [],
        "solver": {"method": method, "t_end": 1 / s, **options.get(method, {})},
        "output": {"every": 0.5 / s},
    }


def wording(result):
    return [re.sub(r"-?\d[\d.]*(e[+-]\d+)?", "#", text) for text in result.warnings]


def cases():
    """Yield methods, states and drives such that every two of them meet, each with a seed."""
    for seed, (method, state, drive) in enumerate(product(METHODS, STATES, DRIVES)):
        if state == "default ground":
            # The long default switching is the same before any drive, and too slow for two times.
            chosen = method != "kbe" and drive == "kick"
        elif not METHODS[method].mixed_states:
            chosen = state == ("product", "free", "ground")[DRIVES.index(drive) % 3]
        else:
            mixing = [name for name, each in METHODS.items() if each.mixed_states]
            places = mixing.index(method) + STATES.index(state) + DRIVES.index(drive)
            chosen = places % len(mixing) == 0
        if chosen:
            yield method, state, drive, seed


@pytest.mark.parametrize(("method", "state", "drive", "seed"), list(cases()))
def test_units_change_no_result_step_or_warning(method, state, drive, seed):
    plain = mpinegf.run(scaled_job(method, state, drive, 1, seed))
    exponent = np.random.default_rng(seed).uniform(-4.5, 4.5)  # A third of all are at an end.
    s = 10 ** np.clip(-abs(exponent) if state == "default ground" else exponent, -3, 3)
    result = mpinegf.run(scaled_job(method, state, drive, s, seed))
    assert result.dt * s == pytest.approx(plain.dt, rel=1e-12)
    assert wording(result) == wording(plain)
    assert result.stationarity == pytest.approx(plain.stationarity, abs=1e-9)
    for ours, theirs in (
        (result.time * s, plain.time),
        (result.density, plain.density),
        (result.double_occupancy, plain.double_occupancy),
        (result.energy.total / s, plain.energy.total),
        (result.bond_current / s, plain.bond_current),
    ):
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=1e-9, equal_nan=False)


def test_a_ground_state_in_small_units_is_near_that_of_diagonalization():
    changes = "lattice.hopping=1e-3", "interaction.U=1e-3", "solver.t_end=1000", "output.every="
    job = small_job(*changes, initial={"state": "ground"})
    result = mpinegf.run(job)
    assert result.time.tolist() == [0, 500, 1000] and not result.warnings
    np.testing.assert_allclose(result.double_occupancy[:, 0], 0.19105, atol=1.5e-3)
    np.testing.assert_allclose(result.energy.total, -3.57537e-3, atol=1.5e-6)
    sudden = mpinegf.run(job, overrides=["initial.switch_time=50", "initial.switch_tau=3"])
    assert any("switching is too fast" in text for text in sudden.warnings)


@pytest.mark.parametrize("s", [1e-3, 1, 1e3])
def test_the_two_time_method_takes_56_steps_in_any_units(s):
    changes = f"lattice.hopping={s}", f"interaction.U={s / 2}", f"output.every={0.5 / s}"
    job = small_job(*changes, solver={"method": "kbe", "t_end": 4 / s})
    assert Plan.of(job, 1).setup.grid.last == 56


@pytest.mark.parametrize(
    ("hopping", "U", "switch_time", "every"),
    [
        (1, 1, 50, 0.5),
        (1e3, 1, 50, 0.5),
        (0.5, 0.5, 100, 0.5),
        (0.01, 1, 5000, 0.5),
        (-0.01, 0, 5000, 50),
    ],
)
def test_defaults_grow_in_small_units_and_never_shrink(hopping, U, switch_time, every):
    changes = f"lattice.hopping={hopping}", f"interaction.U={U}", "solver.t_end=100"
    job = small_job(*changes, initial={"state": "ground"}, output={})
    found = job.initial.switch_time, job.initial.switch_tau, job.output.every
    assert found == pytest.approx((switch_time, switch_time * 3 / 50, every))

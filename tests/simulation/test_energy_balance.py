"""The change of the energy against the work that drives and damping do."""

import logging

import numpy as np
import pytest

import mpinegf
from tests.jobs import small_job

COUPLING = np.array([[1, 0, 1j, 0], [0, 0, 0, 0.5], [-1j, 0, -1, 0], [0, 0.5, 0, 0]])
DRIVES = {
    "quench": [{"kind": "quench", "U": [0.1, 1, 0, 0.4], "start": 0.6}],
    "kicks": [{"kind": "kick", "sites": [1], "amplitude": 1, "time": t} for t in (0.5, 0.513)],
    "step": [{"kind": "step", "sites": [0], "amplitude": 1, "start": 0.31, "spin": "up"}],
    "pulse": [{"kind": "pulse", "amplitude": [1], "frequency": 2, "center": 1, "width": 1}],
    "ramp": [{"kind": "quench", "U": 1.5, "start": 0.31, "duration": 0.9}],
    "zeeman": [{"kind": "zeeman", "field": [0, 0, 1], "sites": [0], "frequency": 2}],
    "projectile": [
        {"kind": "projectile", "strength": 1, "position": [0, 1, -1], "velocity": [0, 0, 1]}
    ],
    "python": [{"kind": "custom", "function": lambda t: np.cos(3 * t) * COUPLING, "stop": 1.234}],
}


@pytest.mark.parametrize("method", ["gkba", "hartree-fock", "kbe", "exact"])
@pytest.mark.parametrize("drive", DRIVES)
def test_the_work_of_a_drive_accounts_for_the_energy(method, drive):
    result = mpinegf.run(small_job(f"solver.method={method}", drive=DRIVES[drive]))
    assert np.ptp(result.energy.total) > 0.01
    assert 0 < np.abs(result.energy_drift).max() < (1e-10 if method == "exact" else 1e-6)


@pytest.mark.parametrize("drive", DRIVES)
def test_the_balance_of_the_ensemble_closes_as_the_square_of_the_step(drive):
    job = small_job("solver.method=ensemble", drive=DRIVES[drive])
    coarse, fine = (mpinegf.run(job, overrides=[f"solver.dt={dt}"]) for dt in (1 / 16, 1 / 64))
    drift = np.abs(fine.energy_drift).max()
    assert drift < min(np.abs(coarse.energy_drift).max() / 10, np.ptp(fine.energy.total) / 100)


@pytest.mark.parametrize("self_energy", ["second-born", "gw"])
def test_damping_accounts_for_the_energy_that_it_takes(self_energy):
    solver = {"t_end": 2, "damping": 0.5, "self_energy": self_energy}
    result = mpinegf.run(small_job(solver=solver, drive=DRIVES["kicks"]))
    assert np.ptp(result.energy.total[3:]) > 0.01
    assert 0 < np.abs(result.energy_drift).max() < 1e-6


@pytest.mark.parametrize("method", ["gkba", "kbe"])
def test_jumps_in_every_interval_do_not_hide_a_coarse_step(method):
    kicks = [{"kind": "kick", "sites": [0], "amplitude": 0, "time": t + 0.5} for t in range(4)]
    changes = f"solver.method={method}", "solver.t_end=4", "output.every=1", "solver.dt=0.25"
    result = mpinegf.run(small_job(*changes, drive=kicks))
    change = result.energy.total - result.energy.total[0]
    assert np.abs(change).max() > 1e-5
    np.testing.assert_allclose(result.energy_drift, change, rtol=0, atol=1e-12)


def test_a_coarse_step_under_a_pulse_is_warned_of():
    result = mpinegf.run(small_job("solver.dt=0.125", drive=DRIVES["pulse"]))
    assert any("energy has drifted" in text for text in result.warnings)


def test_a_run_without_an_interval_says_that_nothing_was_checked(caplog):
    with caplog.at_level(logging.INFO, "mpinegf"):
        mpinegf.run(small_job("solver.t_end=0"))
    assert "energy not checked" in caplog.text and "energy drift" not in caplog.text

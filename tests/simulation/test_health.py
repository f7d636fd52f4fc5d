import numpy as np
import pytest

import mpinegf
from mpinegf.simulation.stopping import Schedule
from mpinegf.solvers.gkba.solver import GkbaSolver
from mpinegf.storage.checkpoint import read_header
from tests.jobs import assert_same, small_job


def spoil(monkeypatch, start, change):
    """Let the solver report a changed state from a time on."""
    measure = GkbaSolver.measure

    def spoiled(solver):
        snapshot = measure(solver)
        if solver.grid.time(solver.node) >= start:
            change(*snapshot)
        return snapshot

    monkeypatch.setattr(GkbaSolver, "measure", spoiled)


FAULTS = {
    "not finite": lambda matrix, _: matrix.fill(np.nan),
    "energy has run away": lambda _, pairs: pairs.fill(3),
    "particle number has run away": lambda matrix, _: np.multiply(matrix, 1.1, out=matrix),
}


@pytest.mark.parametrize("symptom", FAULTS)
@pytest.mark.parametrize("checkpoints", [False, True])
def test_failure_keeps_the_good_rows_and_checkpoint(
    comm, folder, monkeypatch, symptom, checkpoints
):
    good = mpinegf.run(small_job("solver.t_end=1"), comm=comm)
    spoil(monkeypatch, 1.1, FAULTS[symptom])
    if checkpoints:
        monkeypatch.setattr(Schedule, "checkpoint_due", lambda *_: True)
        monkeypatch.setattr(Schedule, "steps", lambda _: 7)
    with pytest.raises(mpinegf.NumericalError, match=f"{symptom}.*solver.dt"):
        mpinegf.run(small_job(), folder / "run.h5", comm=comm)
    result = mpinegf.load(folder / "run.h5")
    assert_same(result, good, 1e-12)
    assert result.status == "failed" and symptom in result.warnings[0]
    if checkpoints:
        assert 0.5 < read_header(folder / "run.checkpoint.h5")["metadata"]["time"] < 1.1
    else:
        assert not (folder / "run.checkpoint.h5").exists()


def test_failure_is_found_during_switching(monkeypatch):
    spoil(monkeypatch, -40, FAULTS["not finite"])
    with pytest.raises(mpinegf.NumericalError, match=r"not finite at t = -(39|40)"):
        mpinegf.run(small_job(initial={"state": "ground"}))


def test_long_step_really_fails(tmp_path):
    job = small_job("interaction.U=4", "output.every=1", "solver.dt=0.5", "solver.t_end=100")
    with pytest.raises(mpinegf.NumericalError, match="dt"):
        mpinegf.run(job, tmp_path / "run.h5")
    result = mpinegf.load(tmp_path / "run.h5")
    assert np.isfinite(result.density).all() and "longer than the default" in result.warnings[0]


def test_small_drift_and_stray_occupations_only_warn(monkeypatch, caplog):
    def nudge(matrix, pairs):
        matrix[:, [0, 1], [1, 0]] += 1e-3j * np.array([1, -1])
        pairs += 1e-3

    spoil(monkeypatch, 0.2, nudge)
    result = mpinegf.run(small_job("solver.method=hartree-fock"))
    assert result.finished and result.natural_occupation_range.min() < -1e-4
    assert result.energy_drift[-1] == pytest.approx(2e-3, rel=0.01)
    assert [text.split()[1] for text in result.warnings] == ["energy", "occupations"]
    assert len(caplog.records) == 2


@pytest.mark.parametrize(
    "tables",
    [
        {"drive": [{"kind": "quench", "U": 0.1, "start": 0.6}]},
        {"drive": [{"kind": "kick", "sites": [1], "amplitude": 1, "time": 0.5}]},
        {"drive": [{"kind": "pulse", "amplitude": [1], "frequency": 2, "center": 1, "width": 1}]},
        {"solver": {"t_end": 2, "damping": 0.5}},
    ],
)
def test_energy_that_physics_changes_is_no_drift(tables):
    result = mpinegf.run(small_job(**tables))
    assert np.ptp(result.energy.total) > 0.01
    assert np.abs(result.energy_drift).max() < 1e-6


@pytest.mark.parametrize(
    ("switching", "warnings"),
    [
        ({}, []),
        ({"switch_tau": 0.1}, ["not stationary"]),
        ({"switch_tau": 10}, ["U jumps", "not stationary"]),
    ],
)
def test_fast_switching_is_warned_of(switching, warnings):
    result = mpinegf.run(small_job("interaction.U=1", initial={"state": "ground", **switching}))
    told = [text for text in result.warnings if "too fast" in text]
    assert all(part in text for part, text in zip(warnings, told, strict=True))
    assert bool(result.warnings) == bool(warnings)
    assert (0 < result.stationarity < 1e-3) == (not warnings)

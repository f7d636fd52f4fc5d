import numpy as np
import pytest

import mpinegf
from mpinegf.model.snapshot import Snapshot
from mpinegf.simulation.planning import Plan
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
            matrix, double_occupancy = snapshot.density_matrix, snapshot.double_occupancy
            change(matrix, double_occupancy)
            snapshot = Snapshot.of(solver.problem.lattice, matrix, np.zeros(1))
            return snapshot._replace(double_occupancy=double_occupancy)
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


@pytest.mark.parametrize("dt", [0.02, 0.01])
def test_a_theory_that_diverges_is_not_blamed_on_the_step(dt):
    job = small_job(
        "interaction.U=4", lattice={"shape": [6]}, initial={"state": "free"}, solver={"t_end": 100}
    )
    with pytest.raises(mpinegf.NumericalError, match="the cause is the approximation") as caught:
        mpinegf.run(job, overrides=[f"solver.dt={dt}"])
    assert "solver.dt" not in str(caught.value)


def test_unphysical_results_say_since_when_and_how_badly():
    job = small_job(
        "interaction.U=0.25",
        "solver.t_end=200",
        lattice={"shape": [8]},
        initial={"up": [0], "down": [0, 1]},
    )
    result = mpinegf.run(job)
    excess = np.abs(result.natural_occupation_range - 0.5).max(axis=1) - 0.5
    (warning,) = [text for text in result.warnings if "not physical" in text]
    assert f"from t = {result.time[np.argmax(excess > 0.01)]:g} on" in warning
    assert f"up to {np.abs(result.density - 0.5).max() - 0.5:.2g} outside" in warning
    assert "a shorter step will not help" in warning


@pytest.mark.parametrize("method", ["gkba", "hartree-fock", "kbe"])
@pytest.mark.parametrize(
    ("potential", "words"), [(0, "is degenerate"), (1e-3, "nearly degenerate"), (2, None)]
)
def test_switching_from_an_open_shell_is_warned_of(method, potential, words):
    ring = {"shape": [4], "periodic": True, "potential": [potential, 0, 0, 0]}
    job = small_job("interaction.U=0.1", lattice=ring, initial={"state": "ground"})
    plan = Plan.of(mpinegf.read_job(job, f"solver.method={method}"), 1)
    assert [words in text for text in plan.warnings()] == [True] * bool(words)
    if method == "gkba":
        assert mpinegf.run(job).warnings == tuple(plan.warnings())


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

import os
import shutil
import tomllib

import numpy as np
import pytest
from mpi4py import MPI

import mpinegf
from mpinegf import InputError
from mpinegf.parallel.agreement import on_root
from mpinegf.simulation.stopping import Schedule
from mpinegf.solvers.gkba.solver import GkbaSolver
from tests.jobs import METHODS, ONE_STEP, assert_same, small_job, write_job

JUMPS = [
    {"kind": "step", "sites": [0], "amplitude": 1.0, "start": 0.25, "stop": 0.61},
    {"kind": "kick", "sites": [1], "amplitude": 0.3, "time": 1.0},
]
SWITCHED = {"state": "ground", "switch_time": 1.0, "switch_tau": 0.3}


def eventful_job(method):
    initial = {"state": "ground"} if method == "exact" else SWITCHED
    return small_job(f"solver.method={method}", "solver.t_end=1.5", initial=initial, drive=JUMPS)


def stop_every(steps, monkeypatch):
    """Make each sitting take so many steps: one, and then a burst of the rest."""
    monkeypatch.setattr(Schedule, "steps", lambda _: steps - 1)
    monkeypatch.setattr(
        Schedule, "out_of_time", lambda self, _: self._steps > 1 and self._deadline < np.inf
    )


@pytest.mark.parametrize("method", METHODS)
def test_stops_change_no_bit(tmp_path, monkeypatch, method):
    # A prime number of steps falls on all kinds of node in turn. Multistep methods take many more.
    stop_every(5 if method in ("exact", "ensemble") else 13, monkeypatch)
    job, path = eventful_job(method), tmp_path / "run.h5"
    result = mpinegf.run(job, path, max_walltime=1e6)
    assert result.status == "stopped"
    while not result.finished:
        result = mpinegf.resume(path, max_walltime=1e6)
    unbroken = mpinegf.run(job)
    assert_same(result, unbroken)
    assert (result.warnings, result.stationarity) == (unbroken.warnings, unbroken.stationarity)


@pytest.mark.mpi
@pytest.mark.parametrize("method", METHODS)
def test_run_moves_between_the_world_and_one_rank(tmp_path, method):
    world = MPI.COMM_WORLD
    job = small_job(f"solver.method={method}", "output.density_matrix=true", drive=JUMPS)
    path = world.bcast(tmp_path) / "run.h5"
    mpinegf.run(job.with_end(0.5), path, comm=world)
    on_root(world, lambda: mpinegf.resume(path, t_end=1, comm=MPI.COMM_SELF).finished)
    whole = on_root(world, lambda: mpinegf.run(job.with_end(1.5), comm=MPI.COMM_SELF))
    assert_same(mpinegf.resume(path, t_end=1.5), whole, 1e-10)


@pytest.mark.parametrize("method", METHODS)
def test_extending_equals_running_whole(tmp_path, method):
    job = small_job(f"solver.method={method}", "output.density_matrix=true", drive=JUMPS)
    mpinegf.run(job.with_end(0.1), tmp_path / "run.h5")
    mpinegf.resume(tmp_path / "run.h5", t_end=1)
    assert_same(mpinegf.run(job, tmp_path / "run.h5", resume=True), mpinegf.run(job), 1e-12)


def test_moved_checkpoint_is_all_that_a_resume_needs(tmp_path):
    (old := tmp_path / "old").mkdir()
    (old / "bonds.csv").write_text("0,1,1\n1,2,0.5\n")
    (old / "job.toml").write_text(
        'lattice.bonds = "bonds.csv"\ninteraction.U = 0.5\ninitial.state = "free"\nsolver.t_end = 2'
    )
    whole = mpinegf.run(old / "job.toml")
    mpinegf.run(old / "job.toml", old / "run.h5", max_walltime=ONE_STEP)
    shutil.move(old / "run.checkpoint.h5", tmp_path)
    shutil.rmtree(old)
    assert_same(mpinegf.resume(tmp_path / "run.checkpoint.h5"), whole)
    os.truncate(tmp_path / "run.h5", 5000)
    mpinegf.resume(tmp_path / "run.h5")
    assert_same(mpinegf.load(tmp_path / "run.h5"), whole)


def test_resume_keeps_its_step_if_the_default_changes(tmp_path, monkeypatch):
    first = mpinegf.run(small_job(), tmp_path / "run.h5")
    monkeypatch.setattr(GkbaSolver, "default_step", lambda _: 0.01)
    assert mpinegf.resume(tmp_path / "run.h5", t_end=3).dt == first.dt


def test_python_drive_is_resumed_with_its_job(tmp_path):
    job = small_job(drive=[{"kind": "custom", "function": lambda t: np.sin(t) * np.eye(4)[::-1]}])
    mpinegf.run(job, tmp_path / "run.h5", max_walltime=ONE_STEP)
    with pytest.raises(InputError, match="function"):
        mpinegf.resume(tmp_path / "run.h5")
    assert_same(mpinegf.run(job, tmp_path / "run.h5", resume=True), mpinegf.run(job))


def test_overwriting_run_that_dies_leaves_no_stale_checkpoint(tmp_path, monkeypatch):
    path, job = tmp_path / "run.h5", small_job("interaction.U=0.2")
    measure = GkbaSolver.measure
    mpinegf.run(small_job(), path)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(GkbaSolver, "compile", lambda _: None)
        patch.setattr(
            GkbaSolver, "measure", lambda solver: 1 / 0 if solver.node else measure(solver)
        )
        mpinegf.run(job, path, overwrite=True)
    assert [each.name for each in tmp_path.iterdir()] == ["run.h5"]
    assert_same(mpinegf.resume(path), mpinegf.run(job))


def test_refusals_touch_no_file(tmp_path):
    job, path = write_job(tmp_path), tmp_path / "run.h5"
    mpinegf.run(job, path)
    mpinegf.run(job, tmp_path / "mixed.h5", overrides=["interaction.U=0.1"])
    shutil.copy(tmp_path / "run.checkpoint.h5", tmp_path / "mixed.checkpoint.h5")
    shutil.copy(tmp_path / "run.checkpoint.h5", tmp_path / "notes.checkpoint.h5")
    shutil.copy(path, tmp_path / "alone.h5")
    (tmp_path / "notes.h5").write_text("mine")
    before = {each: each.read_bytes() for each in tmp_path.iterdir()}
    changes = ["interaction.U=1", "solver.dt=0.01", "solver.t_end=9"]
    for message, attempt in {
        "exists.*--overwrite": lambda: mpinegf.run(job, path),
        r"in interaction\.U, solver\.dt;": lambda: mpinegf.run(
            job, path, resume=True, overrides=changes
        ),
        "has reached t = 2": lambda: mpinegf.resume(path, t_end=1),
        "t_end": lambda: mpinegf.resume(path, t_end=float("nan")),
        "the job file itself": lambda: mpinegf.run(job, job, overwrite=True),
        "name of the checkpoint": lambda: mpinegf.run(job, tmp_path / "a.checkpoint.h5"),
        "no folder": lambda: mpinegf.run(job, tmp_path / "absent" / "run.h5"),
        "is a folder": lambda: mpinegf.run(job, tmp_path, overwrite=True),
        "cannot write.*too long": lambda: mpinegf.run(job, tmp_path / ("x" * 240)),
        "no checkpoint.*alone": lambda: mpinegf.resume(tmp_path / "alone.h5"),
        "no run.*absent": lambda: mpinegf.resume(tmp_path / "absent.h5"),
        "finished run": lambda: mpinegf.run(job, tmp_path / "alone.h5", resume=True),
        "another run": lambda: mpinegf.resume(tmp_path / "mixed.h5"),
        "not an mpinegf results file": lambda: mpinegf.resume(tmp_path / "notes.h5"),
        "limit": lambda: mpinegf.run(job, path, overwrite=True, overrides=["solver.dt=1e-11"]),
    }.items():
        with pytest.raises(InputError, match=message):
            attempt()
    assert {each: each.read_bytes() for each in tmp_path.iterdir()} == before


def test_job_that_the_solver_refuses_touches_no_file(comm, folder):
    ring = {"shape": [3], "periodic": True}
    job = small_job("solver.method=exact", lattice=ring, initial={"state": "ground"})
    mpinegf.run(small_job(), folder / "run.h5", comm=comm)
    before = {each: each.read_bytes() for each in folder.glob("*.h5")}
    for name in ("run.h5", "new.h5"):
        with pytest.raises(InputError, match="not unique"):
            mpinegf.run(job, folder / name, overwrite=True, comm=comm)
    assert {each: each.read_bytes() for each in folder.glob("*.h5")} == before


@pytest.mark.parametrize("form", ["file", "dict", "job"])
def test_extension_keeps_the_default_interval(tmp_path, form):
    text = 'lattice.shape = [2]\ninteraction.U = 0.1\ninitial.pattern = "neel"\nsolver.t_end = 1.2'
    (tmp_path / "job.toml").write_text(text)
    path, tables = tmp_path / "run.h5", tomllib.loads(text)
    job = {"file": tmp_path / "job.toml", "dict": tables}.get(form)
    mpinegf.run(tables, path)
    with pytest.raises(InputError, match=r"in output\.every"):
        mpinegf.run(job or tables, path, resume=True, overrides=["output.every=0.5"])
    for t_end, end in ((5, 4.8), (6, 6)):
        later = [f"solver.t_end={t_end}"]
        source = job or mpinegf.read_job(tables, later)
        result = mpinegf.run(source, path, resume=True, overrides=later)
        np.testing.assert_allclose(result.time, np.arange(0, end + 0.1, 0.4))
        assert any("ends at t = 4.8" in text for text in result.warnings) == (t_end == 5)


def test_only_the_earlier_default_of_the_switching_is_kept(tmp_path):
    job = small_job("lattice.hopping=0.5", "solver.t_end=0.5", initial={"state": "ground"})
    released = ["initial.switch_time=50", "initial.switch_tau=3"]
    mpinegf.run(job, tmp_path / "old.h5", overrides=released, max_walltime=ONE_STEP)
    assert mpinegf.run(job, tmp_path / "old.h5", resume=True).job.initial.switch_time == 50
    mpinegf.run(
        job, tmp_path / "own.h5", overrides=["initial.switch_time=9"], max_walltime=ONE_STEP
    )
    with pytest.raises(InputError, match=r"in initial\.switch_time"):
        mpinegf.run(job, tmp_path / "own.h5", resume=True)

"""Nothing shortens or replaces results unasked, and a run knows its own files."""

import errno
import resource
import shutil
from contextlib import contextmanager

import numpy as np
import pytest

import mpinegf
from mpinegf import InputError
from mpinegf.simulation.loop import Loop
from mpinegf.storage import files, transfer
from mpinegf.storage.checkpoint import read_header
from tests.cli.support import lines
from tests.jobs import ONE_STEP, assert_same, small_job
from tests.support import ROOT

KEPT = ROOT / "tests" / "storage" / "format-2"
FSIZE = resource.RLIMIT_FSIZE


def contents(folder):
    return {each.name: each.read_bytes() for each in folder.glob("[!.]*")}


@contextmanager
def refused(folder, message):
    before = contents(folder)
    with pytest.raises(InputError, match=message):
        yield
    assert contents(folder) == before


@pytest.fixture
def outrun(comm, folder):
    """Results that reach t = 1, beside their run's checkpoint at t = 0.25."""
    path, checkpoint = folder / "run.h5", folder / "run.checkpoint.h5"
    mpinegf.run(small_job("solver.t_end=0.25"), path, comm=comm)
    early = checkpoint.read_bytes()
    mpinegf.resume(path, t_end=1, comm=comm)
    if comm.rank == 0:
        checkpoint.write_bytes(early)
    comm.barrier()
    return path


def test_results_outlive_an_older_checkpoint(outrun, comm, folder):
    with refused(folder, r"is older than the results.*reach t = 1,.*before them, at t = 0\.25"):
        mpinegf.resume(outrun, comm=comm)
    with refused(folder, r"before them, at t = 0\.75"):
        mpinegf.run(small_job("solver.t_end=0.75"), outrun, resume=True, comm=comm)
    longer = outrun.read_bytes()
    assert not mpinegf.resume(outrun, t_end=1.25, max_walltime=ONE_STEP, comm=comm).finished
    assert outrun.read_bytes() == longer
    assert read_header(folder / "run.checkpoint.h5")["metadata"]["time"] > 0.25
    mpinegf.resume(outrun, comm=comm)
    assert_same(mpinegf.load(outrun), mpinegf.run(small_job("solver.t_end=1.25"), comm=comm), 1e-12)


def test_results_are_shortened_if_that_is_asked_for(tmp_path):
    path, job = tmp_path / "run.h5", small_job("solver.t_end=0.25")
    mpinegf.run(job, path)
    early = (tmp_path / "run.checkpoint.h5").read_bytes()
    mpinegf.resume(path, t_end=1)
    (tmp_path / "run.checkpoint.h5").write_bytes(early)
    mpinegf.run(job, path, resume=True, overwrite=True)
    assert mpinegf.load(path).time[-1] == 0.25


def test_results_outlive_a_restart_without_their_checkpoint(tmp_path):
    path, job = tmp_path / "run.h5", small_job()
    mpinegf.run(job.with_end(1), path)
    stopped = mpinegf.run(job, path, resume=True, max_walltime=ONE_STEP)
    (tmp_path / "run.checkpoint.h5").unlink()
    with refused(tmp_path, "is missing for the results"):
        mpinegf.run(job.with_end(0.5), path, resume=True)
    mpinegf.run(job, path, resume=True, max_walltime=ONE_STEP)
    assert_same(mpinegf.load(path), stopped)
    assert_same(mpinegf.resume(path), mpinegf.run(job))


def test_runs_of_one_job_text_are_told_apart(tmp_path):
    def driven(strength):
        flip = strength * np.eye(4)[::-1]
        drive = {"kind": "custom", "function": lambda t: np.sin(t) * flip}
        return small_job("solver.t_end=0.25", drive=[drive])

    mpinegf.run(driven(0.1), tmp_path / "a.h5")
    mpinegf.run(driven(0.2), tmp_path / "b.h5")
    shutil.copy(tmp_path / "b.checkpoint.h5", tmp_path / "a.checkpoint.h5")
    with refused(tmp_path, "belongs to another run"):
        mpinegf.run(driven(0.2), tmp_path / "a.h5", resume=True)
    assert "belongs to another run" in lines("info", tmp_path / "a.h5")["checkpoint"]


@pytest.mark.parametrize(("owner", "other"), [("U0.5.h5", "U0.5"), ("U0.5", "U0.5.h5")])
def test_checkpoint_of_a_namesake_is_left_alone(tmp_path, owner, other):
    owner, other, checkpoint = tmp_path / owner, tmp_path / other, tmp_path / "U0.5.checkpoint.h5"
    shutil.copy(KEPT / "gkba-second-born-equal.h5", owner)
    shutil.copy(KEPT / "gkba-second-born-equal.checkpoint.h5", checkpoint)
    job = mpinegf.load(owner).job
    for attempt in (
        lambda: mpinegf.run(small_job("interaction.U=1"), other, overwrite=True),
        lambda: mpinegf.run(job, other, resume=True),
        lambda: mpinegf.resume(other),
    ):
        with refused(tmp_path, "would share its checkpoint"):
            attempt()
    assert mpinegf.resume(checkpoint, t_end=1.25).path == owner
    mpinegf.run(job.with_end(0.25), owner, overwrite=True)
    assert not other.exists()


def test_file_that_the_job_reads_is_never_its_output(tmp_path):
    (tmp_path / "bonds.csv").write_text("0,1,1\n")
    (tmp_path / "job.toml").write_text(
        'lattice.bonds = "bonds.csv"\ninteraction.U = 0.5\ninitial.state = "free"\nsolver.t_end = 1'
    )
    with refused(tmp_path, "a file that the job reads"):
        mpinegf.run(tmp_path / "job.toml", tmp_path / "bonds.csv", overwrite=True)


@pytest.fixture
def no_step(monkeypatch):
    """Fail the test if the run gets as far as its loop."""
    return lambda: monkeypatch.setattr(Loop, "run", None)


def test_rank_that_cannot_write_is_found_before_the_first_step(comm, folder, monkeypatch, no_step):
    def refuse(*_):
        raise OSError(errno.EROFS, "")

    no_step()
    if comm.rank == comm.size - 1:
        monkeypatch.setattr(*((files, "sync") if comm.rank else (transfer, "_allocate")), refuse)
    with refused(folder, r"run\.checkpoint\.h5: Read-only file system"):
        mpinegf.run(small_job(), folder / "run.h5", comm=comm)


def test_lack_of_room_is_found_before_the_first_step(tmp_path, monkeypatch, no_step):
    def within_quota(path, size):
        if size > 100_000:
            raise OSError(errno.EDQUOT, "")

    job = small_job(lattice={"shape": [16]})
    mpinegf.run(small_job("solver.t_end=0.25"), tmp_path / "run.h5")
    no_step()
    usage = shutil.disk_usage(tmp_path)._replace(free=100_000)
    for cause, module, name, stand_in in (
        ("quota", files, "reserve", within_quota),
        ("No space left", shutil, "disk_usage", lambda _: usage),
        ("ulimit -f", resource, "getrlimit", lambda kind: (100_000 if kind == FSIZE else -1, -1)),
    ):
        with monkeypatch.context() as patch, refused(tmp_path, f"which will take.*{cause}"):
            patch.setattr(module, name, stand_in)
            mpinegf.run(job, tmp_path / "run.h5", overwrite=True)

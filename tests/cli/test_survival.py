"""Real processes under a real launcher, meeting signals, kills, errors and a full disk."""

import os
import resource
import signal
import time

import pytest

import mpinegf
from mpinegf.storage import files
from mpinegf.storage.checkpoint import read_header
from tests.cli.support import invoke
from tests.jobs import assert_same, small_job, write_job
from tests.launch import TIMEOUT, run_command, run_python, started
from tests.simulation.test_stopping import signal_at_step
from tests.support import ROOT

ENDLESS = "solver.t_end=1e6", "output.every=1", "interaction.U=0.1"


def test_signal_to_the_launcher_stops_with_a_checkpoint(tmp_path):
    job, path = write_job(tmp_path, *ENDLESS), tmp_path / "job.h5"
    with started("-m", "mpinegf", "run", job, cwd=tmp_path, ranks=2) as process:
        while not (path.exists() and len(mpinegf.load(path).time)):
            assert process.poll() is None, process.communicate()
            time.sleep(0.05)
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(files, "_LOCK_PATIENCE", 0)
            with pytest.raises(mpinegf.InputError, match="another job"):
                mpinegf.run(job, path, overwrite=True)
        process.send_signal(signal.SIGUSR1)
        output, errors = process.communicate(timeout=TIMEOUT)
    assert process.returncode == 75, output + errors
    assert output.count("stopped by SIGUSR1") == 1
    end = mpinegf.load(path).time[-1] + 2
    assert mpinegf.resume(path, t_end=end).time[-1] == end


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_signal_stops_the_command_with_a_checkpoint(tmp_path, monkeypatch, number):
    job, path = write_job(tmp_path), tmp_path / "job.h5"
    signal_at_step(monkeypatch, number, 3)
    assert invoke("run", job, "-o", path, status=75).count(f"stopped by {number.name}") == 1
    assert mpinegf.resume(path).finished


def test_wall_time_limit_stops_with_a_checkpoint(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    output = invoke("run", write_job(tmp_path, *ENDLESS), "--max-walltime", "1s", status=75)
    assert "wall-time limit" in output and "mpinegf resume job.h5" in output


def test_kills_lose_nothing(tmp_path):
    output, _ = run_python(ROOT / "tools" / "kill_test.py", "--kills=2", cwd=tmp_path)
    assert "off the unbroken run by 0 " in output


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        (["--set", "solver.t_edn=1"], 2, "error:"),
        (["--overwite"], 2, "No such option"),
        (["--set=interaction.U=4", "--set=output.every=1", "--set=solver.dt=1"], 3, "error:"),
    ],
)
def test_failure_is_told_once(tmp_path, arguments, status, message):
    job = write_job(tmp_path)
    _, errors = run_command("run", job, *arguments, cwd=tmp_path, ranks=2, status=status)
    assert errors.count(message) == 1 and "Traceback" not in errors


def test_exception_on_one_rank_ends_the_job(tmp_path):
    script = """
import mpinegf
from mpinegf.solvers.gkba.solver import GkbaSolver as Solver
reach = Solver.reach
Solver.reach = lambda self, node: 1 / 0 if self.comm.rank == 1 and node else reach(self, node)
mpinegf.run("job.toml", "run.h5")
"""
    write_job(tmp_path)
    _, errors = run_python("-c", script, cwd=tmp_path, ranks=2, status=1)
    assert "rank 1 failed" in errors and "ZeroDivisionError" in errors


def test_file_that_cannot_grow_keeps_the_last_checkpoint(tmp_path, caplog):
    mpinegf.run(small_job(lattice={"shape": [16]}), tmp_path / "run.h5")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (120_000, limits[1]))
    try:
        with pytest.raises(mpinegf.MpinegfError, match=r"checkpoint\.h5: File too large"):
            mpinegf.resume(tmp_path / "run.h5", t_end=3)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert "as things are it cannot be written: File too large" in caplog.text
    assert read_header(tmp_path / "run.checkpoint.h5")["metadata"]["time"] == 2
    assert mpinegf.load(tmp_path / "run.h5").time[-1] == 3
    assert mpinegf.resume(tmp_path / "run.h5", t_end=3).finished


@pytest.mark.skipif("MPINEGF_OTHER_PYTHON" not in os.environ, reason="it needs two installations")
def test_checkpoint_passes_to_another_installation_and_back(tmp_path):
    """Given a parallel h5py here, MPINEGF_OTHER_PYTHON names a Python with the serial one."""
    other = os.environ["MPINEGF_OTHER_PYTHON"]
    job = write_job(tmp_path, "solver.t_end=1", lattice={"shape": [3, 2]})
    first, _ = run_command("run", job, cwd=tmp_path, ranks=2)
    second, _ = run_command("resume", "job.h5", "--t-end=2", cwd=tmp_path, ranks=2, python=other)
    assert "MPI-IO" in first and "in turn" in second
    result = mpinegf.resume(tmp_path / "job.h5", t_end=3)
    assert_same(result, mpinegf.run(result.job), 1e-10)

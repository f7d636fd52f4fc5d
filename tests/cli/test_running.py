import os
import pty
import subprocess
import sys
from contextlib import suppress

import mpinegf
from tests.jobs import assert_same, write_job
from tests.launch import NO_MPI, environment, run_command, run_python


def test_run_logs_its_choices_and_imports_no_luxuries(tmp_path):
    write_job(tmp_path)
    arguments = "-X", "importtime", "-m", "mpinegf", "run", "job.toml", "--set", "solver.dt=0.06"
    output, imports = run_python(*arguments, cwd=tmp_path)
    assert "shortened to 0.05" in output and "particle-number drift" in output
    assert "numba" in imports
    assert not {"matplotlib", "rich", "scipy.signal", "scipy.optimize"} & set(imports.split())
    result = mpinegf.load(tmp_path / "job.h5")
    assert_same(result, mpinegf.run(result.job), 1e-12)


def test_terminal_gets_a_bar(tmp_path):
    write_job(tmp_path)
    ours, theirs = pty.openpty()
    command = [sys.executable, "-m", "mpinegf", "run", "job.toml"]
    env, shown = environment({"TERM": "xterm"}), b""
    with subprocess.Popen(command, cwd=tmp_path, env=env, stdout=theirs) as process:
        os.close(theirs)
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert process.returncode == 0 and b"remaining" in shown and b"\x1b[" in shown


def test_unusable_launches_are_explained(tmp_path):
    write_job(tmp_path)
    copies = {"SLURM_STEP_NUM_TASKS": "4"}
    _, errors = run_command("run", "job.toml", cwd=tmp_path, env=copies, status=2)
    assert "started 4 processes, but each is rank 0" in errors
    _, errors = run_command("run", "job.toml", cwd=tmp_path, env=NO_MPI, status=1)
    assert "no MPI library" in errors and "cray-mpich-abi" in errors and "Traceback" not in errors
    assert [path.name for path in tmp_path.iterdir()] == ["job.toml"]


def test_a_quick_exit_loses_no_output_and_no_exit_handler(tmp_path):
    write_job(tmp_path)
    script = (
        "import atexit; from mpinegf.cli import program\n"
        "atexit.register(print, 'handled', end='')\n"
        "try: program()\nfinally: print('slow exit')"
    )
    output, _ = run_python("-c", script, "run", "job.toml", cwd=tmp_path)
    assert "results are in job.h5" in output and output.endswith("\nhandled")
    assert "slow exit" not in output and mpinegf.load(tmp_path / "job.h5").status == "finished"
    output, _ = run_python("-c", script, "run", "missing.toml", cwd=tmp_path, status=2)
    assert output == "slow exit\nhandled"

"""What launchers say, and the SLURM templates against stand-ins for SLURM's commands."""

import os
import shutil
import subprocess
import sys
from unittest import mock

import pytest

from mpinegf import cli
from mpinegf.job import parse_duration
from mpinegf.parallel import launch
from tests.support import ROOT

TEMPLATES = sorted(path.name for path in (ROOT / "jobs" / "slurm").iterdir())


@pytest.mark.parametrize(
    ("tasks", "expected"),
    [("4", [4]), ("62,2", [62, 2]), ("2(x3),1", [2, 2, 2, 1]), ("1,12(x10),3", [1, *[12] * 10, 3])],
)
def test_each_node_finds_its_own_number_of_tasks(monkeypatch, tasks, expected):
    for name in ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_NODEID"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("SLURM_STEP_TASKS_PER_NODE", tasks)
    assert launch.launched_on_node() == min(expected)
    for node, count in enumerate(expected):
        monkeypatch.setenv("SLURM_NODEID", str(node))
        assert launch.launched_on_node() == count
    monkeypatch.setenv("MPI_LOCALNRANKS", "7")
    assert launch.launched_on_node() == 7


@pytest.mark.parametrize(
    ("variables", "bar"),
    [
        ({}, True),
        ({"TERM": "dumb"}, False),
        ({"OMPI_COMM_WORLD_SIZE": "1"}, False),
        ({"SLURM_STEP_NUM_TASKS": "2"}, False),
        ({"SLURM_STEP_NUM_TASKS": "1", "SLURM_PTY_PORT": "40000"}, True),
    ],
)
def test_terminal_of_a_launcher_gets_no_bar(monkeypatch, variables, bar):
    monkeypatch.setattr(os, "environ", {"TERM": "xterm"} | variables)
    monkeypatch.setattr(sys, "stdout", mock.Mock(isatty=lambda: True))
    assert launch.shows_bar() == bar


@pytest.mark.parametrize(
    ("variables", "cards", "inside"),
    [
        ({}, False, "no"),
        ({}, True, None),
        ({"PMIX_RANK": "0"}, False, None),
        ({"UCX_MEM_EVENTS": "yes"}, False, "yes"),
    ],
)
def test_only_a_lone_process_drops_the_memory_hooks(
    monkeypatch, tmp_path, variables, cards, inside
):
    monkeypatch.setattr(os, "environ", dict(variables))
    monkeypatch.setattr(launch, "_NETWORK_CARDS", tmp_path if cards else tmp_path / "missing")
    with launch._without_memory_hooks():
        assert os.environ.get("UCX_MEM_EVENTS") == inside
    assert os.environ == variables


def test_short_file_is_not_called_an_interruption(monkeypatch):
    def read_short_file(**_):
        raise EOFError

    monkeypatch.setattr(cli.doctor.doctor, "callback", read_short_file)
    monkeypatch.setattr(cli.gc, "set_threshold", lambda _: None)
    monkeypatch.setattr(sys, "argv", ["mpinegf", "doctor"])
    with pytest.raises(EOFError):
        cli.main()


def submit(folder, template, squeue, status=0, **variables):
    """Run a template with only stand-ins on the PATH, and return the lines that they print."""
    scripts = {
        "squeue": squeue,
        "srun": f'printf "%s\\n" "plugin ${{SLURM_MPI_TYPE-of the site}}" "$@"; exit {status}',
        "scontrol": 'echo "scontrol $*"',
        "mkdir": "",
    }
    for name, script in scripts.items():
        (folder / name).write_text(f"#!/bin/sh\n{script}\n")
        (folder / name).chmod(0o755)
    numbers = ("JOB_ID", "CPUS_PER_TASK", "ARRAY_JOB_ID", "ARRAY_TASK_ID")
    env = {"PATH": str(folder), **{f"SLURM_{name}": "2" for name in numbers}, **variables}
    command = [shutil.which("bash"), ROOT / "jobs" / "slurm" / template, "my job.toml", "my run"]
    return subprocess.check_output(command, cwd=folder, env=env, text=True).splitlines()


@pytest.mark.parametrize("template", TEMPLATES)
def test_template_passes_the_time_left_if_there_is_one(tmp_path, template):
    for text, seconds in {"1-02:00:00": 93600, "3:59:58": 14398, "0:05": 5}.items():
        *_, flag, value = submit(tmp_path, template, f"echo {text}")
        assert (flag, parse_duration(value)) == ("--max-walltime", seconds)
    for text in ("UNLIMITED", "NOT_SET", "INVALID", "0:00", "", "1:00; echo 2:00", "; exit 1"):
        words = submit(tmp_path, template, f"echo {text}")
        assert words[-1] == "--resume" and "my job.toml" in words


@pytest.mark.parametrize("template", TEMPLATES)
def test_template_leaves_the_plugin_to_the_site_and_the_user(tmp_path, template):
    words = submit(tmp_path, template, "echo 5:00")
    assert words[0] == "plugin of the site" and not any("--mpi" in word for word in words)
    assert submit(tmp_path, template, "", SLURM_MPI_TYPE="cray_shasta")[0] == "plugin cray_shasta"


def test_only_a_run_that_stopped_early_is_requeued(tmp_path):
    assert submit(tmp_path, "requeue.sbatch", "echo UNLIMITED", 75)[-1] == "scontrol requeue 2"
    with pytest.raises(subprocess.CalledProcessError) as failure:
        submit(tmp_path, "requeue.sbatch", "echo UNLIMITED", 3)
    assert failure.value.returncode == 3 and "scontrol" not in failure.value.output

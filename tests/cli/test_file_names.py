"""Names that a shell, a terminal or a file system treats specially."""

import os
import shlex

import pytest

import mpinegf
from mpinegf.paths import user_path
from tests.cli.support import invoke, lines
from tests.jobs import write_job

NAMES = {
    "unknown user": "~run.h5",
    "known user": "~root",
    "option": "-a.h5",
    "long": f"{'n' * 230}.h5",
    "long in bytes": f"{'ω' * 115}.h5",
}


@pytest.fixture(autouse=True)
def here(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_job(tmp_path, "solver.t_end=0.25")


@pytest.mark.parametrize("name", NAMES.values(), ids=NAMES)
def test_run_is_continued_by_the_command_that_it_prints(tmp_path, name):
    log = invoke("run", "job.toml", "-o", f"./{name}", "--max-walltime=0.001", status=75)
    invoke(*shlex.split(log.partition("continue with: mpinegf")[2]))
    assert mpinegf.load(tmp_path / name).finished
    assert lines("info", f"./{name}")["status"] == "finished"
    assert len(os.listdir()) == 3  # noqa: PTH208


def test_undecodable_byte_is_shown_replaced(tmp_path):
    (folder := tmp_path / os.fsdecode(b"M\xfcller")).mkdir()
    assert "M\ufffdller/a.h5" in invoke("run", "job.toml", "-o", folder / "a.h5")
    assert "M\ufffdller/a.checkpoint.h5" in lines("info", folder / "a.h5")["checkpoint"]


def test_tilde_means_home_only_where_a_shell_would_say_so(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    assert user_path("~/a.h5") == tmp_path / "home" / "a.h5"
    assert user_path(user_path("./~/a.h5")) == tmp_path / "~" / "a.h5"
    with pytest.raises(mpinegf.InputError, match=r"~x\.h5: No such file"):
        invoke("info", "~x.h5")

import re
import shlex

import pytest
from click.testing import CliRunner

import mpinegf
from mpinegf.cli import command
from mpinegf.job import Job, read_job
from mpinegf.job.table import Table
from mpinegf.solvers import METHODS
from mpinegf.solvers.method import LONG_RANGE, SPIN_FLIPS
from tests.support import ROOT


def page(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.parametrize(
    "name", ["job-file", "hamiltonians", "lattices", "analysis", "ensemble", "tutorial"]
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    blocks = re.findall(r"```(\w+) ?(\S*)\n(.*?)```", page(f"{name}.md"), re.DOTALL)
    assert len(blocks) > 1
    for language, file, text in blocks:
        if file:
            (tmp_path / file).write_text(text)
        elif language == "toml":
            (tmp_path / "job.toml").write_text(text)
            assert read_job("job.toml").problem().segment(0).one_body(0).dense().any()
        elif language == "python":
            exec(text, {})
        elif language != "math":
            for line in text.splitlines():
                words = shlex.split(line.partition("mpinegf ")[2])
                run_line(words)
                assert "-o" not in words or (tmp_path / words[words.index("-o") + 1]).exists()


def run_line(words):
    if words[0] == "run":  # The command itself would keep this process's signals for good.
        overrides = words[5::2]
        assert mpinegf.run(words[1], words[3], overrides=overrides).finished
    else:
        assert CliRunner().invoke(command, words, catch_exceptions=False).exit_code == 0


def test_the_job_of_the_readme_runs_by_its_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (_, _), (_, job), (_, commands) = re.findall(r"```(\w+)\n(.*?)```", page("../README.md"), re.S)
    (tmp_path / "job.toml").write_text(job)
    for line in commands.splitlines():
        run_line(shlex.split(line.partition("mpinegf ")[2]))
    assert (tmp_path / "both.png").exists()


def test_the_table_of_methods_follows_their_declarations():
    section = page("job-file.md").partition("## What each method takes")[2].partition("\n## ")[0]
    expected = []
    for name, method in METHODS.items():
        for self_energy in method.self_energies or [None]:
            terms = [method.solves([term], self_energy) for term in (LONG_RANGE, SPIN_FLIPS)]
            keys = map(method.takes, ("solver.damping", "output.correlations", "output.two_time"))
            cells = ["yes" if each else "no" for each in (*terms, method.mixed_states, *keys)]
            label = f"`{name}`" + (f" with `{self_energy}`" if self_energy else "")
            expected.append(f"| {label} | {' | '.join(cells)} |")
    assert re.findall(r"^\| `.*", section, re.MULTILINE) == expected


def test_every_key_is_documented():
    tables, text = [Table], page("job-file.md")
    for table in tables:
        tables += table.__subclasses__()
    keys = {key for table in tables if table is not Job for key in table.model_fields}
    assert len(keys) > 30
    assert {key for key in keys if not re.search(rf"[`.]{key}`", text)} == set()

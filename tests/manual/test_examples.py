import re
import shlex

import pytest
from click.testing import CliRunner

import mpinegf
from mpinegf.cli import command
from mpinegf.job import read_job
from tests.manual.support import page


def follow(name, folder):
    """Do what a page shows, within the working folder, and return what its commands print."""
    printed = []
    blocks = re.findall(r"```(\w+) ?(\S*)\n(.*?)```", page(f"{name}.md"), re.DOTALL)
    assert len(blocks) > 1
    for language, file, text in blocks:
        if file:
            (folder / file).write_text(text)
        elif language == "toml":
            (folder / "job.toml").write_text(text)
            assert read_job("job.toml").problem().segment(0).one_body(0).dense().any()
        elif language == "python":
            exec(text, {})
        elif language != "math":
            for line in re.findall("^mpi.*", text, re.MULTILINE):
                words = shlex.split(line.partition("mpinegf ")[2])
                printed.append(run_line(words))
                assert "-o" not in words or (folder / words[words.index("-o") + 1]).exists()
    return "".join(printed)


@pytest.mark.parametrize(
    "name",
    ["job-file", "hamiltonians", "lattices", "analysis", "ensemble", "probe", "baths", "rdm"],
)
def test_the_examples_run(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    follow(name, tmp_path)


def test_the_tutorial_runs_and_gives_its_numbers(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    text, printed = " ".join(page("tutorial.md").split()), follow("tutorial", tmp_path)
    (verdict, trusted), *_ = re.findall(r"It prints `(trusted until t = (.*?))`", text)
    assert f"{verdict}\n" in printed and f"--trusted-until {trusted} " in text
    (error,) = re.findall(r"change by less than (\S+),", text)
    assert float(re.search(r"largest error: (\S+)", printed)[1]) < float(error)
    assert "a mirror" in printed
    assert re.search(r"warnings: +none", printed)
    (earlier,) = re.findall(r"double occupancy holds only (until t = [\d.]+\d)", text)
    assert f"double_occupancy only {earlier}\n" in printed

    gkba, ensemble, exact = (mpinegf.load(f"{name}.h5") for name in ("gkba", "ensemble", "exact"))
    assert mpinegf.compare(gkba, exact, 0.05).passes_at == float(trusted) + 0.25
    assert float(trusted) / gkba.time[-1] == pytest.approx(1 / 4, abs=0.02)
    swings = [abs(run.density[run.time > 50, 0, 0] - 0.5).max() for run in (gkba, ensemble, exact)]
    assert swings[0] > 2 * max(swings[1:])
    (gkba_swing, exact_swing), *_ = re.findall(
        r"strays by (\S+) from 1/2.*? within (\S+) of it", text
    )
    assert gkba_swing == f"{swings[0]:.2f}" and swings[2] < float(exact_swing)


def run_line(words):
    if words[0] == "run":  # The command itself would keep this process's signals for good.
        overrides = words[5::2]
        assert mpinegf.run(words[1], words[3], overrides=overrides).finished
        return ""
    outcome = CliRunner().invoke(command, words, catch_exceptions=False)
    assert outcome.exit_code == 0
    return outcome.output


def test_the_job_of_the_readme_runs_by_its_commands(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (_, _), (_, job), (_, commands) = re.findall(r"```(\w+)\n(.*?)```", page("../README.md"), re.S)
    (tmp_path / "job.toml").write_text(job)
    for line in commands.splitlines():
        run_line(shlex.split(line.partition("mpinegf ")[2]))
    assert (tmp_path / "both.png").exists()

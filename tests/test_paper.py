import re
from importlib import import_module

import numpy as np
import pytest

import mpinegf
from tests.support import ROOT


@pytest.fixture
def tool(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "tools")
    return lambda name: import_module(f"paper_report.{name}")


def test_the_calculations_are_distinct_and_use_every_job(tool):
    calculations = tool("calculations").CALCULATIONS.values()
    assert len({each.read().to_toml() for each in calculations}) == len(calculations)
    jobs = {path.stem for path in (ROOT / "jobs" / "paper").iterdir()}
    assert {each.job for each in calculations} == jobs


def test_an_interrupted_run_is_resumed_and_a_finished_one_kept(tool, tmp_path):
    calculations, name = tool("calculations"), "release8-hartree-fock"
    job, path = calculations.CALCULATIONS[name].read(), tmp_path / f"{name}.h5"
    mpinegf.run(job.with_end(5), path)
    resumed = calculations.run_all([name], tmp_path)[name]
    assert np.array_equal(resumed.density, mpinegf.run(job).density)
    written = path.stat().st_mtime_ns
    calculations.run_all([name], tmp_path)
    assert path.stat().st_mtime_ns == written
    assert tool("measures").main_period(resumed) == pytest.approx(2 * np.pi / 0.6946, rel=0.1)


def test_the_page_holds_every_figure_and_table(tool):
    page = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")
    pictures = re.findall(r"\(figures/paper-(\S+)\.png\)", page)
    assert set(pictures) == set(tool("figures").ALL)
    assert all((ROOT / "docs" / "figures" / f"paper-{name}.png").exists() for name in pictures)
    assert set(re.findall(r"<!-- measured: (\S+) -->\n\| The paper", page)) == set(
        tool("claims").ALL
    )

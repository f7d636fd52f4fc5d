import re
from decimal import Decimal
from functools import cache

import numpy as np
import pytest

import mpinegf
from tests.support import ROOT

PAGE = (ROOT / "docs" / "paper.md").read_text(encoding="utf-8")


@pytest.fixture
def tool(tool):
    return lambda name: tool(f"paper_report.{name}")


@cache
def calculated(calculation):
    return mpinegf.run(calculation.read())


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
    pictures = re.findall(r"\(figures/paper-(\S+)\.png\)", PAGE)
    assert set(pictures) == set(tool("figures").ALL)
    assert all((ROOT / "docs" / "figures" / f"paper-{name}.png").exists() for name in pictures)
    assert set(re.findall(r"<!-- measured: (\S+) -->\n\| The paper", PAGE)) == set(
        tool("claims").ALL
    )


def numbers(text):
    return [Decimal(each) for each in re.findall(r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?", text)]


def agree(measured, printed):
    """Whether all numbers agree to 1%, or a tiny one to a unit of its last digit."""
    pairs = zip(numbers(measured), numbers(printed), strict=True)
    return all(
        abs(ours - theirs) <= max(abs(theirs) / 100, last_digit_if_tiny(theirs))
        for ours, theirs in pairs
    )


def last_digit_if_tiny(number):
    return Decimal(10) ** number.as_tuple().exponent if 0 < abs(number) < 1e-6 else 0


def test_a_drift_of_another_size_does_not_agree_with_the_page():
    assert agree("by 3e-08 at t = 17.6", "by 2e-08 at t = 17.5")
    assert not any(agree(drift, "2e-08") for drift in ("9e-08", "2e-09", "0"))


@pytest.mark.parametrize("name", ["release8", "release4", "stages8", "damping"])
def test_the_page_gives_the_numbers_that_are_measured(tool, name):
    class Runs(dict):
        def __missing__(self, key):
            return calculated(tool("calculations").CALCULATIONS[key])

    section = re.search(rf"<!-- measured: {name} -->(.*?)<!-- end -->", PAGE, re.DOTALL)[1]
    printed = dict(re.findall(r"^\| (.*) \| (.*) \|$", section, re.MULTILINE))
    table = tool("claims").ALL[name](Runs())
    assert table
    for claim, measured in table:
        assert agree(measured, printed[claim]), measured


def test_the_release_of_8_sites_holds_as_long_as_the_paper_reports(tool):
    exact, mean_field, gkba = (
        calculated(tool("calculations").CALCULATIONS[f"release8-{method}"])
        for method in ("exact", "hartree-fock", "gkba")
    )
    period = tool("measures").main_period(exact)
    periods = [
        mpinegf.compare(run, exact, 0.05, site=0).passes_at / period for run in (mean_field, gkba)
    ]
    assert periods == pytest.approx([2, 7], abs=0.5)

import doctest
import inspect
import re

import pytest

import mpinegf
from tests.manual.support import page
from tests.support import ROOT

FUNCTIONS = [name for name in mpinegf.__all__ if inspect.isfunction(getattr(mpinegf, name))]


def test_the_reference_lists_every_public_name_once():
    assert sorted(re.findall(r"^\| `(\w+)`", page("api.md"), re.M)) == sorted(mpinegf.__all__)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_docstring_describes_every_parameter(name):
    function = getattr(mpinegf, name)
    section = inspect.getdoc(function).partition("Parameters\n----------\n")[2].split("\n\n")[0]
    described = ", ".join(re.findall(r"^\w.*", section, re.M)).split(", ")
    assert sorted(described) == sorted(inspect.signature(function).parameters)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_the_example_of_a_docstring_prints_what_it_shows(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "jobs").symlink_to(ROOT / "jobs")
    text = inspect.getdoc(getattr(mpinegf, name))
    example = doctest.DocTestParser().get_doctest(text, {"mpinegf": mpinegf}, name, None, None)
    assert any(f"mpinegf.{name}(" in line.source for line in example.examples)
    assert example.examples[-1].want
    assert doctest.DocTestRunner(verbose=False).run(example).failed == 0

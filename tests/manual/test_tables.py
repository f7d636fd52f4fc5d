"""The manual's tables of keys, methods and options follow the declarations in the code."""

import re

import click
import pytest

from mpinegf.cli import command
from mpinegf.job import Job, read_job
from mpinegf.job.baths import BathTable
from mpinegf.job.drives import KINDS
from mpinegf.job.table import Table
from mpinegf.solvers import METHODS, all_options
from mpinegf.solvers.method import BATHS, LONG_RANGE, SPIN_FLIPS
from tests.manual.support import code, page, rows, section
from tests.support import ROOT

#: A job in which as many keys as possible apply.
FULL_JOB = {
    "lattice": {"shape": [2]},
    "interaction": {"U": 1, "V": "ohno", "range": 1},
    "initial": {"state": "ground"},
    "solver": {"t_end": 1},
}
#: Where each command is described.
SECTIONS = {
    **dict.fromkeys(("run", "resume", "plan", "info", "doctor"), "commands.md"),
    **dict.fromkeys(("export", "plot", "compare"), "analysis.md"),
    **dict.fromkeys(("spectrum", "spectral-function"), "spectra.md"),
    **dict.fromkeys(("conductivity", "harmonics"), "light.md"),
    **dict.fromkeys(("converge", "crosscheck"), "choosing.md"),
}


def options(name):
    parameters = command.commands[name].params
    return {word for each in parameters for word in each.opts + each.secondary_opts if "--" in word}


def named_options(text):
    return set(re.findall(r"(?<![\w-])--[a-z][\w-]*", text))


def as_written(value):
    """Return a default as the manual writes it. One that holds for each direction is given once."""
    (value,) = set(value) if isinstance(value, tuple) else [value]
    return f"{value:g}" if isinstance(value, float) else str(value).lower()


@pytest.mark.parametrize("name", ["lattice", "interaction", "initial", "solver", "probe"])
def test_a_table_of_keys_is_complete(name):
    job = read_job(FULL_JOB, ["solver.method=hf", "solver.t_end=10", "probe={center=5,width=1}"])
    listed = rows(section("job-file.md", f"[{name}]"), "Key")
    declared = set(type(getattr(job, name)).model_fields) - {"state"}
    assert {key for row in listed for key in code(row["Key"])} == declared


@pytest.mark.parametrize("name", ["lattice", "interaction", "initial", "solver"])
def test_a_table_of_keys_has_their_defaults(name):
    values = all_options() | getattr(read_job(FULL_JOB), name).document()
    plain = {
        code(row["Key"])[0]: row["Default"].strip("`")
        for row in rows(section("job-file.md", f"[{name}]"), "Key")
        if re.fullmatch(r"\d+|`[\w-]+`", row["Default"])
    }
    assert len(plain) > 1
    assert plain == {key: as_written(values.get(key, 0)) for key in plain}


def test_the_table_of_baths_is_complete():
    listed = rows(section("job-file.md", "[[bath]]"), "Key")
    assert {key for row in listed for key in code(row["Key"])} == set(BathTable.model_fields)


def test_the_table_of_drives_has_every_kind_with_its_keys():
    listed = {
        code(row["`kind`"])[0]: set(code(re.sub(r"\(.*?\)", "", row["Keys (default)"])))
        for row in rows(section("job-file.md", "[[drive]]"), "`kind`")
    }
    own = {word: kind for word, kind in KINDS.items() if kind.__module__.startswith("mpinegf")}
    assert listed == {word: set(kind.model_fields) - {"kind"} for word, kind in own.items()}


def test_the_table_of_methods_follows_their_declarations():
    text = section("job-file.md", "What each method takes")
    expected = []
    for name, method in METHODS.items():
        for self_energy in method.self_energies or [None]:
            terms = [method.solves([term], self_energy) for term in (LONG_RANGE, SPIN_FLIPS, BATHS)]
            keys = map(method.takes, ("solver.damping", "output.correlations", "output.two_time"))
            cells = ["yes" if each else "no" for each in (*terms, method.mixed_states, *keys)]
            label = f"`{name}`" + (f" with `{self_energy}`" if self_energy else "")
            expected.append(f"| {label} | {' | '.join(cells)} |")
    assert re.findall(r"^\| `.*", text, re.MULTILINE) == expected


def test_every_key_is_documented():
    tables, text = [Table], page("job-file.md")
    for table in tables:
        tables += table.__subclasses__()
    keys = {key for table in tables if table is not Job for key in table.model_fields}
    assert len(keys) > 30
    assert {key for key in keys if not re.search(rf"[`.]{key}`", text)} == set()


def test_the_table_of_commands_is_complete():
    listed = [name for row in rows(page("commands.md"), "Command") for name in code(row["Command"])]
    assert sorted(listed) == sorted(command.commands)


@pytest.mark.parametrize("name", command.commands)
def test_the_options_of_a_command_are_described(name):
    shared = {"--output", "--overwrite", "--set", "--exact"}  # The last one is the default.
    assert options(name) - shared <= named_options(page(SECTIONS[name]))


def test_every_option_that_the_manual_names_exists():
    tabled = 0
    for path in sorted((ROOT / "docs").glob("*.md")):
        text = path.read_text(encoding="utf-8")
        for name, rest in re.findall(r"mpinegf ([a-z-]+) ([^`\n]*)", text):
            assert name not in command.commands or named_options(rest) <= options(name), rest
        here = [name for name in SECTIONS if SECTIONS[name] == path.name]
        for cell in re.findall(r"^\| (`--[^|]*)", text if here else "", re.MULTILINE):
            assert named_options(cell) <= set().union(*map(options, here)), cell
            tabled += 1
    assert tabled > 20


@pytest.mark.parametrize(
    ("name", "option"), [("export", "--only"), ("plot", "--show"), ("compare", "--quantity")]
)
def test_a_table_of_choices_is_that_of_the_help(name, option):
    (declared,) = (each for each in command.commands[name].params if option in each.opts)
    _, text = declared.get_help_record(click.Context(command.commands[name]))
    choices = set(re.search(r"ne of (.*?)\.", text)[1].split(", "))
    listed = rows(section("analysis.md", name), f"`{option}`")
    assert {word for row in listed for word in code(row[f"`{option}`"])} == choices

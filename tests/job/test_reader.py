import codecs
import re
import tomllib

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.job import job_from_toml, read_job
from tests.job.support import TEXT, tables

SEEDED = settings(derandomize=True, database=None, deadline=None, max_examples=120)

SAVED_AS = {
    "utf-8 mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 big-endian": codecs.BOM_UTF16_BE + TEXT.encode("utf-16-be"),
    "utf-16 without a mark": TEXT.encode("utf-16-le"),
    "utf-32": TEXT.encode("utf-32"),
    "cp1252": TEXT.encode("cp1252"),
    "mac-roman": TEXT.encode("mac-roman"),
    "shift-jis": ("# 表計算\n" + TEXT).encode("shift-jis", "ignore"),
    "crlf": TEXT.replace("\n", "\r\n").encode(),
    "cr": TEXT.replace("\n", "\r").encode(),
    "upper case": TEXT.upper().encode(),
    "title case": TEXT.title().encode(),
    "lower case": TEXT.lower().encode(),
    "whole numbers": TEXT.replace(".0", "").encode(),
    "real numbers": TEXT.replace("[3, 2]", "[3.0, 2.0]").encode(),
    "quoted numbers": TEXT.replace("1.0", '"1.0"').encode(),
    "hyphens": TEXT.replace("_", "-").encode(),
    "single drive": TEXT.replace("[[drive]]", "[drive]").encode(),
    "pasted": re.sub(r'"(.*)"', r"“\1”", TEXT).replace("-5", "−5").replace(" ", "\u00a0").encode(),
}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("jobs") / "job.toml"


@pytest.mark.parametrize("form", SAVED_AS)
def test_files_as_people_save_them(path, form):
    path.write_bytes(SAVED_AS[form])
    assert read_job(path) == job_from_toml(TEXT)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (TEXT.replace("1.0", "1,5"), "line 7 .*decimal point"),
        (TEXT.replace("1.0", ".5"), "line 7 .*both sides"),
        (TEXT.replace('"gkba"', "gkba"), "line 19 .*quotes"),
        ("potential = [" + "0.5 " * 20 + "]", "line 1 .*commas"),
        (TEXT + "t_end = 3\n", "line 22 .*once"),
        ("a = " + "[" * 100_000, "nested deeper"),
        ("a." * 100_000 + "a = 1", "nested deeper"),
        ('"a".' * 100_000 + "a = 1", "nested deeper"),
        ("a = " + "9" * 5000, "too many digits"),
        (TEXT.replace("1.0", "0x" + "f" * 5000), "interaction.U: .*huge"),
        ("PK\x03\x04", "workbook"),
        ("", "lattice.shape: is missing"),
    ],
    ids=lambda value: value[-12:],
)
def test_bad_files_name_the_cause(path, content, message):
    path.write_text(content, encoding="utf-8")
    with pytest.raises(InputError, match=rf"job\.toml.*{message}"):
        read_job(path)


def test_a_file_beyond_the_limit_is_not_read(path):
    with path.open("wb") as file:
        file.truncate(limits.JOB_BYTES + 1)
    with pytest.raises(InputError, match="larger than the limit"):
        read_job(path)


def test_brackets_and_dots_in_comments_are_not_nesting():
    assert job_from_toml(f"# {'[' * 50} {'a.' * 50}\n{TEXT}") == job_from_toml(TEXT)


def test_missing_file_and_folder(tmp_path):
    for source in (tmp_path / "absent.toml", tmp_path, "a\0b"):
        with pytest.raises(InputError, match="cannot read"):
            read_job(source)


def ends_cleanly(source, overrides=()):
    """Return the job, which must build and survive being saved, or None if it is refused."""
    try:
        job = read_job(source, overrides)
        problem = job.problem()
    except InputError as error:
        assert 0 < len(str(error)) < 3000
        return None
    assert problem.lattice.sites == job.lattice.size
    assert job_from_toml(job.to_toml()) == job
    return job


def is_toml_for(content, expected):
    """Whether the standard library reads some bytes as it reads a text."""
    try:
        return tomllib.loads(content.decode()) == tomllib.loads(expected)
    except ValueError:
        return False


@SEEDED
@given(
    st.lists(
        st.tuples(
            st.integers(0, len(TEXT)),
            st.integers(0, 4),
            st.binary(max_size=3) | st.text("[]{}\"'=.,#\n\\-e019 ", max_size=4).map(str.encode),
        ),
        max_size=3,
    )
)
@example([(2, 1, b"[{")])
def test_damaged_files_end_cleanly(path, edits):
    content = bytearray(TEXT.encode())
    for place, length, replacement in edits:
        content[place : place + length] = replacement
    path.write_bytes(content)
    job = ends_cleanly(path)
    if is_toml_for(content, TEXT):  # Only the comment or the spacing has changed.
        assert job == job_from_toml(TEXT)


KEYS = {
    "lattice": "shape periodic hopping potential bonds positions sites cell flux twist elements "
    "cutoff wannier90",
    "interaction": "U",
    "initial": "state pattern up down particles temperature potential switch_time switch_tau",
    "drive": "kind sites amplitude start stop spin time U frequency center width function",
    "solver": "method self_energy t_end dt damping",
    "output": "every density_matrix two_time",
    "checkpoint": "every",
}
PLACES = st.sampled_from([(table, key) for table, keys in KEYS.items() for key in keys.split()])
PLAIN_NUMBERS = [
    *(("initial", key) for key in ("temperature", "switch_time", "switch_tau")),
    *(("solver", key) for key in ("t_end", "dt", "damping")),
    *(("interaction", "U"), ("output", "every"), ("checkpoint", "every")),
]
NAMES = st.sampled_from(["product", "ground", "neel", "exact", "kbe", "gw", "kick", "quench", "1h"])
VALUES = st.recursive(
    st.integers(0, 4)
    | NAMES
    | st.none()
    | st.booleans()
    | st.integers()
    | st.floats()
    | st.complex_numbers()
    | st.text(max_size=4)
    | st.dates(),
    lambda inner: st.lists(inner, max_size=4) | st.dictionaries(NAMES, inner, max_size=1),
    max_leaves=6,
)


@settings(SEEDED, max_examples=250)
@given(st.booleans(), st.lists(st.tuples(PLACES, VALUES), min_size=1, max_size=2))
def test_any_values_end_cleanly(graph, changes):
    source = tables(drive={"kind": "step", "sites": [0], "amplitude": 1})
    if graph:
        source["lattice"] = {"bonds": [[0, 1], [1, 2], [2, 3]]}
    for (table, key), value in changes:
        source.setdefault(table, {})[key] = value
    job = ends_cleanly(source)
    for (table, key), value in dict(changes).items():
        if job and (table, key) in PLAIN_NUMBERS and type(value) in (int, float):
            assert getattr(getattr(job, table), key) in (value, None)


@SEEDED
@given(st.sampled_from(PLAIN_NUMBERS), st.integers(1, 1000) | st.floats(1e-3, 1e3), st.booleans())
def test_any_sound_number_is_taken_as_given(place, value, overriding):
    (table, key), source = place, tables(initial={"state": "ground"})
    if not overriding:
        source.setdefault(table, {})[key] = value
    job = ends_cleanly(source, [f"{table}.{key}={value!r}"] if overriding else [])
    assert getattr(getattr(job, table), key) == value


@SEEDED
@given(
    PLACES, st.sampled_from(["", "[0]", "[1]", ".x"]), st.text("[]{}\"'=.,#\n-e019 x", max_size=6)
)
@example(("interaction", "U"), "", "-1.9")
def test_any_overrides_end_cleanly(place, index, value):
    job = ends_cleanly(tables(), [f"{'.'.join(place)}{index}={value}"])
    if place == ("interaction", "U") and not index and re.fullmatch(r"-?[19]+(\.\d+)?", value):
        assert float(value) == job.interaction.U

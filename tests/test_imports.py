"""Imports point downwards only, as docs/architecture.md draws them."""

import ast
import tomllib

import pytest

import mpinegf
from tests.support import ROOT

#: From the bottom up. A part may import those of lower floors, and none of its own.
FLOORS = [
    "errors limits units version",
    "paths values",
    "numerics",
    "model parallel",
    "readers solvers twin",
    "job",
    "storage",
    "analysis simulation",
    "checks plotting",
    "cli",
    "__init__ __main__",
]
FLOOR_OF = {part: floor for floor, parts in enumerate(FLOORS) for part in parts.split()}
PACKAGE = ROOT / "mpinegf"


def imported_parts(text, folder):
    """Yield the parts of the package that a module imports anywhere; `__init__` for its root."""
    for node in ast.walk(ast.parse(text)):
        if isinstance(node, ast.Import):
            paths = [each.name.split(".") for each in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = folder[: len(folder) + 1 - node.level] if node.level else ()
            home = [*base, *filter(None, (node.module or "").split("."))]
            paths = [[*home, each.name] for each in node.names]
        else:
            continue
        for package, *inside in paths:
            if package == "mpinegf":
                yield inside[0] if inside and inside[0] in FLOOR_OF else "__init__"


def upward_imports(name, text):
    *folder, _ = name.split("/")
    own = name.split("/")[1].removesuffix(".py")
    others = set(imported_parts(text, folder)) - {own}
    return {part for part in others if FLOOR_OF[part] >= FLOOR_OF[own]}


def test_imports_point_downwards():
    texts = {str(file.relative_to(ROOT)): file.read_text() for file in PACKAGE.rglob("*.py")}
    found = {name: upward_imports(name, text) for name, text in texts.items()}
    assert len(found) > 100
    assert {name: parts for name, parts in found.items() if parts} == {}


@pytest.mark.parametrize(
    ("text", "parts"),
    [
        ("def late():\n from mpinegf.job.table import Table", {"job"}),
        ("from ..parallel import launch", {"parallel"}),
        ("import mpinegf", {"__init__"}),
        ("from mpinegf import limits, run", {"__init__"}),
        ("import mpinegf.numerics.jit\nfrom . import lattice", set()),
    ],
)
def test_an_upward_import_is_found(text, parts):
    assert upward_imports("mpinegf/model/new.py", text) == parts


def test_the_version_is_the_same_everywhere():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    assert project["version"] == mpinegf.__version__
    assert f"\nversion: {mpinegf.__version__}\n" in (ROOT / "CITATION.cff").read_text()

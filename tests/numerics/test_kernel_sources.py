"""Kernels use nothing from outside the sources on which their cache is keyed."""

import ast
from functools import cache

from mpinegf.numerics import kernel_cache
from tests.support import ROOT


@cache
def definitions(file):
    """Map the global names of a module to the statements that bind them."""
    found = {}
    for statement in ast.parse(file.read_text()).body:
        if isinstance(statement, ast.FunctionDef | ast.ClassDef):
            found[statement.name] = statement
            continue
        for node in ast.walk(statement):
            if isinstance(node, ast.Import | ast.ImportFrom):
                found |= {each.asname or each.name.split(".")[0]: node for each in node.names}
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                found[node.id] = statement
    return found


def names_read(node):
    """Yield the names that a statement reads, other than in annotations."""
    if isinstance(node, ast.Name):
        yield node.id
    skipped = getattr(node, "annotation", None), getattr(node, "returns", None)
    for child in ast.iter_child_nodes(node):
        if child not in skipped:
            yield from names_read(child)


def files_behind(file, name, root, seen):
    """Yield the files of the package on which a global name of a module depends."""
    statement = definitions(file).get(name)
    if statement is None or (file, name) in seen:
        return
    seen.add((file, name))
    if isinstance(statement, ast.Import):
        yield from (root for each in statement.names if each.name.startswith("mpinegf"))
    elif isinstance(statement, ast.ImportFrom):
        base = file.parents[statement.level - 1] if statement.level else root
        home = base.joinpath(*(statement.module or "").split("."))
        (original,) = (each.name for each in statement.names if name == (each.asname or each.name))
        candidates = home / f"{original}.py", home.with_suffix(".py"), home / "__init__.py"
        if source := next((each for each in candidates if each.is_file()), None):
            yield source
            for each in definitions(source) if source == candidates[0] else [original]:
                yield from files_behind(source, each, root, seen)
    elif not isinstance(statement, ast.ClassDef):  # Kernels see only the fields of a class.
        for each in names_read(statement):
            yield from files_behind(file, each, root, seen)


def strays(root):
    """Return, for each kernel, the files that it depends on and its cache does not."""
    return {
        (file.name, name): {
            source.name
            for source in files_behind(file, name, root, set())
            if not any(map(source.is_relative_to, kernel_cache.sources_of(file)))
        }
        for file in (root / "mpinegf").rglob("*.py")
        for name, statement in definitions(file).items()
        if "kernel" in names_read(statement) and file.name != "doctor.py"  # It only copies one.
    }


def test_kernels_keep_to_their_sources():
    found = strays(ROOT)
    assert len(found) > 20
    assert not {kernel: files for kernel, files in found.items() if files}


def test_a_stray_is_found(tmp_path, monkeypatch):
    files = {
        "far.py": "SCALE = 2",
        "solvers/one/near.py": "from mpinegf.far import SCALE\nFACTOR = 3 * SCALE",
        "solvers/one/user.py": "from .near import FACTOR\n@kernel\ndef scaled(): return FACTOR",
    }
    (tmp_path / "mpinegf/solvers/one").mkdir(parents=True)
    for name, text in files.items():
        (tmp_path / "mpinegf" / name).write_text(text)
    monkeypatch.setattr(kernel_cache, "_SOLVERS", tmp_path / "mpinegf/solvers")
    assert strays(tmp_path) == {("user.py", "scaled"): {"far.py"}}

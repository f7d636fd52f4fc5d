"""No state of the cache gives old or broken code, or costs more than time."""

import os
import resource
import shutil
import sys
from collections import namedtuple
from importlib import import_module
from pathlib import Path

import numba
import numpy as np
import pytest

from mpinegf.cli import doctor
from mpinegf.numerics import kernel_cache
from tests.launch import run_python
from tests.support import ROOT

HEADER = "from mpinegf.numerics.jit import kernel\n"
DOUBLE = HEADER + "@kernel\ndef double(x): return 2 * x\n@kernel\ndef first(pair): return pair.a[0]"


def test_upgrade_of_a_called_kernel_takes_effect(tmp_path):
    package = tmp_path / "mpinegf"
    shutil.copytree(ROOT / "mpinegf", package, ignore=shutil.ignore_patterns("__pycache__"))

    def install(name, text):
        (package / name).parent.mkdir(parents=True, exist_ok=True)
        (package / name).write_text(HEADER + text)
        os.utime(package / name, (0, 0))  # Neither the time nor the size betrays the change.

    def run():
        script = (
            "from mpinegf.solvers.one.outer.caller import total as one;"
            "from mpinegf.solvers.two.caller import total as two;"
            "print(one(), two(), len(one.stats.cache_hits), len(two.stats.cache_hits))"
        )
        env = {"PYTHONPATH": str(tmp_path), "NUMBA_CACHE_DIR": ""}
        return run_python("-B", "-c", script, cwd=tmp_path, env=env)[0].split()

    shared, own = "from mpinegf.numerics.shared import tens\n", "from ..inner.callee import ones\n"
    install("numerics/shared.py", "@kernel\ndef tens(): return 10")
    install("solvers/one/inner/callee.py", "@kernel\ndef ones(): return 1")
    install(
        "solvers/one/outer/caller.py", shared + own + "@kernel\ndef total(): return tens() + ones()"
    )
    install("solvers/two/caller.py", shared + "@kernel\ndef total(): return tens()")
    assert run() == ["11", "10", "0", "0"]
    install("solvers/one/inner/callee.py", "@kernel\ndef ones(): return 2")
    assert run() == ["12", "10", "0", "1"]
    install("numerics/shared.py", "@kernel\ndef tens(): return 30")
    assert run() == ["32", "30", "0", "0"]
    assert len(list(package.rglob("*.kernel"))) == 4


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Import the module `toy` as a new process would."""
    (tmp_path / "toy.py").write_text(DOUBLE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(numba.config, "CACHE_DIR", "")

    def load():
        sys.modules.pop("toy", None)
        return import_module("toy")

    yield load
    sys.modules.pop("toy", None)


def is_loaded(module):
    """Check the value of a kernel, and tell whether it came from the cache."""
    assert module.double(21) == 42
    return bool(module.double.stats.cache_hits)


def entries(folder):
    return sorted(folder.rglob("*.kernel"))


def flip_machine_code(content):
    middle = content.index(b"\x7fELF") + 100
    return content[:middle] + bytes([content[middle] ^ 0xFF]) + content[middle + 1 :]


@pytest.mark.parametrize(
    "damage", [lambda _: b"", lambda content: content[:-100], flip_machine_code]
)
def test_damaged_entry_is_compiled_again_and_repaired(tmp_path, fresh, damage):
    assert not is_loaded(fresh())
    (entry,) = entries(tmp_path)
    entry.write_bytes(damage(entry.read_bytes()))
    assert not is_loaded(fresh())
    assert is_loaded(fresh())


def test_full_disk_costs_only_time(fresh):
    module, limits = fresh(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        value = module.double(21)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert value == 42
    assert not is_loaded(fresh())
    assert is_loaded(fresh())


def test_unwritable_folders_cost_only_time(tmp_path, fresh, monkeypatch):
    """A file in the place of a folder stops root too, which permissions would not."""
    module = fresh()
    shutil.rmtree(folder := Path(module.double.stats.cache_path))
    folder.touch()
    assert not is_loaded(module)
    for name in ("HOME", "XDG_CACHE_HOME"):
        monkeypatch.setenv(name, str(folder))
    module = fresh()
    assert not is_loaded(module)
    assert module.double.stats.cache_path is None


def test_each_processor_has_its_own_file(tmp_path, fresh, monkeypatch):
    module = fresh()
    assert not is_loaded(module)
    (own,) = entries(tmp_path)
    codegen = module.double.targetctx.codegen()
    triple, name, features = codegen.magic_tuple()
    for other in ((triple, "another", features), (triple, name, f"{features},+another")):
        monkeypatch.setattr(type(codegen), "magic_tuple", lambda _, other=other: other)
        assert not is_loaded(fresh())
    assert len(entries(tmp_path)) == 3
    for entry in set(entries(tmp_path)) - {own}:
        entry.write_bytes(own.read_bytes())
    assert not is_loaded(fresh())


def test_named_tuples_may_change_and_move(tmp_path, fresh, monkeypatch):
    def first(home, fields):
        with monkeypatch.context() as patch:
            patch.setitem(sys.modules, home, module := type(sys)(home))
            module.Pair = namedtuple("Pair", fields, module=home)
            function = fresh().first
            value = function(module.Pair(a=np.ones(1), b=np.zeros(1)))
        return value, bool(function.stats.cache_hits)

    assert first("old_home", "a b") == (1, False)
    assert first("old_home", "a b") == (1, True)
    assert first("old_home", "b a") == (1, False)
    assert first("new_home", "b a") == (1, False)


def test_code_from_before_an_upgrade_is_not_kept(tmp_path, fresh):
    module = fresh()
    (tmp_path / "toy.py").write_text(DOUBLE.replace("2 * x", "3 * x"))
    assert not is_loaded(module)
    assert not entries(tmp_path)


def test_old_entries_are_removed(tmp_path, fresh):
    folder = Path(fresh().double.stats.cache_path)
    for name in ("toy.earlier.double.0", "gone.0.old.0", "other.0.young.0"):
        (folder / f"{name}.kernel").touch()
    os.utime(folder / "gone.0.old.0.kernel", (0, 0))
    assert not is_loaded(fresh())
    assert [entry.name.split(".")[2] for entry in entries(tmp_path)] == ["young", "double"]


@pytest.mark.parametrize("private", ["__init__", "_index_key"])
def test_change_in_numba_turns_the_cache_off(tmp_path, fresh, monkeypatch, private):
    monkeypatch.setattr(kernel_cache.FunctionCache, private, None)
    assert not is_loaded(fresh())
    assert not is_loaded(fresh())
    assert not entries(tmp_path) and not list(tmp_path.rglob("*.nb?"))


def test_doctor_notices_a_cache_that_keeps_nothing(monkeypatch):
    monkeypatch.setattr(kernel_cache.FunctionCache, "_index_key", None)
    assert doctor._numba().startswith("warning: nothing can be kept in")

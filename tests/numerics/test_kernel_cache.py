"""No state of the cache gives old or broken code, or costs more than time."""

import fcntl
import logging
import os
import resource
import shutil
import sys
import time
from collections import namedtuple
from importlib import import_module
from pathlib import Path

import numba
import numpy as np
import pytest

from mpinegf.cli import doctor
from mpinegf.numerics import jit, kernel_cache, linking
from tests.launch import environment, run_python

HEADER = "from mpinegf.numerics.jit import kernel\n"
DOUBLE = HEADER + "@kernel\ndef double(x): return 2 * x\n@kernel\ndef first(pair): return pair.a[0]"


#: Loops that are too long to be copied into their callers, also where LLVM does not unroll them.
LARGE = """
import numpy as np
@kernel
def large(x):
    for i in range(len(x)):
        x[i] *= np.cos(x[i // 3]) + x[i % 5] + x[-i // 2] + x[(i + 1) // (i + 2)]
    for i in range(len(x)):
        x[i] *= np.exp(x[i // 5]) + x[i % 7] + x[-i // 3] + x[(i + 2) // (i + 3)]
    for i in range(len(x)):
        x[i] = np.sin(x[i]) * x[i // 2] * x[-i] * x[i % 3] * x[i // (i + 1)] + {}
    for i in range(len(x)):
        x[i] *= 1 + i
"""


def test_upgrade_of_a_called_kernel_takes_effect(tmp_path):
    """Each run is a new process, which has no symbol but those that it loads."""

    def install(name, text):
        (tmp_path / name).write_text(HEADER + text)
        os.utime(tmp_path / name, (0, 0))  # Neither the time nor the size betrays the change.

    def run():
        script = (
            "from caller import *; print(both(frozen(Box(np.zeros(2)))), small(),"
            "*(len(each.stats.cache_hits) for each in (both, large, small)))"
        )
        return run_python("-B", "-c", script, cwd=tmp_path, env={"NUMBA_CACHE_DIR": ""})[0].split()

    install("callee.py", LARGE.format(1))
    install("shared.py", "@kernel\ndef tens(): return 10")
    install(
        "caller.py",
        "from callee import large, np\nfrom shared import tens\n"
        "from mpinegf.numerics.records import frozen\nfrom collections import namedtuple\n"
        "Box = namedtuple('Box', 'x')\n"
        "@kernel\ndef both(box): large(box.x); return box.x[0] + tens()\n"
        "@kernel\ndef small(): return tens()",
    )
    assert run() == ["11.0", "10", "0", "0", "0"]
    install("callee.py", LARGE.format(2))
    assert run() == ["12.0", "10", "0", "0", "1"]
    install("shared.py", "@kernel\ndef tens(): return 30")
    assert run() == ["32.0", "30", "0", "1", "0"]
    for entry in tmp_path.rglob("callee.large.*.kernel"):
        entry.unlink()
    assert run() == ["32.0", "30", "1", "0", "1"]
    assert run() == ["32.0", "30", "1", "1", "1"]


def test_loading_needs_no_compiled_runtime_and_still_serves_a_new_caller(tmp_path):
    (tmp_path / "toy.py").write_text(
        HEADER + "import numpy as np\n@kernel\ndef ones(n): return np.ones(n)\n"
        "@kernel\ndef total(n): return ones(n).sum()"
    )

    def run(script):
        script = f"from toy import *; from numba.core.runtime import rtsys; print({script})"
        return run_python("-c", script, cwd=tmp_path, env={"NUMBA_CACHE_DIR": ""})[0].split()

    assert run("len(ones(3)), rtsys._init") == ["3", "True"]
    assert run("len(ones(3)), rtsys._init, total(4)") == ["3", "False", "4.0"]


@pytest.fixture
def fresh(tmp_path, monkeypatch):
    """Import the module `toy` as a new process would."""
    (tmp_path / "toy.py").write_text(DOUBLE)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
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


@pytest.mark.parametrize("finishes", [True, False])
def test_kernel_that_another_process_compiles_is_awaited_for_a_while(
    tmp_path, fresh, monkeypatch, finishes
):
    assert not is_loaded(fresh())
    (entry,) = entries(tmp_path)
    entry.rename(aside := tmp_path / "aside")
    with entry.with_suffix(".lock").open("w") as other:
        fcntl.flock(other, fcntl.LOCK_EX)
        if finishes:
            monkeypatch.setattr(time, "sleep", lambda _: (aside.rename(entry), other.close()))
        else:
            monkeypatch.setattr(kernel_cache, "_PATIENCE", 0.1)
        assert is_loaded(fresh()) == finishes
    assert entries(tmp_path) == [entry] and not list(tmp_path.rglob("*.lock"))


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


def test_code_from_before_an_upgrade_is_not_used_after_it(tmp_path, fresh):
    module = fresh()
    (tmp_path / "toy.py").write_text(DOUBLE.replace("2 * x", "3 * x"))
    assert not is_loaded(module)
    assert fresh().double(21) == 63


def test_comments_and_other_code_cost_no_compiling(tmp_path, fresh):
    assert not is_loaded(fresh())
    edited = DOUBLE.replace("double(x): ", 'double(x: int):\n  """Twice."""\n  # Plainly.\n  ')
    (tmp_path / "toy.py").write_text("OTHER = 1\n" + edited.replace("a[0]", "a[OTHER]"))
    assert is_loaded(fresh())


def test_caller_of_a_callee_with_an_outdated_constant_is_not_kept(tmp_path, fresh):
    text = "N = 1\n@kernel\ndef inner(): return N\n@kernel\ndef outer(): return inner()"
    (tmp_path / "toy.py").write_text(HEADER + text)
    module = fresh()
    assert module.inner() == 1
    module.N = 2
    assert module.outer() == 1  # Numba has frozen the constant.
    module = fresh()
    module.N = 2
    assert module.outer() == 2


def test_large_callee_is_called_by_name_and_small_one_is_copied(tmp_path, fresh):
    caller = "\n@kernel\ndef both(x): large(x); return double(x[0])"
    (tmp_path / "toy.py").write_text(DOUBLE + LARGE.format(4) + caller)
    module = fresh()
    assert module.both(np.zeros(2)) == 8
    (compiled,) = module.both.overloads.values()
    assert [callee for callee, _ in linking.callees(compiled).values()] == [module.large]


def test_compiling_is_announced_once_and_loading_is_not(fresh, caplog):
    caplog.set_level(logging.INFO)
    for expected in (1, 0):
        caplog.clear()
        with jit.announce_compiling(logging.getLogger("mpinegf")):
            module = fresh()
            assert (module.double(1), module.double(0.25)) == (2, 0.5)
        assert sum("compiling" in message for message in caplog.messages) == expected


def test_pinned_kernel_refuses_other_types_in_the_tests(fresh):
    double = jit.pinned(fresh().double)
    assert (double(1), double(np.int64(2))) == (2, 4)
    with pytest.raises(TypeError, match=r"double is pinned to .*int64.* called with .*float64"):
        double(0.5)
    assert environment()[jit.CHECK_TYPES]


def test_only_entries_that_have_long_been_unused_are_removed(tmp_path, fresh):
    assert not is_loaded(fresh())
    (used,) = entries(tmp_path)
    unused, other_version = (used.with_name(f"toy.double.{name}.0.kernel") for name in "ab")
    other_version.touch()
    for entry in (used, unused):
        entry.touch()
        os.utime(entry, (0, 0))
    module = fresh()
    assert is_loaded(module)
    kernel_cache._prune.cache_clear()
    module.double(0.5)
    assert used.exists() and other_version.exists() and not unused.exists()


@pytest.mark.parametrize("private", ["__init__", "cache_path"])
def test_change_in_numba_turns_the_cache_off(tmp_path, fresh, monkeypatch, private):
    monkeypatch.setattr(kernel_cache.FunctionCache, private, None)
    assert not is_loaded(fresh())
    assert not is_loaded(fresh())
    assert not entries(tmp_path) and not list(tmp_path.rglob("*.nb?"))


def test_doctor_notices_a_cache_that_keeps_nothing(monkeypatch):
    monkeypatch.setattr(kernel_cache.FunctionCache, "_impl_class", None)
    assert doctor._numba().startswith("warning: nothing can be kept in")

"""A fingerprint changes with all that a kernel reaches, and with nothing else."""

import dis
import re
from importlib import import_module
from types import ModuleType

import pytest
from numba.core.dispatcher import Dispatcher

from mpinegf.numerics import fingerprint as fingerprints
from mpinegf.numerics.fingerprint import fingerprint, instructions
from tests.support import ROOT

FAR = """
SHIFT = 11
UNUSED = 12
"""
NEAR = '''
import math
from typing import NamedTuple
import numpy as np
from numba import types
from numba.extending import intrinsic, models, overload, register_model
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.parts import inlined

SCALE, TABLE, WIDTHS = 2, np.array([1.5, 2.5]), {types.float64: 8}

class Pair(NamedTuple):
    left: float
    right: float = 0.25

    def for_python(self): return 13

class Run(types.Type):
    def __init__(self): super().__init__("run of 16")

@register_model(Run)
class RunModel(models.PrimitiveModel):
    def __init__(self, manager, kind): super().__init__(manager, kind, 17)

def emit(kind): return [WIDTHS[kind] + each for each in range(18)]

@intrinsic
def special(_, x): return Run()(x), lambda *_: emit(x)

def chosen(x): pass

@overload(chosen)
def choose(x): return lambda x: 19

def make(factor):
    return kernel(lambda x: factor * x)

made = make(20)

@inlined
def callee(x, offset=21):
    return SCALE * TABLE[0] + far.SHIFT + math.sin(x) + offset + callee(x)

@kernel
def other(x): return 22

@kernel
def top(x: float):
    """Text."""
    return callee(x) + Pair(left=x).right + special(x) + chosen(x) + made(x)  # Remark.
'''


def of_top(old="", new=""):
    assert old in FAR + NEAR
    far, near = ModuleType("far"), ModuleType("near")
    exec(FAR.replace(old, new), vars(far))
    near.far = far
    exec(NEAR.replace(old, new), vars(near))
    return fingerprint(near.top)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2,", "= 2.0,"),
        ("2.5]", "3.5]"),
        ("float64: 8", "float64: 4"),
        ("left: float", "left: float\n    middle: float"),
        ("0.25", "0.75"),
        *((str(number), "99") for number in (11, 16, 17, 18, 19, 20, 21)),
        ("math.sin", "math.cos"),
        ("import math", "import cmath as math"),
        ("@inlined", "@kernel"),
        ("left=x", "right=x"),
        ("+ offset", "- offset"),
    ],
)
def test_what_a_kernel_reaches_changes_its_fingerprint(old, new):
    assert of_top(old, new) != of_top()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        *((str(number), "99") for number in (12, 13, 22)),
        ("Text.", "Other text."),
        ('"""Text."""', ""),
        ("Remark.", "Other remark."),
        ("x: float", "x: int"),
        ("@kernel", "\n\n@kernel"),
        ("made(x)", "made(\nx\n)"),
    ],
)
def test_nothing_else_changes_it(old, new):
    assert of_top(old, new) == of_top()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("= 2,", "= object(),"),
        ("def emit(kind):", "def emit(kind): import far;"),
        ("factor * x", "top(x)"),
    ],
)
def test_what_cannot_be_followed_is_refused(old, new):
    with pytest.raises(TypeError, match="a kernel depends on"):
        of_top(old, new)


def test_bytecode_is_read_as_python_reads_it():
    names = [f"name{number}" for number in range(300)]
    code = eval(f"lambda: ({' + '.join(names)}).attribute").__code__
    expected = [(each.opcode, each.arg) for each in dis.get_instructions(code)]
    for (operation, argument), wanted in zip(instructions(code), expected, strict=True):
        assert wanted in ((operation, argument), (operation, None))
    assert fingerprints._read(code)[1] == tuple(names)


def test_every_kernel_of_the_package_can_be_cached():
    kernels = set()
    for file in (ROOT / "mpinegf").rglob("*.py"):
        if re.search("numerics.jit|numba", text := file.read_text()):
            # These attach code to a type unseen, unless it is also made a member, as in `records`.
            attaches = re.search(r"@[\w.]*(overload_|lower_|infer_|type_callable)", text)
            assert not attaches or file.name == "records.py", file
            module = import_module(".".join(file.relative_to(ROOT).with_suffix("").parts))
            kernels |= {each for each in vars(module).values() if isinstance(each, Dispatcher)}
    assert len(set(map(fingerprint, kernels))) == len(kernels) > 20

"""A hash of all that the machine code of a kernel depends on, and of nothing else.

It follows the global names of a function through the live objects, so it describes the code that
this process would compile, whatever has since happened to the files. Comments, docstrings,
annotations and line numbers play no part. A value of an unknown kind is an error, never a guess.
"""

import dis
import sys
from collections.abc import Iterator
from enum import Enum
from functools import cache, partial
from hashlib import sha256
from types import CodeType, FunctionType, ModuleType
from typing import Any

import llvmlite
import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import datamodel, pythonapi
from numba.core.dispatcher import Dispatcher
from numba.core.extending import _Intrinsic
from numba.core.typing.templates import builtin_registry

#: What these hold is known by its name and by their versions.
_LIBRARIES = sys.stdlib_module_names | {"llvmlite", "numba", "numpy"}
_VERSIONS = sys.version, llvmlite.__version__, numba.__version__, np.__version__
_PLAIN = (type(None), type(...), int, float, complex, str, bytes, range, slice, np.generic)
_COMMONEST = frozenset({type(None), bool, int, str})
_GLOBAL, _IMPORT = dis.opmap["LOAD_GLOBAL"], dis.opmap["IMPORT_NAME"]
_CONSTANTS = frozenset(dis.hasconst)
#: By name and by class, the kernels that others may call as methods of a frozen record.
METHODS: dict[str, dict[type, Any]] = {}


def fingerprint(value: object, kernels: dict[Any, str] | None = None) -> str:
    """Hash a kernel, Numba types or plain data, with all the code and constants that they reach.

    `kernels` holds hashes that are taken on trust, and gains those of all others that are reached.

    Raises
    ------
    TypeError
        If they reach something whose effect on a kernel cannot be told.
    """
    return _hash([_VERSIONS, _Walk({} if kernels is None else kernels).describe(value)])


def _hash(description: list) -> str:
    return sha256(repr(description).encode()).hexdigest()[:20]


class _Walk:
    """Turns values into nested lists of text and numbers, which are alike in every process."""

    def __init__(self, kernels: dict[Dispatcher, str], callers: tuple = ()) -> None:
        self._kernels, self._callers = kernels, callers
        self._numbers: dict[object, int] = {}

    def describe(self, value: Any) -> Any:
        if type(value) in _COMMONEST:
            return repr(value)
        if isinstance(value, Enum):
            return [type(value).__qualname__, value.name, self.describe(value.value)]
        if isinstance(value, _PLAIN):
            return repr(value)
        if isinstance(value, tuple | list):
            kind = type(value).__name__ if type(value) in (tuple, list) else type(value)
            return [self.describe(each) for each in (kind, *value)]
        if isinstance(value, set | frozenset):
            return sorted(
                repr(_Walk(self._kernels, self._callers).describe(each)) for each in value
            )
        if isinstance(value, dict):
            return self.describe([*value.items()])
        if isinstance(value, np.ndarray) and not value.dtype.hasobject:
            return [repr(value.dtype), value.shape, value.strides, value.tobytes()]
        if isinstance(value, np.dtype | ir.Type | ir.Constant):
            return str(value)
        if isinstance(value, types.Type):
            return _of_type(value)
        if isinstance(value, Dispatcher):
            return self._of_kernel(value)
        if isinstance(value, partial):
            return self.describe([value.func, value.args, value.keywords])
        if name := _library_name(value):
            return name
        # A definition is spelled out once, which also ends a recursion.
        if value in self._numbers:
            return self._numbers[value]
        self._numbers[value] = len(self._numbers)
        return self.describe(_parts_of_definition(value))

    def _of_kernel(self, kernel: Dispatcher) -> str:
        if kernel in self._callers[-1:]:
            return "itself"
        if kernel in self._callers:
            raise TypeError(
                f"a kernel depends on {kernel.py_func.__name__}, which calls it in turn"
            )
        if kernel not in self._kernels:
            walk = _Walk(self._kernels, (*self._callers, kernel))
            parts = [kernel.targetoptions, kernel.locals, kernel.py_func]
            self._kernels[kernel] = _hash(walk.describe(parts))
        return self._kernels[kernel]


def _library_name(value: Any) -> str | None:
    """Name a module, or a function or class that any process finds in a library by that name."""
    if isinstance(value, np.ufunc):
        name = value.__name__
        return name if getattr(np, name, None) is value else None
    if isinstance(value, ModuleType):
        return value.__name__ if value.__name__.partition(".")[0] in _LIBRARIES else None
    home, name = getattr(value, "__module__", None) or "", getattr(value, "__qualname__", "")
    known = home.partition(".")[0] in _LIBRARIES and getattr(sys.modules[home], name, None) is value
    return f"{home}.{name}" if known else None


@cache
def _of_type(kind: Any) -> str:
    """Hash a Numba type. The name of a named tuple's omits its module and its fields."""
    if isinstance(kind, types.Dispatcher):
        raise TypeError(f"a kernel depends on {kind} as an argument, which no file can hold")
    if isinstance(kind, types.BaseTuple):
        return fingerprint([type(kind), getattr(kind, "instance_class", None), *kind.types])
    return fingerprint([type(kind), kind.name])


def _parts_of_definition(value: Any) -> list:
    if isinstance(value, _Intrinsic):
        return [value._prefer_literal, value._defn]
    if isinstance(value, type):
        return _parts_of_class(value)
    if isinstance(value, FunctionType):
        return _parts_of_function(value)
    if hasattr(value, "__wrapped__"):
        return [value.__wrapped__]
    raise TypeError(f"a kernel depends on {value!r}, which has no fingerprint")


def _parts_of_class(owner: type) -> list:
    members = {name: each for name, each in vars(owner).items() if not name.startswith("_abc")}
    parts: list = [owner.__module__, owner.__qualname__]
    if "_fields" in members:  # A kernel cannot call the Python methods of a named tuple.
        kernels = {name: each for name, each in members.items() if isinstance(each, Dispatcher)}
        return [*parts, members["_fields"], members["_field_defaults"], kernels]
    for name, member in members.items():
        if isinstance(member, FunctionType) or not name.startswith("__"):
            parts += [name, member.fget if isinstance(member, property) else member]
    if issubclass(owner, types.Type):
        parts.append(datamodel.default_manager._handlers.get(owner))
        parts += [each.functions.get(owner) for each in (pythonapi._boxers, pythonapi._unboxers)]
    return [*parts, owner.__bases__]


def _parts_of_function(function: FunctionType) -> list:
    digest, global_names, names = _read(function.__code__)
    reached = [function.__globals__.get(name) for name in global_names]
    reached += [cell.cell_contents for cell in function.__closure__ or ()]
    reached += [METHODS[name] for name in names if name in METHODS]
    overloads = [
        (template._overload_func, template._jit_options)
        for target, kind in builtin_registry.globals
        if target is function
        for template in kind.templates
    ]
    return [
        f"{function.__module__}.{function.__qualname__} {digest}",
        [function.__defaults__, function.__kwdefaults__, overloads],
        [_members(each, names) for each in reached],
    ]


def _members(value: Any, names: tuple[str, ...]) -> Any:
    """Replace a module of our own by those of its members that a function may name."""
    if not isinstance(value, ModuleType) or _library_name(value):
        return value
    return {name: _members(vars(value)[name], names) for name in names if name in vars(value)}


@cache
def _read(code: CodeType) -> tuple[str, tuple[str, ...], tuple[str, ...]]:
    """Return a hash of some code, the global names that it reads, and all names in it."""
    layout = code.co_argcount, code.co_kwonlyargcount, code.co_varnames, code.co_freevars
    spelled: list = [layout, code.co_names, code.co_exceptiontable]
    global_names: list[str] = []
    names = list(code.co_names)
    for operation, argument in instructions(code):
        operand = code.co_consts[argument] if operation in _CONSTANTS else argument
        if isinstance(operand, CodeType):
            operand, inner_globals, inner_names = _read(operand)
            global_names += inner_globals
            names += inner_names
        elif isinstance(operand, frozenset):
            operand = sorted(map(repr, operand))
        elif operation == _GLOBAL:
            global_names.append(code.co_names[argument >> 1])
        elif operation == _IMPORT and code.co_names[argument].partition(".")[0] not in _LIBRARIES:
            raise TypeError(f"a kernel depends on an import inside {code.co_name}")
        spelled += operation, operand
    digest = sha256(repr(spelled).encode()).hexdigest()
    return digest, tuple(dict.fromkeys(global_names)), tuple(dict.fromkeys(names))


def instructions(code: CodeType) -> Iterator[tuple[int, int]]:
    """Yield the operations of some code and their arguments, ten times as fast as `dis` does."""
    high = 0
    for operation, low in zip(code.co_code[::2], code.co_code[1::2], strict=True):
        if operation:
            yield operation, high | low
            high = (high | low) << 8 if operation == dis.EXTENDED_ARG else 0

"""Named tuples of arrays that are handed to kernels at almost no cost.

Numba inspects each field of a tuple at every call, passes every word of it from kernel to kernel,
and counts the references to each of its arrays. On a small cluster that takes a third of a time
step, and most of the time of compiling. To a kernel, a frozen record is one address instead.
"""

from collections.abc import Callable, Iterator
from functools import cache
from itertools import count
from typing import Any, NamedTuple, TypeVar, cast
from zlib import crc32

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import lower_getattr_generic
from numba.core.typing.templates import AttributeTemplate, infer_getattr
from numba.extending import NativeValue, models, overload_method, register_model, typeof_impl, unbox

from mpinegf.numerics.fingerprint import METHODS
from mpinegf.numerics.jit import Function
from mpinegf.numerics.parts import INLINED
from mpinegf.numerics.views import borrowed_array

Record = TypeVar("Record", bound=tuple)
_WORD = ir.IntType(64)


def frozen(record: Record) -> Record:
    """Return a stand-in with the same attributes, whose fields can no longer be exchanged.

    It serves for its attributes and as an argument of kernels, but cannot be unpacked. The fields
    may be arrays, integers, floats and tuples of these, frozen or not. What the arrays hold may
    change. The stand-in keeps them alive, so a kernel must not return a view of one to Python.
    """
    fields: Any = record
    words = np.fromiter(_words(record), np.int64)
    kind = _FrozenType(type(record), tuple(map(numba.typeof, record)))
    stand_in = _class_of(kind)(words.ctypes.data)
    vars(stand_in).update(fields._asdict(), _words=words)
    return cast(Record, stand_in)


def method_of(owner: type, name: str) -> Callable[[Function], Function]:
    """Let kernels call a kernel as a method of the frozen records of a class.

    The same lines then serve for such a record inside a kernel, and for an object in Python.
    """

    def register(method: Function) -> Function:
        _methods_named(name)[owner] = method
        return method

    return register


@cache
def _methods_named(name: str) -> dict[type, Callable]:
    methods = METHODS[name] = {}

    @overload_method(_FrozenType, name, jit_options=INLINED, prefer_literal=False)
    def choose(record: Any, *arguments: Any) -> Any:
        method = methods[record.owner]

        def call(record: Any, *arguments: Any) -> Any:
            return method(record, *arguments)

        return call

    return methods


class _StandIn(NamedTuple):
    """The address of the words that describe the fields of a record."""

    address: int


_numbers = count()


@cache
def _class_of(kind: "_FrozenType") -> type:
    """Numba remembers the type of a named tuple by the name of its class, so each gets its own."""

    def refuse(self: Any, name: str, value: Any) -> None:
        raise AttributeError(f"the field {name} is frozen")

    return type(f"_StandIn{next(_numbers)}", (_StandIn,), {"_kind": kind, "__setattr__": refuse})


def _words(value: Any) -> Iterator[int]:
    if isinstance(value, tuple):  # A frozen one has its address as its only field.
        for field in value:
            yield from _words(field)
    elif isinstance(value, np.ndarray):
        yield from (value.ctypes.data, *value.shape, *value.strides)
    elif isinstance(value, float):
        yield int(np.float64(value).view(np.int64))
    else:
        yield value


def _length(kind: Any) -> int:
    """Count the `_words` of a field."""
    if isinstance(kind, types.BaseTuple):
        return sum(map(_length, kind))
    return 1 + 2 * kind.ndim if isinstance(kind, types.Array) else 1


def _spelled(owner: Any, kinds: tuple) -> str:
    """Name a tuple by all that its layout depends on."""
    fields = (
        _spelled(getattr(kind, "instance_class", tuple), kind.types)
        if isinstance(kind, types.BaseTuple)
        else kind.name
        for kind in kinds
    )
    names = " ".join(getattr(owner, "_fields", ()))
    return f"{owner.__module__}.{owner.__qualname__}({names}: {', '.join(fields)})"


class _FrozenType(types.Type):
    """The address of some words, from which a kernel reads a field where it uses it."""

    attached: tuple

    def __init__(self, owner: Any, kinds: tuple) -> None:
        super().__init__(f"frozen {_spelled(owner, kinds)}")
        self.owner, self.fields = owner, dict(zip(owner._fields, kinds, strict=True))

    @property
    def mangling_args(self) -> tuple[str, tuple]:
        """A short name, for the symbols of kernels."""
        return f"{self.owner.__name__}_{crc32(self.name.encode()):x}", ()

    def field(self, context: Any, builder: Any, words: Any, name: str) -> Any:
        """Emit a field. Nothing counts the references to its arrays."""
        earlier = list(self.fields.values())[: list(self.fields).index(name)]
        positions = count(sum(map(_length, earlier)))

        def read() -> Any:
            word = builder.load(builder.gep(words, [_WORD(next(positions))]))
            word.set_metadata("invariant.load", builder.module.add_metadata([]))
            return word

        def rebuild(kind: Any) -> Any:
            if isinstance(kind, _FrozenType):
                return builder.inttoptr(read(), words.type)
            if isinstance(kind, types.BaseTuple):
                return context.make_tuple(builder, kind, [rebuild(each) for each in kind])
            if isinstance(kind, types.Float):
                return builder.bitcast(read(), ir.DoubleType())
            if not isinstance(kind, types.Array):
                return context.cast(builder, read(), types.int64, kind)
            data = builder.inttoptr(read(), cgutils.voidptr_t)
            shape, strides = ([read() for _ in range(kind.ndim)] for _ in range(2))
            return borrowed_array(context, builder, kind, data, shape, strides)

        return rebuild(self.fields[name])


@register_model(_FrozenType)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _FrozenType) -> None:
        super().__init__(manager, kind, _WORD.as_pointer())


@infer_getattr
class _Fields(AttributeTemplate):
    key = _FrozenType

    def generic_resolve(self, kind: _FrozenType, name: str) -> Any:
        return kind.fields.get(name)


@lower_getattr_generic(_FrozenType)
def _emit_field(context: Any, builder: Any, kind: _FrozenType, words: Any, name: str) -> Any:
    return kind.field(context, builder, words, name)


_FrozenType.attached = _Fields, _emit_field  # A fingerprint follows the members of a type.
typeof_impl.register(_StandIn, lambda stand_in, _: stand_in._kind)


@unbox(_FrozenType)
def _unbox(kind: _FrozenType, stand_in: Any, call: Any) -> NativeValue:
    address = call.pyapi.long_as_voidptr(call.pyapi.tuple_getitem(stand_in, 0))
    return NativeValue(call.builder.bitcast(address, _WORD.as_pointer()), cgutils.false_bit)

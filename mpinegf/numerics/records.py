"""Named tuples of arrays that are handed to kernels at almost no cost.

At every call Numba inspects each field of a tuple and gives each array a reference count, which
every view of it then has to change. On a small cluster that takes a third of a time step.
"""

from collections.abc import Iterator
from functools import cache
from itertools import count
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import NativeValue, models, register_model, typeof_impl, unbox

Record = TypeVar("Record", bound=tuple)


def frozen(record: Record) -> Record:
    """Return a stand-in with the same attributes, whose fields can no longer be exchanged.

    It serves for its attributes and as an argument of kernels, but cannot be unpacked. The fields
    may be arrays, integers, floats and tuples of these, frozen or not. What the arrays hold may
    change. The stand-in keeps them alive, so a kernel must not return a view of one to Python.
    """
    fields: Any = record
    words = np.fromiter(_words(record), np.int64)
    kind = _FrozenType([numba.typeof(field) for field in record], type(record))
    stand_in = _class_of(kind)(words.ctypes.data)
    vars(stand_in).update(fields._asdict(), _words=words)
    return cast(Record, stand_in)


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
    if isinstance(value, _StandIn):
        yield from vars(value)["_words"]
    elif isinstance(value, tuple):
        for field in value:
            yield from _words(field)
    elif isinstance(value, np.ndarray):
        yield from (value.ctypes.data, value.itemsize, *value.shape, *value.strides)
    elif isinstance(value, float):
        yield int(np.float64(value).view(np.int64))
    else:
        yield value


class _FrozenType(types.NamedTuple):
    """To a kernel it is the named tuple, and only its way of getting there differs."""

    def __init__(self, fields: list[Any], owner: type) -> None:
        super().__init__(fields, owner)
        self.name: str = f"frozen {self.name}"


register_model(_FrozenType)(models.TupleModel)
typeof_impl.register(_StandIn, lambda stand_in, _: stand_in._kind)


@unbox(_FrozenType)
def _unbox(kind: _FrozenType, stand_in: Any, call: Any) -> NativeValue:
    """Rebuild the fields from their words, as arrays that nothing counts references to."""
    context, builder, word = call.context, call.builder, ir.IntType(64)
    address = call.pyapi.tuple_getitem(stand_in, 0)
    words = builder.bitcast(call.pyapi.long_as_voidptr(address), word.as_pointer())
    position = -1

    def read() -> Any:
        nonlocal position
        position += 1
        return builder.load(builder.gep(words, [word(position)]))

    def rebuild(field: Any) -> Any:
        if isinstance(field, types.BaseTuple):
            return context.make_tuple(builder, field, [rebuild(each) for each in field])
        if isinstance(field, types.Float):
            return builder.bitcast(read(), ir.DoubleType())
        if not isinstance(field, types.Array):
            return context.cast(builder, read(), types.int64, field)
        array = context.make_array(field)(context, builder)
        data, itemsize = builder.inttoptr(read(), array.data.type), read()
        shape, strides = ([read() for _ in range(field.ndim)] for _ in range(2))
        context.populate_array(
            array, data=data, shape=shape, strides=strides, itemsize=itemsize, meminfo=None
        )
        return array._getvalue()

    return NativeValue(rebuild(kind), is_error=cgutils.false_bit)

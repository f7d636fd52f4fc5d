"""Views of arrays, inside kernels.

Numba's `reshape`, `view` and `fill` handle every case and word every error, and so take long to
compile. These check nothing but types. A view is borrowed: it does not keep its array alive.
"""

from functools import reduce
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

_WORD = ir.IntType(64)


def borrowed_array(
    context: Any, builder: Any, kind: Any, data: Any, shape: list, strides: list
) -> Any:
    """Emit the array of a type at an address."""
    array = context.get_value_type(kind)(None)
    position = context.data_model_manager[kind].get_field_position
    fields = {
        "nitems": reduce(builder.mul, shape, _WORD(1)),
        "itemsize": _WORD(_bytes(context, kind.dtype)),
        "data": builder.bitcast(data, array.type.elements[position("data")]),
        "shape": cgutils.pack_array(builder, shape, _WORD),
        "strides": cgutils.pack_array(builder, strides, _WORD),
    }
    for name, value in fields.items():
        array = builder.insert_value(array, value, position(name))
    return array


def _bytes(context: Any, dtype: Any) -> int:
    return context.get_abi_sizeof(context.get_data_type(dtype))


@intrinsic
def real_rows(_: Any, array: Any) -> Any:
    """View a contiguous array as a real matrix with the same first axis and precision."""
    if array.layout != "C":
        return None
    real = getattr(array.dtype, "underlying_float", array.dtype)
    matrix = types.Array(real, 2, "C")

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source, size = context.make_array(array)(context, builder, arguments[0]), real.bitwidth // 8
        rows, *others = cgutils.unpack_tuple(builder, source.shape)
        width = reduce(builder.mul, others, _WORD(array.dtype.bitwidth // real.bitwidth))
        strides = [builder.mul(width, _WORD(size)), _WORD(size)]
        return borrowed_array(context, builder, matrix, source.data, [rows, width], strides)

    return matrix(array), emit


@intrinsic
def matrix_at(_: Any, values: Any, start: Any, rows: Any, columns: Any, stride: Any) -> Any:
    """View the matrix whose element (i, j) is values[start + i stride + j]."""
    if (values.ndim, values.layout) != (1, "C"):
        return None
    matrix = types.Array(values.dtype, 2, "A")

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = context.make_array(values)(context, builder, arguments[0])
        first, *shape, step = arguments[1:]
        size = _WORD(_bytes(context, values.dtype))
        data, strides = builder.gep(source.data, [first]), [builder.mul(step, size), size]
        return borrowed_array(context, builder, matrix, data, shape, strides)

    return matrix(values, *[types.intp] * 4), emit


@intrinsic
def span(_: Any, array: Any, first: Any, stop: Any) -> Any:
    """View array[first:stop], where 0 <= first <= stop, and first is within the array."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        length, *others = cgutils.unpack_tuple(builder, source.shape)
        strides, (start, end) = cgutils.unpack_tuple(builder, source.strides), arguments[1:]
        end = builder.select(builder.icmp_signed("<", end, length), end, length)
        data = builder.bitcast(source.data, cgutils.voidptr_t)
        data = builder.gep(data, [builder.mul(start, strides[0])])
        shape = [builder.sub(end, start), *others]
        return borrowed_array(context, builder, array, data, shape, strides)

    return None if array.layout == "F" else (array(array, types.intp, types.intp), emit)


@intrinsic
def strided(_: Any, array: Any) -> Any:
    """Forget that an array is contiguous, so that one compiled form of a kernel serves all."""
    anyhow = array.copy(layout="A")

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        source = context.make_array(array)(context, builder, arguments[0])
        shape, strides = (cgutils.unpack_tuple(builder, x) for x in (source.shape, source.strides))
        return borrowed_array(context, builder, anyhow, source.data, shape, strides)

    return anyhow(array), emit


@intrinsic
def clear(_: Any, array: Any) -> Any:
    """Fill a contiguous array with zeros."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        target = context.make_array(array)(context, builder, arguments[0])
        cgutils.memset(builder, target.data, builder.mul(target.nitems, target.itemsize), 0)

    return (types.void(array), emit) if array.layout == "C" else None

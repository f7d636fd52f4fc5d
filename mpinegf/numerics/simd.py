"""Runs of 16 real or complex numbers that a kernel keeps in SIMD registers.

A *line* is a shorter run, of the 8 real numbers in a cache line.

Numba vectorises simple loops only. It cannot keep a sum over a sparse row in registers, or
transpose a tile with shuffles. LLVM maps these operations to whatever the processor has.
Arrays are C-contiguous matrices of one precision, and indices are not checked.
"""

import itertools
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

#: The numbers in a run.
WIDTH = 16

#: The real numbers in a cache line, and in the widest registers.
_LINE = 8

_INT = ir.IntType(32)
_DOUBLES = ir.VectorType(ir.DoubleType(), _LINE)
_INDEX = types.intp
_CONTRACT = ("contract",)


class _Run(types.Type):
    """The Numba type of a run. Real and imaginary parts alternate, as they do in memory."""

    def __init__(self, dtype: Any, width: int = WIDTH) -> None:
        super().__init__(f"mpinegf_run({dtype}, {width})")
        self.parts, self.width = 1 + isinstance(dtype, types.Complex), width
        self.reals = self.parts * width
        self.real = ir.DoubleType() if dtype.bitwidth == 64 * self.parts else ir.FloatType()
        self.vector = ir.VectorType(self.real, self.reals)


@register_model(_Run)
class _RunModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Run) -> None:
        super().__init__(manager, kind, kind.vector)


def _pointer(
    context: Any, builder: Any, kind: Any, place: Any, vector: Any, down: int = 0, right: int = 0
) -> Any:
    """Point at a type of vector, `down` and `right` of the place (array, row, column)."""
    array, row, column = place
    matrix = context.make_array(kind)(context, builder, array)
    width = builder.extract_value(matrix.shape, 1)
    first = builder.gep(matrix.data, [builder.add(builder.mul(row, width), column)])
    shift = builder.add(builder.mul(width, width.type(down)), width.type(right))
    return builder.bitcast(builder.gep(first, [shift]), vector.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.VectorType(_INT, len(lanes))(lanes))


def pick(builder: Any, vector: Any, lanes: list[int]) -> Any:
    """Emit the vector that holds some lanes of another, in any order."""
    return _shuffle(builder, vector, vector, lanes)


def repeated(builder: Any, value: Any, count: int) -> Any:
    """Emit the vector that holds a number in each of its lanes."""
    single = builder.insert_element(ir.VectorType(value.type, 1)(None), value, _INT(0))
    return pick(builder, single, [0] * count)


def fused(builder: Any, total: Any, first: Any, second: Any) -> Any:
    """Emit total + first × second."""
    return builder.fadd(total, builder.fmul(first, second, flags=_CONTRACT), flags=_CONTRACT)


def swap_parts(builder: Any, vector: Any) -> Any:
    """Emit the vector with real and imaginary parts exchanged."""
    return pick(builder, vector, [lane ^ 1 for lane in range(vector.type.count)])


def fetch(builder: Any, pointer: Any) -> None:
    """Emit a request to bring a line into the cache. Any address is harmless."""
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, _INT, _INT, _INT])
    function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    for_reading, level_two, data = _INT(0), _INT(2), _INT(1)
    address = builder.bitcast(pointer, cgutils.voidptr_t)
    builder.call(function, [address, for_reading, level_two, data])


def _fold(builder: Any, vector: Any, count: int) -> Any:
    """Add up the halves of a vector until `count` lanes are left."""
    while (half := vector.type.count // 2) >= count:
        halves = (pick(builder, vector, [*range(start, start + half)]) for start in (0, half))
        vector = builder.fadd(*halves, flags=_CONTRACT)
    return vector


@intrinsic
def zero(_: Any, array: Any) -> Any:
    """Return a run of zeros of the type of an array."""
    run = _Run(array.dtype)
    return run(array), lambda *_: run.vector(None)


@intrinsic
def zero_line(_: Any) -> Any:
    """Return a line of zeros."""
    return _Run(types.float64, _LINE)(), lambda *_: _DOUBLES(None)


@intrinsic
def load(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Return the run that starts at array[row, column]."""
    return _loading(array, _Run(array.dtype))


@intrinsic
def load_line(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Return the line that starts at array[row, column]."""
    return _loading(array, _Run(types.float64, _LINE))


def _loading(array: Any, run: _Run) -> Any:
    def emit(context: Any, builder: Any, _: Any, place: Any) -> Any:
        return builder.load(_pointer(context, builder, array, place, run.vector), align=8)

    return run(array, _INDEX, _INDEX), emit


@intrinsic
def store(_: Any, array: Any, row: Any, column: Any, run: Any) -> Any:
    """Write a run from array[row, column] on."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        *place, values = arguments
        builder.store(values, _pointer(context, builder, array, place, values.type), align=8)

    return types.void(array, _INDEX, _INDEX, _Run(array.dtype, run.width)), emit


@intrinsic
def prefetch(_: Any, array: Any, row: Any, column: Any) -> Any:
    """Ask for a run to be brought into the cache. It may lie outside the array."""

    def emit(context: Any, builder: Any, _: Any, place: Any) -> None:
        for right in range(0, WIDTH, 64 * _LINE // array.dtype.bitwidth):
            fetch(builder, _pointer(context, builder, array, place, _DOUBLES, 0, right))

    return types.void(array, _INDEX, _INDEX), emit


@intrinsic
def add_product(_: Any, total: Any, factor: Any, run: Any) -> Any:
    """Return total + factor × run. The factor is a number, or a run."""
    lanes = range(total.reals)

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        def repeat(vector: Any) -> Any:
            count = vector.type.count
            return pick(builder, vector, [lane * count // len(lanes) for lane in lanes])

        def pairs(first: Any, second: Any) -> Any:
            pair = builder.insert_element(ir.VectorType(total.real, 2)(None), first, _INT(0))
            pair = builder.insert_element(pair, second, _INT(1))
            return pick(builder, pair, [lane % 2 for lane in lanes])

        result, value, operand = arguments
        if isinstance(factor, _Run) and factor.parts == 1:
            return fused(builder, result, repeat(value), operand)
        if isinstance(factor, _Run):
            real = pick(builder, value, [lane & ~1 for lane in lanes])
            crossed = [(lane | 1) + len(lanes) * (lane % 2) for lane in lanes]
            rotation = _shuffle(builder, builder.fneg(value), value, crossed)
            result = fused(builder, result, real, operand)
            return fused(builder, result, rotation, swap_parts(builder, operand))
        if isinstance(factor, types.Float):
            return fused(builder, result, pairs(value, value), operand)
        real, imaginary = cgutils.unpack_tuple(builder, value, 2)
        if run.parts == 1:
            return fused(builder, result, pairs(real, imaginary), repeat(operand))
        result = fused(builder, result, pairs(real, real), operand)
        rotation = pairs(builder.fneg(imaginary), imaginary)
        return fused(builder, result, rotation, swap_parts(builder, operand))

    return total(total, factor, run), emit


@intrinsic
def product(_: Any, factor: Any, line: Any) -> Any:
    """Return factor × line. The factor is a real number, or a line."""

    def emit(_: Any, builder: Any, __: Any, arguments: Any) -> Any:
        value, operand = arguments
        if not isinstance(factor, _Run):
            value = repeated(builder, value, _LINE)
        return builder.fmul(value, operand, flags=_CONTRACT)

    return line(factor, line), emit


@intrinsic
def overlap(_: Any, bra: Any, ket: Any) -> Any:
    """Return Σ conj(bra) × ket, for complex runs."""

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> Any:
        left, right = arguments
        straight, crossed = (
            _fold(builder, builder.fmul(factor, right, flags=_CONTRACT), _LINE)
            for factor in (left, swap_parts(builder, left))
        )
        # The real part is the sum of all of `straight`, the imaginary odd minus even `crossed`.
        mixed = [lane + _LINE * (lane % 2) for lane in range(_LINE)]
        first = _shuffle(builder, straight, crossed, mixed)
        second = _shuffle(builder, straight, crossed, [lane ^ 1 for lane in mixed])
        signs = first.type([1.0, -1.0] * (_LINE // 2))
        total = _fold(builder, fused(builder, first, signs, second), 2)
        if bra.real != ir.DoubleType():
            total = builder.fpext(total, ir.VectorType(ir.DoubleType(), 2))
        result = context.make_complex(builder, types.complex128)
        result.real, result.imag = (builder.extract_element(total, _INT(part)) for part in (0, 1))
        return result._getvalue()

    return types.complex128(bra, ket), emit


@intrinsic
def transpose(
    _: Any, source: Any, row: Any, column: Any, target: Any, to_row: Any, to_column: Any
) -> Any:
    """Write the transpose of a 16 × 16 tile of `source` into another tile of `target`.

    The numbers must take 8 or 16 bytes.
    """
    parts = source.dtype.bitwidth // 64
    side = _LINE // parts

    def emit(context: Any, builder: Any, _: Any, arguments: Any) -> None:
        def line(kind: Any, place: Any, down: int, right: int) -> Any:
            return _pointer(context, builder, kind, place, _DOUBLES, down, right)

        for top, left in itertools.product(range(0, WIDTH, side), repeat=2):
            pointers = [line(source, arguments[:3], top + k, left) for k in range(side)]
            lines = _transposed(builder, [builder.load(each, align=8) for each in pointers], parts)
            for k, values in enumerate(lines):
                builder.store(values, line(target, arguments[3:], left + k, top), align=8)

    return types.void(source, _INDEX, _INDEX, target, _INDEX, _INDEX), emit


def _transposed(builder: Any, lines: list[Any], parts: int) -> list[Any]:
    """Transpose a square of lines, by exchanging the off-diagonal halves of ever larger blocks."""
    for size in (1, 2, 4)[parts - 1 :]:
        upper = [_LINE + lane - size if lane & size else lane for lane in range(_LINE)]
        lower = [lane + size for lane in upper]
        bit = size // parts
        lines = [
            _shuffle(builder, lines[k & ~bit], lines[k | bit], lower if k & bit else upper)
            for k in range(len(lines))
        ]
    return lines

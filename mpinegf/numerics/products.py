"""Matrix products whose result has short rows.

BLAS first copies its operands into a layout of its own. For a result that is a few dozen numbers
wide, the copy takes about as long as the arithmetic. Here the operands are read where they lie,
and a small *patch* of the result is summed in vector registers.
"""

from typing import Any

import numba
import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpinegf.numerics.blas import ADJOINT, PLAIN, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.parts import inlined
from mpinegf.numerics.simd import fetch, fused, repeated, swap_parts
from mpinegf.numerics.views import strided


def _registers() -> tuple[int, int]:
    """Return the bytes in a vector register of Numba's processor, and how many it has."""
    features = numba.config.CPU_FEATURES
    if features is None:
        features = binding.get_host_cpu_features().flatten()
    for feature, registers in (("+avx512f", (64, 32)), ("+avx", (32, 16)), ("+neon", (16, 32))):
        if feature in features.split(","):
            return registers
    return 16, 16


_VECTOR_BYTES, _REGISTERS = _registers()
#: The sums of a patch take three quarters of the registers: this many rows of three vectors.
#: A complex row has two sums, for the real and for the imaginary part of the left factor.
_PATCH_ROWS = _REGISTERS // 4
#: The left factor is taken in squares of this side, which stay in the cache.
SQUARE = 144
#: For rows of the result that are longer than this, BLAS is faster.
WIDEST = 100


@inlined
def product(
    alpha: float, a: np.ndarray, op_a: np.int64, b: np.ndarray, beta: float, out: np.ndarray
) -> None:
    """Set out = alpha op_a(a) b + beta out inside a kernel, with matrices as `gemm` takes."""
    _product(alpha, strided(a), op_a, strided(b), beta, strided(out))


@kernel
def _product(
    alpha: float, a: np.ndarray, op_a: np.int64, b: np.ndarray, beta: float, out: np.ndarray
) -> None:
    lanes = _VECTOR_BYTES // out.itemsize
    if not (len(b) and lanes <= out.shape[1] <= WIDEST):
        gemm(alpha, a, op_a, b, PLAIN, beta, out)
        return
    left, sign = a if op_a == PLAIN else a.T, -1.0 if op_a == ADJOINT else 1.0
    height = _PATCH_ROWS // 2 if np.iscomplexobj(out) else _PATCH_ROWS
    vectors = -(-out.shape[1] // lanes)
    for top in range(0, len(out), SQUARE):
        for first in range(0, len(b), SQUARE):
            factors, inner = (alpha, sign, 1.0 if first else beta), min(SQUARE, len(b) - first)
            done = 0
            while done < vectors:
                # The last vector may overlap the one before it, so the two share a patch.
                width = 2 if vectors - done == 4 else min(3, vectors - done)
                for row in range(top, min(top + SQUARE, len(out)), height):
                    place = row, done * lanes, first, inner
                    if width == 3:
                        _patch(3, factors, left, b, out, place)
                    elif width == 2:
                        _patch(2, factors, left, b, out, place)
                    else:
                        _patch(1, factors, left, b, out, place)
                done += width


@intrinsic(prefer_literal=True)
def _patch(_: Any, width: Any, factors: Any, a: Any, b: Any, out: Any, place: Any) -> Any:
    """Compute a patch of `width` vectors.

    `factors` are alpha, the sign of the imaginary part of a, and beta. `place` is the first row
    and column, and the start and the length of the sum. Rows and vectors that would stick out of
    the matrix are moved back inside, where they write the same values a second time.
    """
    if not isinstance(width, types.IntegerLiteral):
        return None
    return types.void(width, factors, a, b, out, place), _emit_patch


def _emit_patch(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    dtype = signature.args[4].dtype
    parts = 2 if isinstance(dtype, types.Complex) else 1
    number = ir.FloatType() if dtype == types.float32 else ir.DoubleType()
    lanes = 8 * _VECTOR_BYTES // dtype.bitwidth
    vector = ir.VectorType(number, lanes * parts)
    a, b, out = (
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (2, 3, 4)
    )
    top, left, first, inner = cgutils.unpack_tuple(builder, arguments[5])
    height, width = cgutils.unpack_tuple(builder, out.shape)

    def inside(start: Any, offset: int, stop: Any, extent: int) -> Any:
        index, last = builder.add(start, start.type(offset)), builder.sub(stop, stop.type(extent))
        return builder.select(builder.icmp_signed("<", index, last), index, last)

    def at(array: Any, row: Any, column: Any, kind: Any) -> Any:
        down, across = cgutils.unpack_tuple(builder, array.strides)
        across = across if array is a else across.type(dtype.bitwidth // 8)
        offset = builder.add(builder.mul(row, down), builder.mul(column, across))
        start = builder.bitcast(array.data, cgutils.voidptr_t)
        return builder.bitcast(builder.gep(start, [offset]), kind.as_pointer())

    rows = [inside(top, row, height, 1) for row in range(_PATCH_ROWS // parts)]
    *offsets, last = range(0, signature.args[0].literal_value * lanes, lanes)
    columns = [builder.add(left, left.type(offset)) for offset in offsets]
    columns.append(inside(left, last, width, lanes))
    sums = {
        (row, column): [cgutils.alloca_once_value(builder, vector(None)) for _ in range(parts)]
        for row in rows
        for column in columns
    }
    for place in sums:  # The patch comes in from memory while it is summed.
        fetch(builder, at(out, *place, number))
    with cgutils.for_range(builder, builder.add(first, inner), start=first) as loop:
        right = [builder.load(at(b, loop.index, column, vector), align=4) for column in columns]
        # While a square is read, the next one in its rows comes in from memory, row by row.
        ahead = builder.add(top, builder.and_(loop.index, top.type(len(rows) - 1)))
        fetch(builder, builder.gep(at(a, ahead, loop.index, number), [top.type(SQUARE)]))
        for row in rows:
            for part in range(parts):
                element = builder.gep(at(a, row, loop.index, number), [top.type(part)])
                factor = repeated(builder, builder.load(element), vector.count)
                for column, values in zip(columns, right, strict=True):
                    total = sums[row, column][part]
                    builder.store(fused(builder, builder.load(total), factor, values), total)

    scalars = cgutils.unpack_tuple(builder, arguments[1])
    alpha, sign, beta = (
        repeated(builder, builder.fptrunc(each, number), vector.count) for each in scalars
    )
    for total, *imaginary in sums.values():
        value = builder.load(total)
        if imaginary:
            turn = builder.fmul(sign, vector([-1.0, 1.0] * lanes))
            value = fused(builder, value, turn, swap_parts(builder, builder.load(imaginary[0])))
        builder.store(builder.fmul(alpha, value), total)
    # All of the patch is read before any of it is written, and not at all if beta is 0.
    with builder.if_then(builder.fcmp_unordered("!=", scalars[2], scalars[2].type(0))):
        for place, (total, *_) in sums.items():
            old = builder.load(at(out, *place, vector), align=4)
            builder.store(fused(builder, builder.load(total), beta, old), total)
    for place, (total, *_) in sums.items():
        builder.store(builder.load(total), at(out, *place, vector), align=4)

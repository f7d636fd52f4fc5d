"""The elementwise product of short complex rows, written out in vector instructions.

The compiler vectorises such a loop too, but tests on every entry whether the rows overlap,
and for rows of a few dozen numbers that takes longer than the arithmetic.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpinegf.numerics.simd import fused, pick, repeated, swap_parts

#: Complex numbers to a vector. LLVM splits a vector that is wider than the processor's.
LANES = 4


@intrinsic(prefer_literal=True)
def row_product(_: Any, scale: Any, x: Any, y: Any, out: Any, rows: Any, add: Any) -> Any:
    """Set out[k] = scale x[i] y[j] inside a kernel, or add that if the constant `add` is True.

    `rows` is (i, j, k), and `scale` is real. The three are complex matrices of either precision,
    with contiguous rows at least as long as those of `out`. The arithmetic is in double precision.
    """
    if not isinstance(add, types.BooleanLiteral):
        return None
    return types.void(types.float64, x, y, out, types.UniTuple(types.intp, 3), add), _emit_loops


def _emit_loops(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit a loop over whole vectors, and one over the numbers that are left."""
    starts = []
    for position, row in enumerate(cgutils.unpack_tuple(builder, arguments[4]), 1):
        kind = signature.args[position]
        matrix = context.make_array(kind)(context, builder, arguments[position])
        starts.append(cgutils.get_item_pointer(context, builder, kind, matrix, [row, row.type(0)]))
    numbers = [
        ir.FloatType() if kind.dtype == types.complex64 else ir.DoubleType()
        for kind in signature.args[1:4]
    ]
    length = builder.extract_value(matrix.shape, 1)
    whole = builder.and_(length, length.type(-LANES))
    for start, stop, lanes in ((length.type(0), whole, LANES), (whole, length, 1)):
        doubles, scale = ir.VectorType(ir.DoubleType(), 2 * lanes), arguments[0]
        stored = [ir.VectorType(number, 2 * lanes) for number in numbers]
        with cgutils.for_range_slice(builder, start, stop, length.type(lanes)) as (index, _):
            places = [
                builder.bitcast(builder.gep(first, [index]), kind.as_pointer())
                for first, kind in zip(starts, stored, strict=True)
            ]
            x, y, old = (builder.fpext(builder.load(each, align=4), doubles) for each in places)
            value = builder.fmul(repeated(builder, scale, 2 * lanes), _multiply(builder, x, y))
            if signature.args[5].literal_value:
                value = builder.fadd(old, value)
            builder.store(builder.fptrunc(value, stored[2]), places[2], align=4)


def _multiply(builder: Any, x: Any, y: Any) -> Any:
    """Multiply two vectors in which real and imaginary parts alternate."""
    lanes = range(x.type.count)
    real = pick(builder, x, [lane & ~1 for lane in lanes])
    imaginary = pick(builder, x, [lane | 1 for lane in lanes])
    turned = builder.fmul(imaginary, x.type([-1.0, 1.0] * (len(lanes) // 2)))
    return fused(builder, builder.fmul(real, y), turned, swap_parts(builder, y))

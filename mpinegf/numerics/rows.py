"""The elementwise product of short complex rows, written out in vector instructions.

The compiler vectorises such a loop too, but tests on every entry whether the rows overlap,
and for rows of a few dozen numbers that takes longer than the arithmetic.
"""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpinegf.numerics.simd import pick

#: Complex numbers to a vector. LLVM splits a vector that is wider than the processor's.
LANES = 4


@intrinsic(prefer_literal=True)
def row_product(_: Any, scale: Any, x: Any, y: Any, out: Any, add: Any) -> Any:
    """Set out = scale x y inside a kernel, or add that to out if the constant `add` is True.

    The three are contiguous complex128 rows, at least as long as `out`. If it is only set,
    `out` may be complex64.
    """
    row = types.Array(types.complex128, 1, "C")
    if not isinstance(add, types.BooleanLiteral):
        return None
    return types.void(types.complex128, row, row, row.copy(dtype=out.dtype), add), _emit_loops


def _emit_loops(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit a loop over whole vectors, and one over the numbers that are left."""
    scale = cgutils.unpack_tuple(builder, arguments[0], 2)
    rows = [
        context.make_array(signature.args[i])(context, builder, arguments[i]) for i in (1, 2, 3)
    ]
    length = builder.extract_value(rows[2].shape, 0)
    single = signature.args[3].dtype == types.complex64
    whole = builder.and_(length, length.type(-LANES))
    for start, stop, lanes in ((length.type(0), whole, LANES), (whole, length, 1)):
        vector = ir.VectorType(ir.DoubleType(), 2 * lanes)
        stored = ir.VectorType(ir.FloatType(), 2 * lanes) if single else vector
        pair = ir.VectorType(ir.DoubleType(), 2)(None)
        for index, part in enumerate(scale):
            pair = builder.insert_element(pair, part, ir.IntType(32)(index))
        factor = pick(builder, pair, [0, 1] * lanes)
        with cgutils.for_range_slice(builder, start, stop, length.type(lanes)) as (index, _):
            x, y, out = (
                builder.bitcast(builder.gep(row.data, [index]), kind.as_pointer())
                for row, kind in zip(rows, (vector, vector, stored), strict=True)
            )
            value = _multiply(builder, builder.load(x, align=8), builder.load(y, align=8))
            value = _multiply(builder, factor, value)
            if signature.args[4].literal_value:
                value = builder.fadd(builder.load(out, align=8), value)
            builder.store(builder.fptrunc(value, stored) if single else value, out, align=8)


def _multiply(builder: Any, x: Any, y: Any) -> Any:
    """Multiply two vectors in which real and imaginary parts alternate."""
    lanes, flags = range(x.type.count), ["contract"]
    real = pick(builder, x, [lane & ~1 for lane in lanes])
    imaginary = pick(builder, x, [lane | 1 for lane in lanes])
    swapped = pick(builder, y, [lane ^ 1 for lane in lanes])
    turned = builder.fmul(imaginary, x.type([-1.0, 1.0] * (len(lanes) // 2)))
    return builder.fadd(
        builder.fmul(real, y, flags=flags), builder.fmul(turned, swapped, flags=flags), flags=flags
    )

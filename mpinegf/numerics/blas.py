"""Matrix products that accumulate in place and take strided views, which `np.dot` does not."""

import ctypes
import re
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mpinegf.errors import MpinegfError
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.scipy_blas import cython_blas

#: What a product does to an operand first. For an `int`, Numba would compile a callee per value.
PLAIN, TRANSPOSED, ADJOINT = (np.int64(ord(letter)) for letter in "NTC")

_ROUTINES = {types.float32: "sgemm", types.float64: "dgemm", types.complex128: "zgemm"}
#: How the C signature of a matrix product starts, with the integers of 32 or of 64 bits.
_KNOWN_SIGNATURE = rb"void \(char \*, char \*, (int|long|long long|\w*int(32|64)\w*|\w*blas_int) \*"


def routine_address(name: str) -> int:
    """Return the address of a matrix product in SciPy's BLAS."""
    capsule = ctypes.py_object(cython_blas().__pyx_capi__[name])
    label = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)
    pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)
    signature = label(("PyCapsule_GetName", ctypes.pythonapi))(capsule)
    if not re.match(_KNOWN_SIGNATURE, signature):
        raise MpinegfError(
            f"SciPy's {name} has a signature that mpinegf cannot call, {signature.decode()}; "
            "upgrade mpinegf, or install SciPy from its wheel"
        )
    return pointer(("PyCapsule_GetPointer", ctypes.pythonapi))(capsule, signature)


# Kernels refer to the routines by name. An address could not be kept in Numba's cache.
for _routine in _ROUTINES.values():
    binding.add_symbol(f"mpinegf_{_routine}", routine_address(_routine))


@intrinsic
def gemm(_: Any, alpha: Any, a: Any, op_a: Any, b: Any, op_b: Any, beta: Any, out: Any) -> Any:
    """Set out = alpha op_a(a) op_b(b) + beta out, inside a kernel.

    The three matrices are all float32, all float64 or all complex128, with contiguous rows.
    As everywhere in a kernel, shapes are not checked.
    """
    if any(matrix.ndim != 2 or matrix.dtype != out.dtype for matrix in (a, b, out)):
        return None
    scalar = out.dtype
    return types.void(scalar, a, types.uint8, b, types.uint8, scalar, out), _call_blas


def _call_blas(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
    """Emit the Fortran call for `gemm`; row-major a b is column-major b a.

    SciPy can be built for integers of 32 or of 64 bits. Sizes are passed as 64 bits, which serves
    both: Numba's processors are little-endian, so the low half comes first.
    """
    alpha, _, op_a, _, op_b, beta, _ = arguments
    a, b, out = (
        context.make_array(signature.args[index])(context, builder, arguments[index])
        for index in (1, 3, 6)
    )
    address = ir.IntType(8).as_pointer()

    def reference(value: Any) -> Any:
        return builder.bitcast(cgutils.alloca_once_value(builder, value), address)

    def matrix(array: Any) -> list[Any]:
        # The row stride of a matrix with a single row, or none, is arbitrary.
        stride = builder.sdiv(builder.extract_value(array.strides, 0), array.itemsize)
        for least in (builder.extract_value(array.shape, 1), stride.type(1)):
            stride = builder.select(builder.icmp_signed("<", stride, least), least, stride)
        return [builder.bitcast(array.data, address), reference(stride)]

    rows, columns = cgutils.unpack_tuple(builder, out.shape)
    a_rows, a_columns = cgutils.unpack_tuple(builder, a.shape)
    inner = builder.select(
        builder.icmp_unsigned("==", op_a, op_a.type(int(PLAIN))), a_columns, a_rows
    )
    values = [reference(value) for value in (op_b, op_a, columns, rows, inner, alpha)]
    values += [*matrix(b), *matrix(a), reference(beta), *matrix(out)]
    routine = cgutils.get_or_insert_function(
        builder.module,
        ir.FunctionType(ir.VoidType(), [address] * len(values)),
        f"mpinegf_{_ROUTINES[signature.args[0]]}",
    )
    builder.call(routine, values)


@kernel
def multiply(
    alpha: complex,
    a: np.ndarray,
    op_a: np.int64,
    b: np.ndarray,
    op_b: np.int64,
    beta: complex,
    out: np.ndarray,
) -> None:
    """Call `gemm` from Python."""
    gemm(alpha, a, op_a, b, op_b, beta, out)

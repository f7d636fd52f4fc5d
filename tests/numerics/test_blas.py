import ctypes

import numba
import numpy as np
import pytest
from llvmlite import binding

from mpinegf.errors import MpinegfError
from mpinegf.numerics import blas
from mpinegf.numerics.blas import ADJOINT, PLAIN, TRANSPOSED, multiply

OPERATIONS = {PLAIN: lambda x: x, TRANSPOSED: lambda x: x.T, ADJOINT: lambda x: x.conj().T}


@pytest.mark.parametrize("unit", [1.0, 1 + 1j])
@pytest.mark.parametrize("op_a", OPERATIONS)
@pytest.mark.parametrize("op_b", OPERATIONS)
@pytest.mark.parametrize(("rows", "inner", "columns"), [(3, 4, 5), (1, 1, 2), (2, 0, 3), (0, 2, 2)])
def test_product_of_strided_views(unit, op_a, op_b, rows, inner, columns):
    rng = np.random.default_rng(1)

    def view(shape, op=PLAIN):
        height, width = shape if op == PLAIN else shape[::-1]
        return (unit ** rng.normal(size=(9, 9)) * rng.normal(size=(9, 9)))[:height, :width]

    a, b, out = view((rows, inner), op_a), view((inner, columns), op_b), view((rows, columns))
    expected = 0.5 * unit * OPERATIONS[op_a](a) @ OPERATIONS[op_b](b) + 2 * out
    multiply(0.5 * unit, a, op_a, b, op_b, 2.0, out)
    np.testing.assert_allclose(out, expected, atol=1e-13)


def test_blas_with_64_bit_integers_reads_the_right_sizes(monkeypatch):
    sizes = []

    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 13)
    def wide_product(*arguments):
        sizes.extend(arguments[index][0] for index in (2, 3, 4, 7, 9, 12))

    binding.add_symbol("mpinegf_wide", ctypes.cast(wide_product, ctypes.c_void_p).value)
    monkeypatch.setitem(blas._ROUTINES, numba.float64, "wide")
    rows = 2**33  # With no stride, they take no memory.
    a, out = (np.lib.stride_tricks.as_strided(np.ones(n), (rows, n), (0, 8)) for n in (4, 5))
    numba.njit(multiply.py_func)(1.0, a, PLAIN, np.ones((4, 5)), PLAIN, 0.0, out)
    assert sizes == [5, rows, 4, 5, 4, 5]


def test_signature_of_the_blas_is_checked(monkeypatch):
    def address(integer):
        name = f"void (char *, char *, {integer} *, {integer} *)".encode()
        make = ctypes.PYFUNCTYPE(
            ctypes.py_object, ctypes.c_void_p, ctypes.c_char_p, ctypes.c_void_p
        )
        capsule = make(("PyCapsule_New", ctypes.pythonapi))(1234, name, None)
        with monkeypatch.context() as patch:
            patch.setitem(blas.cython_blas().__pyx_capi__, "dgemm", capsule)
            return blas.routine_address("dgemm")

    for integer in ("int", "int64_t", "__pyx_t_5scipy_6linalg_11cython_blas_blas_int"):
        assert address(integer) == 1234
    with pytest.raises(MpinegfError, match=r"dgemm .*short \*.*wheel"):
        address("short")

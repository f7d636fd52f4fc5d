import os
import subprocess
import sys

import numpy as np
import pytest

from mpinegf.numerics.blas import ADJOINT, PLAIN, TRANSPOSED
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.products import SQUARE, WIDEST, product

OPERATIONS = {PLAIN: lambda x: x, TRANSPOSED: lambda x: x.T, ADJOINT: lambda x: x.conj().T}


@kernel
def multiply(alpha, a, op, b, beta, out):
    product(alpha, a, op, b, beta, out)


def check_products(dtype):
    """Try every width, and check that nothing beside the result is touched."""
    rng, unit = np.random.default_rng(0), 1j if dtype == "complex128" else 0

    def room(rows, columns):
        values = rng.normal(size=(2, rows + 2, columns + 2))
        return (values[0] + unit * values[1]).astype(dtype)

    for width in range(1, WIDEST + 3):
        rows, inner = (int(rng.choice([0, 1, 3, 8, 21, SQUARE + 5])) for _ in range(2))
        op, beta = rng.choice(list(OPERATIONS)), rng.choice([0.0, 1.0, -0.5])
        a = room(*((rows, inner) if op == PLAIN else (inner, rows)))[1:-1, 1:-1]
        b, out = room(inner, width)[1:-1, 1:-1], room(rows, width)
        expected = out.copy()
        expected[1:-1, 1:-1] = 0.7 * OPERATIONS[op](a) @ b + beta * out[1:-1, 1:-1]
        if beta == 0:
            out[1:-1, 1:-1] = np.nan
        multiply(0.7, a, op, b, beta, out[1:-1, 1:-1])
        np.testing.assert_allclose(out, expected, rtol=0, atol=500 * np.finfo(dtype).eps)


@pytest.mark.parametrize("dtype", ["float32", "float64", "complex128"])
def test_product_of_strided_views(dtype):
    check_products(dtype)


def test_product_with_the_narrowest_vectors():
    script = "from tests.numerics.test_products import check_products; check_products('complex128')"
    generic = os.environ | {"NUMBA_CPU_NAME": "generic", "NUMBA_CPU_FEATURES": ""}
    subprocess.run([sys.executable, "-c", script], env=generic, check=True)

import numpy as np
import pytest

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

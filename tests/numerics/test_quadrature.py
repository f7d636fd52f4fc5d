import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from mpinegf.numerics.quadrature import integration_weights, interpolation_weights


def test_textbook_adams_weights():
    np.testing.assert_allclose(24 * integration_weights(4, 3, 4), [-9, 37, -59, 55])
    np.testing.assert_allclose(24 * integration_weights(4, 2, 3), [1, -5, 19, 9])


@settings(derandomize=True, deadline=None, max_examples=40)
@given(st.integers(2, 11), st.floats(0, 1), st.floats(0, 1))
def test_polynomials_are_exact(nodes, start, stop):
    polynomial = np.polynomial.Chebyshev(np.ones(nodes), domain=(0, nodes - 1))
    values, primitive = polynomial(np.arange(nodes)), polynomial.integ()
    start, stop = start * (nodes - 1), stop * (nodes - 1)
    integral = integration_weights(nodes, start, stop) @ values
    assert abs(integral - primitive(stop) + primitive(start)) < 1e-11
    assert abs(interpolation_weights(nodes, stop) @ values - polynomial(stop)) < 1e-11

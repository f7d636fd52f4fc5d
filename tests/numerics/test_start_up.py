"""The shortcuts that make a run start quickly leave the libraries whole."""

from tests.launch import run_python

PRODUCT = """
import sys
import numpy as np
from mpinegf.numerics.blas import PLAIN, multiply

out = np.zeros((2, 2))
multiply(1.0, np.eye(2), PLAIN, np.ones((2, 2)), PLAIN, 0.0, out)
print(out.sum(), sum(multiply.stats.cache_hits.values()), "scipy.linalg" in sys.modules)
"""
AFTERWARDS = """
import numba, scipy.linalg.cython_blas

print("dgemm" in scipy.linalg.cython_blas.__pyx_capi__, numba.njit(lambda x: x @ x)(out).sum())
"""


def test_a_cached_kernel_loads_alone_and_the_libraries_work_afterwards(tmp_path):
    run_python("-c", PRODUCT, cwd=tmp_path)
    output, _ = run_python("-c", PRODUCT + AFTERWARDS, cwd=tmp_path)
    assert output.split() == ["4.0", "1", "False", "True", "8.0"]

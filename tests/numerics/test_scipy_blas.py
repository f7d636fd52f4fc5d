from tests.launch import run_python

SCRIPT = """
import sys
from mpinegf.numerics.scipy_blas import cython_blas
routines = cython_blas().__pyx_capi__
assert "scipy.linalg" not in sys.modules
import scipy.linalg
assert scipy.linalg.cython_blas.__pyx_capi__["dgemm"] is routines["dgemm"]
print(*scipy.linalg.eigvalsh([[0, 1], [1, 0]]).round(12))
"""


def test_blas_loads_alone_and_leaves_scipy_whole(tmp_path):
    assert run_python("-c", SCRIPT, cwd=tmp_path)[0].split() == ["-1.0", "1.0"]

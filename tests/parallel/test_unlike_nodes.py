"""Ranks whose processors round differently, as on a cluster with two kinds of node."""

import platform
import subprocess
import sys

import numpy as np
import pytest

import mpinegf
from tests.jobs import write_job
from tests.launch import TIMEOUT, environment, run_python

OLD_PROCESSOR = {"OPENBLAS_CORETYPE": "Sandybridge"}
PRODUCT = """
import numpy as np
from scipy.linalg.blas import dgemm
print(dgemm(1.0, *np.random.default_rng(0).random((2, 8, 8))).tobytes().hex())
"""


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it names an x86 processor")
def test_the_gkba_outlasts_unlike_rounding(tmp_path):
    products = (run_python("-c", PRODUCT, cwd=tmp_path, env=env) for env in ({}, OLD_PROCESSOR))
    if len({output for output, _ in products}) == 1:
        pytest.skip("this BLAS rounds alike for both processors")
    job = write_job(tmp_path, "lattice.shape=8", "solver.t_end=800", "output.every=10")
    command = [sys.executable, "-m", "mpinegf", "run", job, "-o", tmp_path / "run.h5"]
    old = ["env", *map("=".join, OLD_PROCESSOR.items())]
    both = ["mpiexec", "-n", "1", *command, ":", "-n", "1", *old, *command]
    subprocess.run(both, env=environment(), stdin=subprocess.DEVNULL, check=True, timeout=TIMEOUT)
    result = mpinegf.load(tmp_path / "run.h5")
    assert result.time[-1] == 800 and result.provenance["ranks"] == "2"
    assert np.abs(result.energy_drift).max() < 1e-5 and np.abs(result.particle_drift).max() < 1e-6

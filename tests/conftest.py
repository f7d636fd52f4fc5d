import gc
import os
from importlib import import_module
from pathlib import Path

import pytest

# Pinned kernels check their arguments, also in the processes that the tests start.
os.environ["MPINEGF_CHECK_TYPES"] = "1"
# The jobs of the tests are small, and yet are meant to be shared out.
os.environ["MPINEGF_ALL_RANKS"] = "1"


def pytest_collection_finish():
    """Keep the garbage collector off the modules and the tests, which it would visit for long."""
    gc.freeze()
    gc.set_threshold(50_000)


@pytest.fixture(params=["alone", pytest.param("world", marks=pytest.mark.mpi)])
def comm(request):
    """Run a test once on one rank, and once on all ranks of the MPI tests."""
    from mpi4py import MPI

    return MPI.COMM_SELF if request.param == "alone" else MPI.COMM_WORLD


@pytest.fixture
def folder(comm, tmp_path):
    """An empty folder that is the same on all ranks of `comm`."""
    return comm.bcast(tmp_path)


@pytest.fixture
def tool(monkeypatch):
    """A function that imports a module of tools/."""
    monkeypatch.syspath_prepend(Path(__file__).parent.parent / "tools")
    return import_module

"""No solver hands MPI an array that is larger than a slab, and slabs change no result."""

import numpy as np
import pytest
from mpi4py import MPI

from mpinegf.parallel import collectives
from mpinegf.simulation.planning import Plan
from mpinegf.solvers import METHODS
from tests.jobs import small_job

SLAB = 256


class Narrow(MPI.Intracomm):
    """A communicator whose counts overflow at `SLAB` bytes, as real ones do at 2 GB."""

    def __getattribute__(self, name):
        method = super().__getattribute__(name)
        if name not in ("Allreduce", "Bcast", "Allgatherv", "Reduce", "Reduce_scatter"):
            return method

        def checked(*arguments, **options):
            buffers = (each[0] if isinstance(each, tuple) else each for each in arguments[:2])
            assert all(getattr(each, "nbytes", 0) <= SLAB for each in buffers), name
            return method(*arguments, **options)

        return checked


@pytest.fixture
def narrow(comm, monkeypatch):
    monkeypatch.setattr(collectives, "SLAB_BYTES", SLAB)
    return Narrow(comm)


@pytest.mark.parametrize("width", [1, 37])
def test_each_collective_gives_the_right_values(narrow, width):
    whole, rank, size = np.arange(2 * width).reshape(2, width) * (1 + 2j), narrow.rank, narrow.size
    rows = np.array([len(each) for each in np.array_split(whole, size)])
    own, factor = np.array_split(whole, size)[rank], size * (size + 1) / 2
    assert np.array_equal(collectives.add_up(narrow, (rank + 1) * whole), factor * whole)
    assert np.array_equal(collectives.scatter_sum(narrow, (rank + 1) * whole, rows), factor * own)
    collectives.broadcast(narrow, found := (rank + 1) * whole, size - 1)
    assert np.array_equal(found, size * whole)
    collectives.gather_rows(narrow, own, found, rows)
    assert np.array_equal(found, whole)


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["ensemble", "exact", "kbe", "rdm"])
def test_a_solver_keeps_to_slabs(method, monkeypatch):
    changes = [f"solver.method={method}", "solver.t_end=0.25", "output.density_matrix=true"]
    changes += ["output.correlations=true"] * (method != "kbe")
    changes += ["solver.samples=20"] * (method == "ensemble")
    plan = Plan.of(small_job(*changes, initial={"state": "free"}), MPI.COMM_WORLD.size)
    monkeypatch.setattr(collectives, "SLAB_BYTES", SLAB)
    states = []
    for comm in MPI.COMM_SELF, Narrow(MPI.COMM_WORLD):
        solver = METHODS[method].load()(plan.setup, comm)
        solver.start()
        solver.reach(plan.setup.grid.last)
        states.append(solver.measure())
    for alone, shared in zip(*states, strict=True):
        assert alone is shared is None or np.abs(alone - shared).max() < 1e-11

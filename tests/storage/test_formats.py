"""The files of every released format, as tools/keep_formats.py wrote them, still serve."""

import shutil
from operator import attrgetter

import numpy as np
import pytest
from mpi4py import MPI

import mpinegf
from tests.support import ROOT
from tools.keep_formats import CASES, HISTORY, arrays_of, history_kept

FOLDERS = sorted((ROOT / "tests" / "storage").glob("format-*"))
FILES = [path for each in FOLDERS for path in sorted(each.glob("*.h5"))]
CHECKPOINTS = [path for path in FILES if path.name.endswith(".checkpoint.h5")]
RESULTS = [path for path in FILES if path not in CHECKPOINTS]


def label(path):
    return f"{path.parent.name}/{path.name.split('.')[0]}"


def stored_arrays(path):
    with np.load(path.with_name(f"{path.name.split('.')[0]}.unbroken.npz")) as stored:
        return dict(stored)


def assert_holds(result, arrays, first_format=False):
    """Compare a result with arrays by name. The first format had another drift if driven."""
    rounding = 1e-6 if result.job.solver.precision == "mixed" else 1e-10
    for name, expected in arrays.items():
        found = attrgetter(name)(result)
        assert found.shape == expected.shape, name
        if name == "cloud_width":  # The root of a variance near 0 magnifies its rounding.
            found, expected = found**2, expected**2
        if (
            name == "energy_drift"
            and first_format
            and (result.job.drive or result.job.solver.damping)
        ):
            assert (np.abs(found) < 1e-4).all()
        else:
            np.testing.assert_allclose(found, expected, 0, rounding, equal_nan=False, err_msg=name)


def assert_resumes(checkpoint, comm, folder):
    results = checkpoint.with_name(checkpoint.name.replace(".checkpoint", ""))
    if comm.rank == 0:
        for path in {checkpoint, results} & set(FILES):
            shutil.copy(path, folder)
    comm.barrier()
    stored = stored_arrays(checkpoint)
    resumed = mpinegf.resume(folder / results.name, t_end=stored["time"][-1], comm=comm)
    assert resumed.finished
    first_format = checkpoint.parent == FOLDERS[0]
    assert_holds(resumed, stored, first_format)
    assert_holds(mpinegf.load(folder / results.name), stored, first_format)
    assert_holds(resumed, arrays_of(mpinegf.run(resumed.job, comm=MPI.COMM_SELF)), first_format)


def test_newest_format_has_every_case():
    assert {f"{name}.checkpoint.h5" for name in CASES} <= {p.name for p in FOLDERS[-1].iterdir()}


@pytest.mark.parametrize("path", RESULTS, ids=label)
def test_results_open_whole(path):
    result, stored = mpinegf.load(path), stored_arrays(path)
    rows = len(result.time)
    assert (rows == 0) == ("switching" in path.name)
    assert result.status in ("stopped", "finished") and all(result.provenance.values())
    for name in stored.keys() - {"bonds", "positions"}:
        stored[name] = stored[name][:rows, :rows] if "two_time" in name else stored[name][:rows]
    assert_holds(result, stored, path.parent == FOLDERS[0])


@pytest.mark.parametrize("checkpoint", CHECKPOINTS, ids=label)
def test_checkpoints_resume_to_the_unbroken_run(checkpoint, comm, folder):
    assert_resumes(checkpoint, comm, folder)


@pytest.mark.parametrize("checkpoint", [p for p in CHECKPOINTS if HISTORY in p.name], ids=label)
def test_histories_resume_without_being_folded(checkpoint, comm, folder):
    with history_kept():
        assert_resumes(checkpoint, comm, folder)

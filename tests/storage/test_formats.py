"""The files of every released format, as tools/keep_formats.py wrote them, still serve.

Commit ee11e77, the release of format 2, wrote all of format-2. Earlier commits wrote
format-2-gkba-state-2, in which the state of the GKBA still has its version 2.
format-2-release-0.3 holds the states that came later.
"""

import shutil
from operator import attrgetter

import numpy as np
import pytest
from mpi4py import MPI

import mpinegf
from mpinegf.storage.checkpoint import read_header
from tests.support import ROOT
from tools.keep_formats import CASES, HISTORY, arrays_of, history_kept, tilt

FOLDERS = sorted((ROOT / "tests" / "storage").glob("format-*"))
FILES = [path for each in FOLDERS for path in sorted(each.glob("*.h5"))]
CHECKPOINTS = [path for path in FILES if path.name.endswith(".checkpoint.h5")]
RESULTS = [path for path in FILES if path not in CHECKPOINTS]
NEWEST = max((ROOT / "tests" / "storage").glob("format-?"))


def case_name(path):
    return path.name.split(".")[0]


def label(path):
    return f"{path.parent.name}/{case_name(path)}"


def one_of_each_layout(checkpoints):
    """Choose a checkpoint for each version of a state and each set of arrays in it."""
    chosen = {}
    for path in checkpoints:
        header = read_header(path)
        arrays = frozenset(
            (name, entry["type"], len(entry["shape"]))
            for name, entry in header["arrays"].items()
            if name.startswith("solver/")
        )
        chosen.setdefault((header["metadata"]["state_version"], arrays), path)
    return list(chosen.values())


def stored_arrays(path):
    with np.load(path.with_name(f"{case_name(path)}.unbroken.npz")) as stored:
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
    if "python" in checkpoint.name:
        job = CASES[case_name(checkpoint)].job()
        resumed = mpinegf.run(job, folder / results.name, resume=True, comm=comm)
    else:
        resumed = mpinegf.resume(folder / results.name, t_end=stored["time"][-1], comm=comm)
    assert resumed.finished
    first_format = checkpoint.parent == FOLDERS[0]
    assert_holds(resumed, stored, first_format)
    assert_holds(mpinegf.load(folder / results.name), stored, first_format)
    return resumed


def test_newest_format_has_every_case():
    kept = [*NEWEST.iterdir(), *NEWEST.parent.glob(f"{NEWEST.name}-release-*/*")]
    assert {f"{name}.checkpoint.h5" for name in CASES} <= {path.name for path in kept}


@pytest.mark.parametrize("path", RESULTS, ids=label)
def test_results_open_whole(path):
    result, stored = mpinegf.load(path), stored_arrays(path)
    rows = len(result.time)
    assert (rows == 0) == ("switching" in path.name)
    assert result.status in ("stopped", "finished") and all(result.provenance.values())
    for name in {"probe.occupied", "probe.empty"} & stored.keys():
        found, (ended, _) = attrgetter(name)(result), stored.pop(name)
        np.testing.assert_allclose(found, [ended, np.nan * ended], rtol=0, atol=1e-10)
    for name in stored.keys() - {"bonds", "positions"}:
        stored[name] = stored[name][:rows, :rows] if "two_time" in name else stored[name][:rows]
    assert_holds(result, stored, path.parent == FOLDERS[0])


@pytest.mark.parametrize("checkpoint", CHECKPOINTS, ids=label)
def test_checkpoints_resume_to_the_unbroken_run(checkpoint, tmp_path):
    resumed = assert_resumes(checkpoint, MPI.COMM_SELF, tmp_path)
    if checkpoint.parent == NEWEST:
        assert_holds(resumed, arrays_of(mpinegf.run(resumed.job)))


@pytest.mark.mpi
def test_every_layout_resumes_on_all_ranks(tmp_path):
    world = MPI.COMM_WORLD
    for index, checkpoint in enumerate(one_of_each_layout(CHECKPOINTS)):
        (folder := world.bcast(tmp_path) / str(index)).mkdir(exist_ok=True)
        assert_resumes(checkpoint, world, folder)


@pytest.mark.parametrize("checkpoint", [p for p in CHECKPOINTS if "python" in p.name], ids=label)
def test_kept_values_show_that_a_python_drive_has_changed(checkpoint, tmp_path):
    case = CASES[case_name(checkpoint)]
    weaker = {"drive": [{"kind": "custom", "function": lambda time: 0.99 * tilt(time)}]}
    shutil.copy(checkpoint, tmp_path / "run.checkpoint.h5")
    job = case._replace(tables=case.tables | weaker).job()
    with pytest.raises(mpinegf.InputError, match=r"drive\[0\]\.function"):
        mpinegf.run(job, tmp_path / "run.h5", resume=True)


@pytest.mark.parametrize("checkpoint", [p for p in CHECKPOINTS if HISTORY in p.name], ids=label)
def test_histories_resume_without_being_folded(checkpoint, tmp_path):
    with history_kept():
        assert_resumes(checkpoint, MPI.COMM_SELF, tmp_path)


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["format-1/gkba-history-unequal", "format-2/gkba-history-mirror"])
def test_histories_resume_on_all_ranks(name, tmp_path):
    world = MPI.COMM_WORLD
    with history_kept():
        assert_resumes(NEWEST.parent / f"{name}.checkpoint.h5", world, world.bcast(tmp_path))

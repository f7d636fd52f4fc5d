import h5py
import numpy as np
import pytest
import xarray

import mpinegf
from tests.jobs import ONE_STEP, assert_same, small_job

TWO_TIME = ("solver.method=kbe", "output.two_time=true", "output.density_matrix=true")


def test_file_holds_what_the_run_returns(comm, folder):
    job = small_job(*TWO_TIME, "solver.t_end=1")
    returned = mpinegf.run(job, folder / "run.h5", comm=comm)
    loaded, in_memory = mpinegf.load(folder / "run.h5"), mpinegf.run(job, comm=comm)
    for result in (loaded, in_memory):
        assert_same(result, returned)
        equal_times = np.einsum("ttsij->tsij", result.two_time.lesser)
        np.testing.assert_allclose(equal_times, 1j * returned.density_matrix, atol=1e-12)
        np.testing.assert_array_equal(result.two_time.greater, returned.two_time.greater)
    assert loaded.finished and loaded.job.to_toml() == job.to_toml()
    assert loaded.provenance["ranks"] == str(comm.size) and in_memory.path is None


def test_xarray_opens_the_file_beside_other_readers_and_the_writer(tmp_path):
    path = tmp_path / "run.h5"
    mpinegf.run(small_job(*TWO_TIME, "solver.t_end=1"), path)
    with xarray.open_datatree(path, engine="h5netcdf") as tree:
        before = mpinegf.load(path)
        assert len(mpinegf.resume(path, t_end=1.5).time) == 7
        assert tree["density"].sel(time=0.5, spin=0, site=1) == before.density[2, 0, 1]
        assert tree["energy/total"].sel(time=1.0) == before.energy.total[-1]
        assert tree["density_matrix"].dims == ("time", "spin", "site", "site2")
        assert tree["two_time/lesser"].dims == ("time", "time2", "spin", "site", "site2")
    with pytest.raises(mpinegf.InputError, match="has changed"):
        _ = before.two_time.lesser


def test_run_without_rows_or_bonds_is_readable(tmp_path):
    job = small_job(lattice={"shape": [1]}, initial={"state": "ground"})
    mpinegf.run(job, tmp_path / "run.h5", max_walltime=ONE_STEP)
    result = mpinegf.load(tmp_path / "run.h5")
    assert result.bond_current.shape == (0, 2, 0) and "before t = 0" in repr(result)
    with xarray.open_dataset(tmp_path / "run.h5", engine="h5netcdf") as dataset:
        assert dataset["density"].shape == (0, 2, 1)


def test_other_files_are_refused_by_name(tmp_path):
    mpinegf.run(small_job(), tmp_path / "run.h5")
    with h5py.File(tmp_path / "run.h5", "r+") as file:
        file.attrs["format_version"] += 1
    for name, message in {
        "run.h5": "newer",
        "run.checkpoint.h5": "it is an mpinegf checkpoint",
        "absent.h5": "No such file",
    }.items():
        with pytest.raises(mpinegf.InputError, match=f"{name}.*{message}"):
            mpinegf.load(tmp_path / name)

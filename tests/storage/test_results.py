import re

import h5py
import numpy as np
import pytest
import xarray

import mpinegf
from mpinegf.model.grid import TimeGrid
from mpinegf.model.observables import DATASETS
from tests.jobs import ONE_STEP, assert_same, small_job
from tests.support import ROOT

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


@pytest.mark.parametrize("identified", [True, False])
def test_two_time_functions_never_come_from_another_run(tmp_path, identified):
    def run(amplitude):
        drive = {"kind": "custom", "function": lambda t: amplitude * np.sin(t) * np.diag([1, 0])}
        job = small_job(
            *TWO_TIME, "solver.t_end=0.25", "solver.dt=0.025", "lattice.shape=2", drive=[drive]
        )
        result = mpinegf.run(job, tmp_path / "run.h5", overwrite=True)
        if identified:
            return result
        with h5py.File(result.path, "r+") as file:
            del file.attrs["run_id"]
        return mpinegf.load(result.path)

    first, second = run(0.5), run(2.0)
    assert second.two_time.lesser[1, 1, 0, 0, 0].imag == pytest.approx(second.density[1, 0, 0])
    with pytest.raises(mpinegf.InputError, match="has changed"):
        _ = first.two_time.lesser


def test_output_times_are_decimals_also_in_the_rows_of_an_older_checkpoint(tmp_path, monkeypatch):
    job = small_job("output.every=0.1", "solver.t_end=0.4", "lattice.shape=2")
    with monkeypatch.context() as patch:
        patch.setattr(TimeGrid, "output_times", lambda grid, nodes: grid.time(nodes))
        assert 0.3 not in mpinegf.run(job, tmp_path / "run.h5").time
    mpinegf.resume(tmp_path / "run.h5", t_end=0.7)
    with xarray.open_dataset(tmp_path / "run.h5", engine="h5netcdf") as file:
        assert file["time"].values.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


def test_a_name_may_begin_with_a_tilde(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    mpinegf.run(small_job("solver.t_end=0"), tmp_path / "~run.h5")
    assert mpinegf.load("~run.h5").finished


def test_the_manual_lists_every_dataset_with_its_axes():
    page = (ROOT / "docs/results.md").read_text()
    listed = {
        name: axes
        for names, axes in re.findall(r"^\| (`.*?`) \| (.*?) \|", page.split("\n## ")[1], re.M)
        for name in re.findall("`(.*?)`", names)
    }
    assert listed == {
        name: ", ".join(axis.word for axis in dataset.axes) for name, dataset in DATASETS.items()
    }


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

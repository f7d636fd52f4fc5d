import re
from concurrent.futures import ThreadPoolExecutor
from unittest import mock

import pytest
from mpi4py import MPI

import mpinegf
from mpinegf.model.observables import DATASETS
from tests.jobs import assert_same, small_job
from tests.support import ROOT


def test_every_public_name_exists_and_is_documented():
    for name in mpinegf.__all__:
        assert getattr(mpinegf, name).__doc__, name
    assert not hasattr(mpinegf, "rum")


def test_run_works_off_the_main_thread(tmp_path):
    with ThreadPoolExecutor(1) as pool:
        result = pool.submit(mpinegf.run, small_job(), tmp_path / "run.h5").result()
    assert_same(result, mpinegf.run(small_job()))


@pytest.mark.mpi
def test_sub_communicators_run_side_by_side(tmp_path):
    world = MPI.COMM_WORLD
    job = small_job(f"interaction.U={0.1 + world.rank % 2 / 10}")
    group = world.Split(world.rank % 2)
    result = mpinegf.run(job, group.bcast(tmp_path) / "run.h5", comm=group)
    group.Free()
    assert_same(result, mpinegf.run(job, comm=MPI.COMM_SELF), 1e-10)
    with pytest.raises(mpinegf.InputError, match="same job"):
        mpinegf.run(job)


@pytest.mark.parametrize("page", ["python.md", "results.md"])
def test_examples_of_the_manual_run(tmp_path, monkeypatch, page):
    monkeypatch.chdir(tmp_path)
    if page == "results.md":
        mpinegf.run(small_job(), "run.h5")
    examples = re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.DOTALL)
    assert examples
    with mock.patch.dict(DATASETS):  # An example declares one.
        exec("\n".join(examples), {})

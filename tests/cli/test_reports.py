import fcntl
import platform

import pytest
from mpi4py import MPI

import mpinegf
from mpinegf.cli import doctor
from mpinegf.storage import locks, transfer
from tests.cli.support import invoke, lines
from tests.jobs import METHODS, ONE_STEP, small_job, write_job
from tests.launch import NO_MPI, run_python


def test_version():
    assert invoke("--version") == f"mpinegf {mpinegf.__version__}\n"


def test_plan_gives_the_step_of_the_run_and_warns_of_memory(tmp_path):
    job = write_job(tmp_path)
    assert lines("plan", job)["time step"].split()[0] == f"{mpinegf.run(job).dt:.6g}"
    large = "--set=lattice.shape=[16,16]", "--set=solver.t_end=1000", "--set=lattice.periodic=false"
    assert "would do" in lines("plan", job, *large, "--ranks=4", "--memory=1G")["warning"]
    assert "warning" not in lines("plan", job, *large, "--ranks=64", "--memory=1 GiB")


def test_plan_offers_mixed_precision_where_it_helps(tmp_path):
    job = write_job(tmp_path)
    large = "--set=lattice.shape=[16,16]", "--set=solver.t_end=1000", "--set=lattice.periodic=false"
    assert "mixed" not in invoke("plan", job)
    assert "mixed" not in invoke("plan", job, *large, "--set=solver.method=hf")
    assert "mixed" not in invoke("plan", job, *large, "--set=solver.precision=mixed")
    shown = invoke("plan", job, *large, "--memory=3G")
    assert "a mirror of y" in shown and '"mixed" would take' in shown and "would fit as it" in shown


def test_info_follows_a_run(tmp_path):
    path, job = tmp_path / "run.h5", small_job(initial={"state": "ground", "switch_time": 5})
    mpinegf.run(job, path, max_walltime=ONE_STEP)
    shown = lines("info", path)
    assert shown["status"] == "stopped" and "at t = -4.9" in shown["checkpoint"]
    mpinegf.resume(path)
    (tmp_path / "run.checkpoint.h5").write_text("spoilt")
    shown = lines("info", path)
    assert shown["progress"].startswith("t = 2 of 2") and "too fast" in shown["warning"]
    assert "energy drift" in shown["conservation"] and "unusable" in shown["checkpoint"]
    assert invoke("info", path, "--job") == job.to_toml()


def test_doctor_knows_its_hdf5_and_leaves_nothing(tmp_path):
    arguments = "doctor", "--folder", tmp_path, "--require-parallel-hdf5"
    shown = lines(*arguments, status=int(not transfer.PARALLEL))
    assert shown.pop("HDF5").startswith("ok" if transfer.PARALLEL else "FAILED: h5py is serial")
    assert all(text.startswith("ok") for text in shown.values()), shown
    assert not list(tmp_path.iterdir())


@pytest.mark.mpi(min_size=2)
@pytest.mark.parametrize(
    ("local", "finding"),
    [(["flock"], "ok: a lock of near holds on far"), (["flock", "range"], "do not reach other")],
)
def test_doctor_tries_the_lock_from_another_node(tmp_path, monkeypatch, local, finding):
    world = MPI.COMM_WORLD
    monkeypatch.setattr(platform, "node", lambda: "far" if world.rank == 1 else "near")
    if world.rank == 1:
        monkeypatch.setattr(fcntl, "flock", lambda *_: None)
        if "range" in local:
            monkeypatch.setattr(locks, "_lock_range", lambda _: True)
    assert finding in doctor._locks(world, world.bcast(tmp_path))


@pytest.mark.skipif(transfer.PARALLEL, reason="a parallel h5py itself needs MPI")
def test_looking_needs_no_mpi_library(tmp_path):
    mpinegf.run(write_job(tmp_path), tmp_path / "run.h5")
    script = f"""
import sys, mpinegf
assert "numpy" not in sys.modules
from mpinegf.cli import command
command.main(["info", "run.h5"], standalone_mode=False)
mpinegf.load("run.h5")
assert "numba" not in sys.modules
for method in {METHODS}:
    settings = "--set=solver.self_energy=", "--set=solver.damping=", "--set=solver.method=" + method
    command.main(["plan", "job.toml", "--ranks=4", *settings], standalone_mode=False)
"""
    output, _ = run_python("-c", script, cwd=tmp_path, env=NO_MPI)
    assert output.count("expected run time") == len(METHODS)

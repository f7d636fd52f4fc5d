"""What a user sees of the two-particle method: ranks, resumes, refusals, warnings and failures."""

import tracemalloc

import numpy as np
import pytest
from mpi4py import MPI

import mpinegf
from mpinegf.analysis.tables import csv_lines
from mpinegf.checks import partners
from mpinegf.parallel import collectives
from mpinegf.parallel.agreement import on_root
from mpinegf.simulation.planning import Plan
from tests.jobs import assert_same, small_job
from tests.solvers.rdm.support import COLD, JUMPS, finished_solver, random_job, rdm_job

STRONG = {"lattice": {"shape": [6]}, "interaction": {"U": 6}} | COLD


@pytest.mark.parametrize("counts", [(5, 2, 2), (5, 3, 2), (2, 1, 0), (2, 1, 1)], ids=str)
def test_ranks_and_stops_change_nothing(counts, comm, folder, monkeypatch):
    job, path = random_job(*counts, "solver.t_end=0.75", drive=JUMPS[:2]), folder / "run.h5"
    whole = on_root(comm, lambda: mpinegf.run(job, comm=MPI.COMM_SELF))
    mpinegf.run(job.with_end(0.25), path, comm=comm)
    on_root(comm, lambda: mpinegf.resume(path, t_end=0.5, comm=MPI.COMM_SELF).finished)
    monkeypatch.setattr(collectives, "SLAB_BYTES", 1024)
    resumed = mpinegf.resume(path, t_end=0.75, comm=comm)
    assert_same(resumed, whole, 1e-11)
    for name in "negativity", "purification":
        np.testing.assert_allclose(resumed.dataset(name), whole.dataset(name), rtol=0, atol=1e-11)
    assert (whole.purification[-1] > 0) == (counts[0] > 2)


@pytest.mark.mpi
def test_each_rank_holds_only_its_rows():
    world = MPI.COMM_WORLD
    block = finished_solver(random_job(6, 3, 3, "solver.t_end=0"), world).state()["singlet"]
    rows = world.allgather(block.data.shape[1])
    assert block.shape == (2, 21, 21) and sum(rows) == 21 and max(rows) - min(rows) <= 1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (
            "initial.state=free initial.pattern= initial.temperature=1",
            "initial.temperature: .*gkba",
        ),
        (
            "initial.pattern= initial.density=[[0.5,0.5,1,0],[1,0,0,0]]",
            "initial.density: .*only 0 and 1",
        ),
        ("initial.state=free initial.pattern= lattice.periodic=true", "initial.particles: .*close"),
        ("lattice.rashba=0.2", "lattice.rashba: makes spin flips.*exact"),
        ("solver.damping=0.1", "solver.damping: .*gkba"),
        ("output.two_time=true", "output.two_time: .*kbe"),
        ("probe.center=1 probe.width=0.1", "probe.*gkba"),
        ("solver.purify=2", "solver.purify: "),
        ("lattice.shape=[40,40]", "of memory per rank.*gkba"),
    ],
)
def test_refusals_name_the_key_and_the_remedy(overrides, message):
    with pytest.raises(mpinegf.InputError, match=message):
        mpinegf.run(rdm_job(*overrides.split()))


def test_the_key_purify_belongs_to_this_method():
    assert small_job("solver.method=TD2RDM").solver.purify is True
    with pytest.raises(mpinegf.InputError, match=r"solver\.purify: .*rdm"):
        small_job("solver.purify=false")


def test_a_run_that_diverges_keeps_its_rows_and_names_the_cure(comm, folder):
    job = rdm_job("solver.t_end=20", "solver.purify=false", "solver.dt=0.04", **STRONG)
    with pytest.raises(mpinegf.NumericalError, match=r"diverged.*solver\.purify = true") as caught:
        mpinegf.run(job, folder / "run.h5", comm=comm)
    kept = mpinegf.load(folder / "run.h5")
    assert caught.value.exit_status == 3 and kept.status == "failed" and 1 < kept.time[-1] < 10
    assert np.abs(kept.density - 0.5).max() < 0.75
    first = kept.time[kept.negativity > 0.01][0]
    assert any(f"negative probabilities from t = {first:g} on" in text for text in kept.warnings)


def test_purification_cures_that_and_warns_of_its_size():
    cured = mpinegf.run(rdm_job("solver.t_end=10", "solver.dt=0.04", **STRONG))
    first = cured.time[cured.purification > 0.1][0]
    assert any(f"more than 0.1 from t = {first:g} on" in text for text in cured.warnings)


def test_the_motion_of_a_purified_ground_state_is_not_blamed_on_the_switching():
    initial = {"state": "ground", "switch_time": 6, "switch_tau": 0.5}
    result = mpinegf.run(rdm_job("solver.t_end=0", **STRONG | {"initial": initial}))
    (motion,) = (text for text in result.warnings if "not stationary" in text)
    assert "purification keeps it moving" in motion


def test_the_plan_notes_the_error_of_a_purified_step():
    for purify in True, False:
        notes = Plan.of(rdm_job(f"solver.purify={purify}"), 1).notes()
        assert any("mpinegf converge" in text for text in notes) == purify


def test_a_step_that_is_too_long_gets_the_blame():
    with pytest.raises(mpinegf.NumericalError, match=r"set solver\.dt to"):
        mpinegf.run(rdm_job("solver.dt=1", "output.every=1", "solver.t_end=20", **STRONG))


def test_a_mild_run_has_no_warning_and_shows_its_record():
    result = mpinegf.run(rdm_job("interaction.U=1", **COLD))
    assert not result.warnings and 0 < result.negativity.max() < 1e-3
    table = np.genfromtxt(csv_lines(result, ["positivity"]), delimiter=",", names=True)
    assert np.array_equal(table["negativity"], result.negativity)
    assert np.array_equal(table["purification"], result.purification)
    for name in "negativity", "purification":
        (line,) = mpinegf.plot(result, name).subfigs[0].axes[0].lines
        assert np.array_equal(line.get_ydata(), table[name])
    assert mpinegf.run(small_job("solver.t_end=0")).negativity is None


@pytest.mark.parametrize("pattern", ["left-half", "neel"])
def test_the_plan_knows_the_memory_and_the_checkpoint(pattern):
    job = rdm_job("solver.t_end=0.25", "solver.dt=0.25", "interaction.U=2")
    finished_solver(job).measure()
    job = job.changed(["lattice.shape=[4,3]", f"initial.pattern={pattern}"])
    tracemalloc.start()
    try:
        solver = finished_solver(job)
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    cost = Plan.of(job, 1).cost
    assert peak == pytest.approx(cost.memory, rel=0.2)
    stored = sum(block.data.nbytes for block in solver.state().values())
    assert stored == pytest.approx(cost.checkpoint, rel=0.01)


def test_the_cross_check_takes_it_for_a_cold_state_if_it_is_cheap(monkeypatch):
    job = small_job("interaction.U=2", "solver.t_end=1.5", lattice={"shape": [6]}, **COLD)
    found, truth = (mpinegf.crosscheck(job, 0.02, exact=exact) for exact in (False, True))
    assert set(found.differences) == {"rdm", "t-matrix"}
    true_error = truth.differences["exact"][: len(found.time)]
    misses = {name: np.abs(each - true_error).max() for name, each in found.differences.items()}
    assert found.conclusive and misses["rdm"] < misses["t-matrix"] / 2
    own = mpinegf.crosscheck(job, 0.02, exact=False, overrides="solver.method=rdm")
    assert set(own.differences) == {"second-born", "t-matrix"}
    assert any("may well hold for longer" in text for text in own.warnings)
    monkeypatch.setattr(partners, "CHEAP_SECONDS", 0)
    dear = mpinegf.crosscheck(job.with_end(0.25), 0.2, exact=False)
    assert set(dear.differences) == {"ensemble", "t-matrix"}

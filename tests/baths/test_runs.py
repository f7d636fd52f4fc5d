"""Baths together with the rest of the program."""

import h5py
import numpy as np
import pytest
from mpi4py import MPI
from numpy.testing import assert_allclose

import mpinegf
from mpinegf import InputError, NumericalError
from mpinegf.analysis.tables import csv_lines
from mpinegf.simulation.planning import Plan
from mpinegf.solvers.gkba.baths import stepper
from mpinegf.solvers.gkba.baths.exchange import Exchange
from mpinegf.solvers.gkba.pairs import anchoring
from mpinegf.solvers.gkba.stepping import frame
from tests.baths.support import gain, lead, loss, open_job
from tests.jobs import assert_same
from tests.simulation.test_resuming import stop_every
from tests.support import MemorySource
from tools.keep_formats import history_kept

BIASED = [lead([0], 2, bias=1, bias_start=0.52), loss([2], 4, spin="up")]


@pytest.fixture
def restless(monkeypatch):
    """Anchor the frame at every opportunity, in batches that are small."""
    monkeypatch.setitem(stepper.MOST_GROWTH, np.float64, 0.0)
    monkeypatch.setattr(anchoring, "BATCH", 4)


@pytest.fixture(scope="module")
def biased():
    return mpinegf.run(open_job(BIASED))


def test_stops_change_no_bit(biased, tmp_path, monkeypatch):
    """They fall into the short steps too."""
    stop_every(23, monkeypatch)
    result = mpinegf.run(biased.job, tmp_path / "run.h5", max_walltime=1e6)
    while not result.finished:
        result = mpinegf.resume(tmp_path / "run.h5", max_walltime=1e6)
    assert_same(result, biased)
    with pytest.raises(InputError, match=r"bath\[1\].rate"):
        mpinegf.run(biased.job, tmp_path / "run.h5", overrides="bath[1].rate=1", resume=True)


def test_a_history_of_terms_is_anchored_like_the_pair_correlation(biased):
    with history_kept():
        assert_same(mpinegf.run(biased.job), biased, 1e-10)


@pytest.mark.parametrize(
    ("lattice", "initial", "baths", "order"),
    [
        ({"shape": [5]}, {"up": [2], "down": [2]}, [lead([0], 1), lead([4], 1), loss([2], 3)], 2),
        ({"shape": [3, 3]}, {"up": [3, 5], "down": []}, [gain([4], 3, spin="down")], 4),
        ({"shape": [3], "periodic": True}, {"up": [0, 1, 2], "down": []}, [lead([0, 1, 2], 1)], 3),
        ({"shape": [4]}, {"pattern": "neel"}, [lead([0], 1), lead([3], 1)], 1),
        ({"shape": [3]}, {"up": [1], "down": [1]}, [lead([0], 1), lead([2], 1, bias=1)], 1),
        ({"shape": [3]}, {"up": [1], "down": [1]}, [loss([0], 1), gain([2], 1)], 1),
    ],
)
def test_symmetry_is_used_where_the_baths_keep_it(lattice, initial, baths, order, restless):
    job = open_job(baths, "solver.t_end=0.75", lattice=lattice, initial=initial)
    summary = Plan.of(job, 1).cost.summary
    assert (f"symmetry of {order} elements" in summary) if order > 1 else "symmetry" not in summary
    if order > 1:
        assert_same(mpinegf.run(job), mpinegf.run(job, overrides="solver.symmetry=false"), 1e-10)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("change", "spread"),
    [
        ("solver.method=hf", True),
        ("bath[1].spin=both", True),
        ("bath[1].spin=up", False),
        ("lattice.rashba=0.3", True),
    ],
)
def test_ranks_agree_and_resume_each_other(change, spread, restless, monkeypatch):
    """With two sites, a third rank has no row."""
    monkeypatch.setattr(frame, "MANY_ORBITALS", 1 if spread else 96)
    baths = [lead([0], 2, 30), loss([1], 4)]
    plan, found = Plan.of(open_job(baths, "lattice.shape=2", change), 1), []
    for first, second in (MPI.COMM_WORLD, MPI.COMM_SELF), (MPI.COMM_SELF, MPI.COMM_WORLD):
        solver, resumed = (plan.solver(plan.setup, comm) for comm in (first, second))
        solver.start()
        solver.reach(3)
        resumed.restore(MemorySource(solver))
        for each in [resumed, solver] if first.size == 1 else [resumed]:
            each.reach(30)
            state = each.measure()
            parts = state.density, state.double_occupancy, state.bath_current, state.work
            found.append(np.concatenate(parts, axis=None))
    assert np.ptp(found, axis=0).max() < 1e-10


def test_the_currents_are_in_the_file_the_table_the_comparison_and_the_plot(biased, tmp_path):
    other = mpinegf.run(biased.job, tmp_path / "run.h5", overrides="bath[0].bias=2")
    with h5py.File(tmp_path / "run.h5") as file:
        assert [dim.keys()[0] for dim in file["bath_current"].dims] == ["time", "bath", "spin"]
    assert mpinegf.load(tmp_path / "run.h5").job.bath[0].bias == 2
    header, *rows = (
        line.decode().strip().split(",") for line in csv_lines(biased, ["bath-current"])
    )
    assert header[1:3] == ["bath_current_0_up", "bath_current_0_down"]
    assert_allclose(np.array(rows, float)[:, 1:], biased.bath_current.reshape(-1, 4))
    found = mpinegf.compare(biased, other, quantity="bath_current")
    assert found.largest == np.abs(biased.bath_current - other.bath_current).max()
    for name in "bath_current", "bath_particles":
        lines = mpinegf.plot(biased, name.replace("_", "-")).subfigs[0].axes[0].lines
        drawn = [line.get_ydata() for line in lines[:4]]
        assert_allclose(drawn, getattr(biased, name).reshape(-1, 4).T)


@pytest.mark.parametrize(("unknown", "symptom"), [(0, "energy"), (1, "particle number")])
def test_the_health_checks_notice_what_the_baths_did_not_bring(unknown, symptom, monkeypatch):
    rate = Exchange.rate

    def leaking(*arguments):
        rates = rate(*arguments)
        rates[unknown] += 1
        return rates

    monkeypatch.setattr(Exchange, "rate", leaking)
    with pytest.raises(NumericalError, match=f"the {symptom} has run away"):
        mpinegf.run(open_job([loss([0], 1)]))


def test_the_cross_check_takes_the_one_partner_that_has_baths():
    job = open_job([loss([2], 1), gain([0], 1)], "interaction.U=3", "solver.t_end=4")
    for method, partner in ("gkba", "hartree-fock"), ("hf", "second-born"):
        check = mpinegf.crosscheck(job, overrides=f"solver.method={method}")
        assert list(check.differences) == [partner] and 0 < check.trusted_until < 4
        assert "bath_current" in check.observables
        assert sum("no other method takes baths" in text for text in check.warnings) == 1


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        (["solver.method=exact"], "bath: .* use the method gkba with second-born or hartree-fock"),
        (["solver.method=kbe"], "bath: makes an open cluster"),
        (["solver.method=ensemble"], "bath: makes an open cluster"),
        (["solver.method=rdm"], "bath: makes an open cluster"),
        (["solver.self_energy=gw"], "bath: .* the method gkba with gw does not take"),
        (["probe={center=1,width=0.2}"], "probe: does not go with baths"),
        (["bath[0].sites=[3]"], r"bath\[0\].sites: site 3 is out of range"),
        (["bath[1].sites=[]"], r"bath\[1\].sites: is empty"),
        (["bath[0].kind=led"], r"bath\[0\].kind: .*lead"),
        (["bath[0].rate=-1"], r"bath\[0\].rate: must be positive"),
        (["bath[0].temperature="], r"bath\[0\].temperature: is missing"),
        (["bath[0].temperature=0"], r"bath\[0\].temperature: is 0, which is too low"),
        (["bath[0].temperature=1e-5"], r"bath\[0\].temperature: 1e-05 is too low .* raise it to"),
        (["bath[0].bias_start=-1"], r"bath\[0\].bias_start: "),
        (["bath[1].bias=1"], r'bath\[1\].bias: applies to kind = "lead"'),
        (["bath[1].rate=50", "solver.dt=0.05"], r"bath\[1\].rate: .* too fast .* remove solver.dt"),
        (["bath[1].rate=1e11"], r"a time of .* because of bath\[1\].rate"),
        (["bath=3"], "bath: must be tables"),
    ],
)
def test_refusals(overrides, message):
    with pytest.raises(InputError, match=f"^{message}"):
        Plan.of(open_job(BIASED, *overrides), 1)


def test_the_temperature_that_a_refusal_names_is_taken():
    with pytest.raises(InputError) as refusal:
        Plan.of(open_job(BIASED, "bath[0].temperature=1e-5"), 1)
    lowest = str(refusal.value).split()[-3]
    assert Plan.of(open_job(BIASED, f"bath[0].temperature={lowest}"), 1).cost.checkpoint > 1e5


def test_the_plan_explains_a_short_step_and_an_idle_key():
    plan = Plan.of(open_job([lead([0], 1, chemical_potential=500, bias_start=1)]), 1)
    assert "bath[0].chemical_potential" in plan.notes()[-1]
    assert plan.warnings() == ["bath[0].bias_start has no effect, since its bias is 0"]

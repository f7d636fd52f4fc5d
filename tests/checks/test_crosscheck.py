import logging
from dataclasses import replace

import numpy as np
import pytest

import mpinegf
from mpinegf.checks import partners, progress
from mpinegf.model.datasets import TIME
from mpinegf.model.observables import DATASETS, declare
from mpinegf.parallel import resources
from mpinegf.solvers.ensemble.solver import EnsembleSolver
from tests.jobs import small_job

CHAIN = {"shape": [6]}


@pytest.fixture(scope="module")
def release():
    """A run that leaves the exact result early, and its true error at each time."""
    job = small_job("solver.t_end=10", "output.every=0.5", lattice=CHAIN)
    from mpi4py import MPI

    run, exact = (
        mpinegf.run(job, overrides=[f"solver.method={name}"], comm=MPI.COMM_SELF)
        for name in ("gkba", "exact")
    )
    return run, mpinegf.compare(run, exact, 0.05)


def test_the_exact_method_is_used_where_it_is_cheap(release, comm):
    run, truth = release
    found = mpinegf.crosscheck(run, comm=comm)
    assert found.conclusive and list(found.differences) == ["exact"]
    assert found.trusted_until == truth.passes_at - 0.5 and found.time[-1] == truth.passes_at < 9
    np.testing.assert_allclose(
        found.differences["exact"], truth.difference[: len(found.time)], atol=1e-9
    )


@pytest.mark.parametrize(("threshold", "exact"), [(0.05, True), (0.01, False)])
def test_a_splitting_serves_where_it_alone_is_cheap_and_good_enough(
    threshold, exact, release, monkeypatch
):
    monkeypatch.setattr(partners, "run_seconds", lambda plan, _: 1e9 * (plan.solver.order > 2))
    run, truth = release
    found = mpinegf.crosscheck(run, threshold)
    assert ("exact" in found.differences) == exact
    if exact:
        assert found.conclusive and found.trusted_until == truth.passes_at - 0.5
        error = np.abs(found.differences["exact"] - truth.difference[: len(found.time)])
        assert 1e-6 < error.max() < 1e-3


def test_approximations_find_the_time_and_stop_there(release, monkeypatch):
    (run, truth), measure, nodes = release, EnsembleSolver.measure, []
    monkeypatch.setattr(
        EnsembleSolver,
        "measure",
        lambda self: nodes.append(self.grid.time(self.node)) or measure(self),
    )
    found = mpinegf.crosscheck(run, exact=False)
    assert found.conclusive and set(found.differences) == {"ensemble", "t-matrix"}
    assert found.trusted_until > truth.passes_at / 3
    assert truth.difference[truth.time <= found.trusted_until].max() < 0.1
    assert nodes[-1] == pytest.approx(found.trusted_until + 0.5)


def test_a_job_and_a_file_give_the_same_time_as_the_result(release, comm, folder):
    run, truth = release
    mpinegf.run(run.job.with_end(truth.passes_at + 1), folder / "run.h5", comm=comm)
    for source in run.job, folder / "run.h5":
        assert mpinegf.crosscheck(source, comm=comm).trusted_until == truth.passes_at - 0.5


def test_each_observable_is_trusted_until_it_leaves_the_exact_one(comm):
    outputs = "output.correlations=true", "output.density_matrix=true"
    job = small_job("interaction.U=0.3", "solver.t_end=10", "output.every=0.5", *outputs)
    run, exact = (
        mpinegf.run(job, overrides=[f"solver.method={name}"], comm=comm)
        for name in ("gkba", "exact")
    )
    found = mpinegf.crosscheck(run, comm=comm)
    assert {"double_occupancy", "bond_current", "correlation", "energy/total"} < {
        *found.observables
    }
    for name, verdict in found.observables.items():
        error = np.abs(run.dataset(name) - exact.dataset(name)).reshape(len(run.time), -1)
        first_wrong = run.time[error.max(axis=1) > verdict.tolerance].min(initial=np.inf)
        assert verdict.trusted_until == min(first_wrong - 0.5, found.trusted_until), name
    pairs = found.observables["double_occupancy"]
    assert pairs.conclusive and pairs.trusted_until < found.trusted_until
    assert (
        f"only until t = {min(each.trusted_until for each in found.observables.values()):g}"
        in found.reason
    )
    assert not found.observables["energy/total"].conclusive


def test_approximations_see_the_double_occupancy_of_unequal_spins_fail():
    job = small_job("initial.pattern=neel", "solver.t_end=5", lattice={"shape": [8]})
    found, truth = (mpinegf.crosscheck(job, exact=exact) for exact in (False, True))
    estimate, true_time = (
        each.observables["double_occupancy"].trusted_until for each in (found, truth)
    )
    assert estimate == pytest.approx(true_time, abs=0.3) and estimate < found.trusted_until == 5
    assert set(found.differences) == {"ensemble", "t-matrix"}


def test_a_new_observable_is_judged_too(release):
    before = dict(DATASETS)
    declare(
        "edge", (TIME,), "edge", lambda batch: batch.states.density[:, 0, 0], scale=lambda _: 0.1
    )
    try:
        found = mpinegf.crosscheck(release[0].job)
    finally:
        DATASETS.clear()
        DATASETS.update(before)
    exact = mpinegf.run(release[0].job.with_end(found.time[-1]), overrides=["solver.method=exact"])
    error = np.abs(release[0].density[: len(found.time), 0, 0] - exact.density[:, 0, 0])
    assert found.observables["edge"].trusted_until == found.time[error > 0.005][0] - 0.5


@pytest.mark.parametrize("axis", [(0, 1, 0), (0.6, 0.8, 0)])
def test_turning_all_spins_does_not_change_the_time(axis):
    """A uniform pulse commutes with H. It leaves every n↑ and n↓ at 1/2."""
    pulse = {"kind": "zeeman", "field": np.multiply(axis, np.pi / 2), "stop": 0.5}
    changes = "initial.pattern=neel", "solver.t_end=10", "output.every=0.5"
    plain, turned = (mpinegf.crosscheck(small_job(*changes, drive=each)) for each in ([], [pulse]))
    assert turned.conclusive and turned.trusted_until == plain.trusted_until == 6
    assert turned.differences["exact"] == pytest.approx(plain.differences["exact"], abs=1e-5)


def staggered(sites, field, *changes):
    """Return a ground state in a staggered field, with a step on site 0."""
    lattice = {"shape": [sites], "zeeman": [[0, 0, field], [0, 0, -field]] * (sites // 2)}
    step = {"kind": "step", "sites": [0], "amplitude": 1}
    return small_job(*changes, lattice=lattice, initial={"state": "ground"}, drive=[step])


@pytest.mark.parametrize(
    ("changes", "warning"),
    [
        (
            ("lattice.periodic=true", "initial.switch_time=16", "initial.switch_tau=1"),
            "nearly degenerate",
        ),
        (("initial.switch_time=0.2", "interaction.U=1"), "switching is too fast"),
    ],
)
def test_partners_that_share_a_doubt_give_no_verdict(changes, warning):
    job = staggered(4, 1e-4, *changes)
    for source in job, mpinegf.run(job):
        found = mpinegf.crosscheck(source, exact=False)
        assert "switch U on in the same way" in found.reason
        assert not any(each.conclusive for each in (found, *found.observables.values()))
        assert any(warning in text for text in found.warnings)


@pytest.mark.parametrize(
    ("sites", "U", "exact", "words"),
    [
        (4, 4, True, "in their initial state"),
        (6, -2, False, "in their initial state (double_occupancy"),
        (6, 2, False, "still moves"),
    ],
)
def test_runs_that_are_off_from_the_start_give_no_verdict(sites, U, exact, words):
    switching = "initial.switch_time=32", "initial.switch_tau=2"
    found = mpinegf.crosscheck(
        staggered(sites, 0.05, f"interaction.U={U}", *switching), exact=exact
    )
    assert not found.conclusive and words in found.reason


def test_the_warnings_of_the_run_are_repeated(release):
    doubtful = replace(release[0], warnings=("a doubt",))
    assert mpinegf.crosscheck(doubtful).warnings == ("a doubt",)


def test_progress_is_logged_ever_more_rarely(release, monkeypatch, caplog):
    clock = iter(range(100))
    monkeypatch.setattr(progress, "monotonic", lambda: next(clock))
    with caplog.at_level(logging.INFO, progress.LOG.name):
        found = mpinegf.crosscheck(release[0])
    lines = [each.message for each in caplog.records if each.name == progress.LOG.name]
    assert 2 < len(lines) < len(found.time) / 2
    assert lines[1].startswith(
        f"t = 2.5 of at most 10: the occupations are {found.differences['exact'][5]:.2g} from exact"
    )


def test_a_bar_is_drawn_on_request(release, monkeypatch, capsys):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    mpinegf.crosscheck(release[0], progress=True)
    assert "from exact" in capsys.readouterr().out


def test_noise_does_not_trigger_it():
    """Without interaction every method is right, and a run with one mode is mostly noise."""
    changes = "solver.method=ensemble", "solver.samples=60", "solver.modes=1", "interaction.U=0"
    run = mpinegf.run(small_job(*changes, "solver.t_end=20", lattice=CHAIN))
    found = mpinegf.crosscheck(run)
    assert found.differences["exact"].max() > 0.1 and found.trusted_until == 20
    assert not found.conclusive and "within the noise" in found.reason
    assert {each.trusted_until for each in found.observables.values()} == {20}


def test_occupations_that_do_not_move_cannot_be_judged():
    found = mpinegf.crosscheck(small_job("interaction.U=2", initial={"state": "free"}))
    assert (
        not found.conclusive and "cannot judge" in found.reason and "move by less" in found.reason
    )


def test_a_mixed_state_falls_back_on_approximations():
    initial = {"state": "free", "temperature": 1, "potential": [3, 0, 0, 0]}
    found = mpinegf.crosscheck(small_job(initial=initial), threshold=0.15)
    assert set(found.differences) == {"ensemble", "t-matrix"}
    assert found.conclusive and found.trusted_until == 2


def test_partners_that_do_not_fit_are_named(release, monkeypatch):
    monkeypatch.setattr(resources, "memory_per_rank", lambda _: 2**20)
    found = mpinegf.crosscheck(release[0])
    assert (found.trusted_until, found.conclusive) == (0, False)
    assert ["of memory" in text for text in found.warnings] == [True] * 5


def test_a_run_that_is_not_finite_has_parted(release):
    density = release[0].density.copy()
    density[3, 0, 0] = np.nan
    assert mpinegf.crosscheck(replace(release[0], density=density)).trusted_until == 1


def test_an_exact_run_needs_no_check():
    found = mpinegf.crosscheck(small_job("solver.method=exact"))
    assert found.trusted_until == 2 and not found.differences


def test_refusals(tmp_path, release):
    drive = {"kind": "custom", "function": lambda t: np.sin(t) * np.eye(4)[::-1]}
    in_memory = mpinegf.run(small_job(drive=[drive]), tmp_path / "python.h5")
    assert mpinegf.crosscheck(in_memory).trusted_until == 2
    for words, attempt in {
        "threshold": lambda: mpinegf.crosscheck(release[0], 0),
        "--set": lambda: mpinegf.crosscheck(release[0], overrides=["interaction.U=1"]),
        "nothing to check": lambda: mpinegf.crosscheck(small_job("solver.t_end=0")),
        "Python function": lambda: mpinegf.crosscheck(tmp_path / "python.h5"),
        "cannot read": lambda: mpinegf.crosscheck(tmp_path / "absent.h5"),
    }.items():
        with pytest.raises(mpinegf.InputError, match=words):
            attempt()

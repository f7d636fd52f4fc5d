"""An observable that is declared here, outside the package, appears everywhere."""

import pickle
from dataclasses import replace

import h5py
import numpy as np
import pytest
import xarray
from click.testing import CliRunner
from numpy.testing import assert_allclose, assert_array_equal

import mpinegf
from mpinegf.analysis.tables import csv_lines
from mpinegf.cli import command
from mpinegf.model.datasets import SITE, SPIN, TIME, Axis
from mpinegf.model.observables import DATASETS, declare
from mpinegf.parallel.blocks import Block
from mpinegf.solvers.gkba.solver import HartreeFockSolver
from tests.jobs import small_job

WAVES = np.array([-np.pi, 0, 0.5])


@pytest.fixture(autouse=True)
def released_datasets():
    """Leave the declarations as they were, and give a function that goes back to them."""
    before = dict(DATASETS)

    def restore():
        DATASETS.clear()
        DATASETS.update(before)

    yield restore
    restore()


def declare_momentum_distribution(waves=WAVES):
    def evaluate(batch):
        phases = np.exp(1j * np.outer(waves, batch.problem.lattice.positions))
        matrices = batch.states.density_matrix
        return np.einsum("ki,tsij,kj->tsk", phases.conj(), matrices, phases).real / phases.shape[1]

    declare(
        "momentum_distribution",
        (TIME, SPIN, Axis("k", coordinates=lambda problem: waves)),
        "n(k)",
        evaluate,
        when=lambda run: run.whole_density and len(run.problem.lattice.shape) == 1,
        lacking="run a chain",
        scale=lambda problem: 1.0,
    )


def dimer(*overrides):
    """One particle that starts on the left, so that n(k) = (1 + sin k sin 2Jt) / 2."""
    return small_job(
        "solver.method=hartree-fock",
        "interaction.U=0",
        *overrides,
        lattice={"shape": [2]},
        initial={"up": [0], "down": []},
    )


def closed_form(time, hopping=1):
    up = (1 + np.outer(np.sin(2 * hopping * time), np.sin(WAVES))) / 2
    return np.stack([up, 0 * up], axis=1)


def table(result, *groups):
    header, *rows = (line.decode().strip().split(",") for line in csv_lines(result, groups))
    return dict(zip(header, np.array(rows, float).T, strict=True))


def test_it_is_in_the_result_and_in_the_file(comm, folder):
    declare_momentum_distribution()
    mpinegf.run(dimer("solver.t_end=1"), folder / "run.h5", comm=comm)
    resumed = mpinegf.resume(folder / "run.h5", t_end=2, comm=comm)
    in_memory, loaded = mpinegf.run(dimer(), comm=comm), mpinegf.load(folder / "run.h5")
    for result in in_memory, resumed, loaded, pickle.loads(pickle.dumps(loaded)):
        assert_allclose(result.momentum_distribution, closed_form(result.time), atol=1e-9)
        assert_array_equal(result.dataset("k"), WAVES)
        assert len(result.time) == 9 and result.warnings == ()
    with xarray.open_dataset(folder / "run.h5", engine="h5netcdf") as file:
        found = file["momentum_distribution"].sel(time=0.75, spin=0, k=0.5)
        assert found == loaded.momentum_distribution[3, 0, 2]


def test_it_is_in_tables_comparisons_plots_and_the_help():
    declare_momentum_distribution()
    run, faster = mpinegf.run(dimer()), mpinegf.run(dimer("lattice.hopping=2"))
    expected = closed_form(run.time)
    for columns in table(run), table(run, "momentum-distribution"):
        assert_allclose(columns["momentum_distribution_up_0.5"], expected[:, 0, 2], atol=1e-9)

    apart = np.abs(expected - closed_form(run.time, 2)).max(axis=(1, 2))
    found = mpinegf.compare(run, faster, quantity="momentum_distribution")
    assert_allclose(found.difference, apart, atol=1e-9)

    (axes,) = mpinegf.plot(run, "momentum-distribution").axes
    assert_allclose([line.get_ydata() for line in axes.lines], expected.reshape(9, 6).T, atol=1e-9)
    assert axes.get_ylabel() == "n(k)"
    assert axes.get_legend().get_texts()[2].get_text() == "up, k 0.5"

    for name in "export", "compare", "plot":
        words = "".join(CliRunner().invoke(command, [name, "--help"]).output.split())
        assert "momentum-distribution" in words.replace("_", "-")


def test_the_cross_check_gives_it_a_trusted_time():
    declare_momentum_distribution()
    job = dimer("interaction.U=1", "initial.down=[0]")
    run, exact = mpinegf.run(job), mpinegf.run(job, overrides="solver.method=exact")
    parted = mpinegf.compare(run, exact, 0.05, quantity="momentum_distribution").passes_at
    check = mpinegf.crosscheck(run, 0.05)
    trusted = check.observables["momentum_distribution"].trusted_until
    assert 0 < trusted == min(parted - 0.25, check.trusted_until)


def test_rows_that_do_not_fit_the_axes_are_not_stretched():
    declare("short", (TIME, SITE), "short", lambda batch: batch.states.density[:, 0, :1])
    with pytest.raises(AssertionError, match="short does not fit its axes"):
        mpinegf.run(dimer())


def test_a_run_without_it_says_why(tmp_path):
    declare_momentum_distribution()
    run = mpinegf.run(dimer("lattice.shape=[2,1]"), tmp_path / "run.h5")
    assert run.momentum_distribution is None and not hasattr(run, "momentum")
    with h5py.File(run.path) as file:
        assert {"momentum_distribution", "k"}.isdisjoint(file)
    assert not any(name.startswith("momentum") for name in table(run))
    with pytest.raises(mpinegf.InputError, match=r"run.h5 has no n\(k\); run a chain"):
        mpinegf.plot(run, "momentum-distribution")


def test_a_run_from_before_the_declaration_resumes_without_inventing_rows(comm, folder):
    mpinegf.run(dimer("solver.t_end=0.5"), folder / "run.h5", comm=comm)
    declare_momentum_distribution()
    declare("left", (TIME,), "left", lambda batch: batch.rows["density"][:, 0, 0], derived=True)
    mpinegf.resume(folder / "run.h5", t_end=1, comm=comm)
    run = mpinegf.resume(folder / "run.h5", t_end=2, comm=comm)
    assert_allclose(run.left, np.cos(run.time) ** 2, atol=1e-9)
    assert np.isnan(run.momentum_distribution[:3]).all()
    assert_allclose(run.momentum_distribution[3:], closed_form(run.time[3:]), atol=1e-9)
    (warning,) = run.warnings
    assert warning.startswith("momentum_distribution is NaN in the first 3 output")
    whole = mpinegf.run(dimer(), comm=comm)
    found = mpinegf.compare(run, whole, 1e-9, quantity="momentum_distribution")
    assert found.time[0] == 0.75 and found.passes_at is None
    with pytest.warns(UserWarning, match="is NaN"):
        line = mpinegf.plot(run, "momentum-distribution").axes[0].lines[2]
    assert_array_equal(line.get_ydata(), run.momentum_distribution[:, 0, 2])


@pytest.mark.parametrize("waves", [None, WAVES[:2], WAVES + 1])
def test_a_resume_that_would_lose_or_mix_its_rows_is_refused(tmp_path, released_datasets, waves):
    declare_momentum_distribution()
    before = mpinegf.run(dimer(), tmp_path / "run.h5").path.read_bytes()
    released_datasets()
    if waves is not None:
        declare_momentum_distribution(waves)
    with pytest.raises(mpinegf.InputError, match="holds the dataset momentum_distribution"):
        mpinegf.resume(tmp_path / "run.h5", t_end=3)
    assert (tmp_path / "run.h5").read_bytes() == before


@pytest.mark.parametrize("name", [None, "run.h5"])
def test_a_large_result_of_a_solver_needs_no_time_axis(tmp_path, monkeypatch, name):
    omega, lines = np.linspace(-1, 1, 5), np.arange(20.0).reshape(5, 2, 2)
    frequency = Axis("frequency", coordinates=lambda problem: omega, label="ω")
    declare("light/seen", (frequency, SPIN, SITE), "seen", large=True, scale=lambda problem: 1.0)
    blocks = {"light/seen": Block.whole(lines)}
    monkeypatch.setattr(HartreeFockSolver, "large_results", lambda self: blocks)
    run = mpinegf.run(dimer(), name and tmp_path / name)
    assert_array_equal(run.light.seen, lines)
    assert run.light.seen is run.dataset("light/seen") and "light_seen_up_0" not in table(run)

    columns = table(run, "light-seen")
    assert_array_equal(
        [columns["frequency"], columns["light_seen_down_0"]], [omega, lines[:, 1, 0]]
    )
    with pytest.raises(mpinegf.InputError, match="one by one"):
        table(run, "light-seen", "density")

    doubled = replace(run, _further=run._further | {"light/seen": 2 * lines})
    found = mpinegf.compare(run, doubled, quantity="light_seen", site=0)
    assert found.axis == "frequency"
    assert_array_equal([found.time, found.difference], [omega, lines[:, 1, 0]])

    (axes,) = mpinegf.plot(run, "light-seen", sites=[1]).axes
    assert axes.get_xlabel() == "ω"
    assert_array_equal(axes.lines[0].get_xydata().T, [omega, lines[:, 0, 1]])

    if name:
        unread = mpinegf.load(run.path)
        mpinegf.resume(run.path, t_end=3)
        with pytest.raises(mpinegf.InputError, match="has changed since it was loaded"):
            unread.dataset("light/seen")

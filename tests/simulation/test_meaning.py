"""A job gives what its author meant, or else says so."""

import numpy as np
import pytest
import scipy.sparse
from numpy.testing import assert_allclose

import mpinegf
from mpinegf.simulation.planning import Plan
from tests.jobs import assert_same, small_job


def free_job(*overrides, **tables):
    """Return the source of a job without interaction, whose defaults are still open."""
    source = {
        "lattice": {"shape": [2]},
        "interaction": {"U": 0},
        "initial": {"state": "free"},
        "solver": {"method": "hartree-fock", "t_end": 0.5},
    }
    return mpinegf.read_job(source | tables, overrides)


def chain_levels(sites):
    return -2 * np.cos(np.pi * np.arange(1, sites + 1) / (sites + 1))


def warnings_of(job):
    return "\n".join(Plan.of(job, 1).warnings())


def test_symmetry_keeps_a_field_that_only_the_initial_state_feels():
    signs = (-1.0) ** np.arange(12)
    steps = [
        {"kind": "step", "sites": np.flatnonzero(signs == sign), "amplitude": a, "spin": spin}
        for sign in (1, -1)
        for spin, a in (("up", -0.5 * sign), ("down", 0.5 * sign))
    ]
    lattice = {"shape": [12], "zeeman": np.outer(signs, [0, 0, 0.5])}
    job = free_job("solver.method=gkba", "interaction.U=0.2", lattice=lattice, drive=steps)
    one_body = np.diag(0.5 * signs) - np.eye(12, k=1) - np.eye(12, k=-1)
    filled = np.linalg.eigh(one_body).eigenvectors[:, :6]
    result = mpinegf.run(job)
    assert_allclose(result.density[0, 0], (filled**2).sum(axis=1), atol=1e-12)
    assert_same(result, mpinegf.run(job, overrides="solver.symmetry=false"), 1e-10)


def test_the_step_sees_a_splitting_of_spins_that_flip():
    tables = {"lattice": {"shape": [4], "rashba": 0.5}, "initial": {"pattern": "neel"}}
    step = {"kind": "step", "sites": [0, 1, 2, 3], "spin": "up", "amplitude": 60}
    stepped = mpinegf.run(small_job(**tables, drive=step))
    in_field = mpinegf.run(small_job("lattice.zeeman=[0, 0, 30]", **tables))
    assert stepped.dt == in_field.dt
    assert_allclose(stepped.magnetization, in_field.magnetization, atol=1e-8)


@pytest.mark.parametrize("collection", [iter, tuple, set, lambda texts: (each for each in texts)])
def test_overrides_may_be_any_collection(tmp_path, collection):
    job = free_job("solver.method=exact", "initial.state=ground", "interaction.U=1")
    (path := tmp_path / "job.toml").write_text(job.to_toml())
    for source in path, job, job.document():
        result = mpinegf.run(source, overrides=collection(["interaction.U=4"]))
        assert result.energy.total[0] == pytest.approx(2 - np.sqrt(8))
    assert mpinegf.converge(path, overrides=collection(["output.every=0.125"])).time[1] == 0.125


def test_overrides_that_are_no_texts_are_refused():
    with pytest.raises(mpinegf.InputError, match=r"overrides holds .*give a list of texts"):
        mpinegf.run(free_job(), overrides={"interaction.U": 4})


def test_a_default_stays_a_default_until_the_run_starts(tmp_path):
    job = free_job("lattice.shape=[4]")
    result = mpinegf.run(job, tmp_path / "run.h5", overrides="lattice.shape=[8]")
    assert result.energy.total[0] == pytest.approx(2 * chain_levels(8)[:4].sum())
    ground = free_job("initial.state=ground")
    assert mpinegf.read_job(ground, "lattice.hopping=0.1").initial.switch_time == 500
    chosen = mpinegf.read_job(free_job("initial.particles=[1, 1]"), "lattice.shape=[8]")
    assert chosen.initial.particles == (1, 1) and not chosen.input_doubts()
    # A file holds the defaults written out.
    stored = mpinegf.read_job(mpinegf.load(result.path).job, "lattice.shape=[12]")
    assert "still the half filling of 8 sites" in warnings_of(stored)


@pytest.mark.parametrize("form", [scipy.sparse.dia_matrix, scipy.sparse.csr_array])
def test_a_python_drive_may_be_sparse(form):
    def density(matrix):
        drive = {"kind": "custom", "function": lambda time: np.sin(time) * matrix}
        return mpinegf.run(free_job("solver.t_end=2", drive=drive)).density[-1, 0, 0]

    edge = np.diag([0.5, 0.0])
    assert density(form(edge)) == density(edge) == pytest.approx(0.294810, abs=1e-6)


def test_output_times_are_decimal():
    result = mpinegf.run(free_job("solver.t_end=0.7", "output.every=0.1"))
    assert result.time.tolist() == [0, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7]


@pytest.mark.parametrize(
    ("center", "symptom"), [(10, "already on at t = 0, where its envelope is 14%"), (-20, "over")]
)
def test_a_pulse_that_is_cut_at_the_start_draws_a_warning(center, symptom):
    pulse = {"kind": "pulse", "amplitude": [0.3], "frequency": 0.3, "center": center, "width": 5}
    (warning,) = mpinegf.run(free_job(drive=pulse)).warnings
    assert f"drive[0]: the pulse is {symptom}" in warning
    assert not warnings_of(free_job(drive=pulse | {"center": 25}))


@pytest.mark.parametrize("method", ["hartree-fock", "exact"])
@pytest.mark.parametrize(("splitting", "warns"), [(1e-6, True), (1e-2, False)])
def test_a_shell_that_rounding_splits_draws_a_warning(method, splitting, warns):
    lattice = {"shape": [4], "periodic": True, "potential": [splitting, 0, 0, 0]}
    found = warnings_of(free_job(f"solver.method={method}", lattice=lattice))
    assert ("may be the rounding of the input" in found) == warns


def test_a_field_along_z_that_would_polarize_draws_a_warning():
    def job(field, *overrides):
        keys = "solver.method=exact", "initial.state=ground", "interaction.U=4"
        return free_job(*keys, f"lattice.zeeman={field}", *overrides)

    assert "left to its default of [1, 1]" in warnings_of(job([0, 0, 1.5]))
    for same in job([0, 0, 1.5], "initial.particles=[0, 2]"), job([1.5, 0, 0]):
        result = mpinegf.run(same)
        assert result.energy.total[0] == pytest.approx(-3) and not result.warnings
    assert not warnings_of(job([0, 0, 0.01]))
    assert "the lowest is [0, 1]" in warnings_of(job([0, 0, 1.5], "lattice.shape=[1]"))


@pytest.mark.parametrize(("delay", "time_scale"), [(20, 0.1), (7.3, None), (61.7, None)])
def test_a_resume_sees_a_narrow_probe_that_was_added(tmp_path, delay, time_scale):
    def job(probe):
        def function(time):
            pump = 0.5 * np.exp(-((time - 4) ** 2))
            return (pump + probe * np.exp(-50 * (time - delay) ** 2)) * np.diag([1.0, 0.0])

        drive = {"kind": "custom", "function": function, "time_scale": time_scale}
        return free_job("solver.t_end=64", drive=drive)

    mpinegf.run(job(0.0), tmp_path / "run.h5")
    with pytest.raises(mpinegf.InputError, match=r"drive\[0\].function differs"):
        mpinegf.run(job(1.0), tmp_path / "run.h5", resume=True)

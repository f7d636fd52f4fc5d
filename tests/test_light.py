"""Pulses with a phase or a finite envelope, and the total current that they drive."""

import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

import mpinegf
from mpinegf.analysis.tables import csv_lines
from mpinegf.model.symmetry_search import find_symmetry
from tests.drawing import drawn_job
from tests.jobs import METHODS, assert_same, small_job
from tests.support import ROOT

PULSE = {"kind": "pulse", "amplitude": [0.6, 0.4], "frequency": 2.0, "center": 0.83, "width": 0.7}
CIRCULAR = {"amplitude": [0.5, 0.5], "phase": [0, -np.pi / 2], "envelope": "cos2"}


def lit(*overrides, lattice=None, **keys):
    lattice = lattice or {"shape": [2, 2]}
    return small_job(*overrides, lattice=lattice, drive=[PULSE | keys])


def free_density_matrices(envelope, phase, center, times):
    """Integrate the two orbitals that start on the left of a square of four sites."""
    places = np.array([[0, 0], [1, 0], [0, 1], [1, 1]])
    apart = places[:, None] - places
    hopping = np.abs(apart).sum(axis=2) == 1

    def rate(time, orbitals):
        s = time - center
        x = s / 0.7
        height = (
            np.cos(np.pi * min(abs(x), 1) / 2) ** 2 if envelope == "cos2" else np.exp(-x * x / 2)
        )
        potential = height * np.array([0.6, 0.4]) * np.cos(2 * s + np.array(phase))
        return (1j * (hopping * np.exp(1j * apart @ potential)) @ orbitals.reshape(4, 2)).ravel()

    start = np.eye(4, dtype=complex)[:, [0, 2]].ravel()
    found = solve_ivp(rate, (0, times[-1]), start, "DOP853", times, rtol=1e-10, atol=1e-11)
    orbitals = found.y.T.reshape(-1, 4, 2)
    return orbitals @ orbitals.conj().swapaxes(1, 2)


@pytest.mark.parametrize(
    ("envelope", "phase", "center", "methods"),
    [
        ("cos2", [0.3, -1.2], 0.83, ["gkba", "kbe", "exact"]),
        ("cos2", 0.9, 0.4, ["gkba"]),
        ("gaussian", [0, np.pi / 2], 1, ["gkba"]),
    ],
)
def test_free_orbitals_follow_the_pulse_with_the_default_step(envelope, phase, center, methods):
    job = lit("interaction.U=0", "output.density_matrix=true", envelope=envelope, phase=phase)
    job = mpinegf.read_job(job, f"drive[0].center={center}")
    expected = free_density_matrices(envelope, phase, center, np.arange(9) / 4)
    for method in methods:
        run = mpinegf.run(job, overrides=f"solver.method={method}")
        assert_allclose(run.density_matrix[:, 0], expected, atol=1e-6, rtol=0, err_msg=method)
        assert np.abs(run.energy_drift).max() < 1e-6


def test_the_ends_of_a_finite_pulse_keep_the_order_of_the_steps():
    def density(dt):
        return mpinegf.run(lit(f"solver.dt={dt}", **CIRCULAR)).density

    coarse, fine, finest = map(density, (1 / 16, 1 / 32, 1 / 128))
    assert np.abs(coarse - finest).max() > 2**7 * np.abs(fine - finest).max()


def test_circular_light_keeps_fewer_symmetries_than_linear_light():
    state = {"state": "free", "temperature": 0.5}
    jobs = [
        small_job(lattice={"shape": [2, 2]}, initial=state, drive=[PULSE | CIRCULAR | keys])
        for keys in ({}, {"amplitude": [0.5, 0]}, {"amplitude": [0, 0.5]}, {"phase": 0.7})
    ]
    circular, *linear = (find_symmetry(job.problem(), 8).order for job in jobs)
    assert circular < min(linear)
    for job in jobs:
        assert_same(mpinegf.run(job), mpinegf.run(job, overrides="solver.symmetry=false"), 1e-10)


@pytest.mark.parametrize("amplitude", [[0.5, 0.5], [0, 0.5]])
def test_the_exact_method_keeps_only_the_symmetries_of_the_light(amplitude):
    drive = PULSE | CIRCULAR | {"amplitude": amplitude}
    tables = {"lattice": {"shape": [3, 2]}, "initial": {"state": "free"}, "drive": [drive]}
    job = small_job("solver.method=exact", "solver.t_end=1", **tables)
    assert_same(mpinegf.run(job), mpinegf.run(job, overrides="solver.symmetry=false"), 1e-9)


def test_circular_light_drives_a_current_round_a_ring_in_its_own_sense():
    def circulation(change):
        changes = [f"drive[0].{change}", "solver.method=hartree-fock", "interaction.U=0"]
        run = mpinegf.run(
            ROOT / "jobs" / "ring-light.toml", overrides=[*changes, "initial.state=free"]
        )
        (x, y), (next_x, next_y) = run.positions[run.bonds].transpose(1, 2, 0)
        return run.bond_current[-1].sum(axis=0) @ np.sign(x * next_y - y * next_x) / 6

    lights = f"phase=[0,{-np.pi / 2}]", f"phase=[0,{np.pi / 2}]", "amplitude=[0.3,0]"
    anticlockwise, clockwise, linear = map(circulation, lights)
    assert anticlockwise > 0.1 and abs(linear) < 1e-5
    assert clockwise == pytest.approx(-anticlockwise, abs=1e-8)


@pytest.mark.parametrize(
    ("keys", "doubt"),
    [
        ({"center": 0.7}, None),
        ({"center": 0.35}, "50% of its peak, so it sets in suddenly, which is a kick; for the "),
        ({"center": 0, "phase": np.pi / 2}, "suddenly; for the whole pulse, set x.center to 0.7 "),
        ({"center": -0.8}, "is over by t = 0"),
    ],
)
def test_a_finite_pulse_that_is_cut_is_warned_of(keys, doubt):
    problem = lit(envelope="cos2", **keys).problem()
    found = problem.drives[0].doubts("x")
    assert (doubt in found[0]) if doubt else not found
    assert problem.starts[0] == 0 and bool(problem.segment(0).modulations) == (keys["center"] >= 0)


def test_light_is_idle_only_if_it_never_points_along_a_bond():
    diagonal = {"positions": [[n, n] for n in range(4)], "cutoff": 1.5}
    for phase, idle in (0.4, True), ([1, 1], True), ([0, 1], False):
        doubts = lit(lattice=diagonal, amplitude=[1, -1], phase=phase).input_doubts()
        assert any("[1.0, -1.0] is at right angles" in each for each in doubts) == idle
        assert len(doubts) == idle


def test_bad_keys_are_refused():
    with pytest.raises(mpinegf.InputError, match=r"drive\[0\].phase: needs one value, or one for"):
        lit(phase=[0, 1, 2])
    with pytest.raises(mpinegf.InputError, match=r"drive\[0\].envelope: .*gaussian or cos2"):
        lit(envelope="box")


def test_drawn_jobs_reach_the_keys():
    pulses = [drawn_job(("drive", "pulse"), seed, [{}], True).drive[-1] for seed in range(8)]
    assert {each.envelope for each in pulses} == {"gaussian", "cos2"}
    assert any(any(each.phase) for each in pulses)


@pytest.mark.parametrize("method", METHODS)
def test_the_total_current_moves_the_centre_of_an_open_cluster(method):
    changes = f"solver.method={method}", "output.every=0.01", "solver.t_end=0.4"
    if method == "ensemble":  # Its steps are of a lower order.
        changes += ("solver.dt=0.0025",)
    corner = "initial.pattern=", "initial.up=[0]", "initial.down=[0,1]"
    run = mpinegf.run(lit(*changes, *corner, lattice={"shape": [2, 2], "flux": 0.1}, phase=[0, 1]))
    dipole = run.density.sum(axis=1) @ run.positions
    rate = (8 * (dipole[3:-1] - dipole[1:-3]) - dipole[4:] + dipole[:-4]) / 0.12
    assert np.abs(rate).max(axis=0).min() > 0.1
    assert_allclose(run.total_current[2:-2], rate, atol=1e-5)


def test_the_total_current_takes_the_work_of_the_field_on_a_torus():
    torus = {"shape": [3, 3], "periodic": True, "twist": [0.4, 0.1], "flux": 1 / 9, "rashba": 0.5}
    changes = "solver.method=hartree-fock", "output.every=0.01", "solver.t_end=0.4"
    run = mpinegf.run(lit(*changes, lattice=torus, phase=[0, 1]))
    potential = np.array(list(map(run.job.problem().drives[0].vector_potential, run.time)))
    power, field = (
        (8 * (each[3:-1] - each[1:-3]) - each[4:] + each[:-4]) / 0.12
        for each in (run.energy.total, -potential)
    )
    assert np.abs(power).max() > 0.1
    assert_allclose(power, (run.total_current[2:-2] * field).sum(axis=1), atol=1e-5)
    with pytest.warns(UserWarning, match="already on"):
        header = next(csv_lines(run, ["total-current"]))
    assert header == b"time,total_current_x,total_current_y\n"


def test_an_old_run_gains_the_total_current_for_all_times(tmp_path):
    for path in (ROOT / "tests" / "storage" / "format-2").glob("gkba-pulse*.h5"):
        shutil.copy(path, tmp_path)
    old = mpinegf.load(tmp_path / "gkba-pulse.h5")
    assert old.total_current is None
    resumed = mpinegf.run(old.job.with_end(old.time[-1] + 1), old.path, resume=True)
    assert_allclose(resumed.total_current, mpinegf.run(resumed.job).total_current, atol=1e-9)


def test_the_total_current_is_trusted_as_long_as_the_bond_currents():
    found = mpinegf.crosscheck(small_job("interaction.U=1", "solver.t_end=4"), 0.01).observables
    total, bonds = found["total_current"], found["bond_current"]
    shares = [each.differences["exact"] / each.tolerance for each in (total, bonds)]
    assert (shares[0] <= shares[1] + 1e-12).all() and shares[0].max() > 0.3 * shares[1].max()

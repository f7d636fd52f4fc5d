"""What a user sees of the ensemble: its accuracy, its error bars and its warnings."""

import numpy as np
import pytest

import mpinegf
from mpinegf.simulation.planning import Plan
from tests.solvers.ensemble.support import ensemble_job
from tests.support import reference_table

CHAIN = {"shape": [8]}
PULSE = {"kind": "pulse", "amplitude": [0.8], "frequency": 2, "center": 1.2, "width": 0.4}


def rms(values):
    return np.sqrt(np.mean(np.square(values)))


@pytest.mark.parametrize(
    "initial",
    [
        {"up": [0], "down": [1, 2, 3]},
        {"state": "free", "potential": [2, 0, 0, 1], "temperature": 0.7},
        {"density": [[1, 0.3, 0, 0.5], [0.2, 0.2, 0, 0]]},
    ],
)
def test_occupations_are_exact_without_interaction(initial):
    job = ensemble_job("interaction.U=0", "solver.samples=10", initial=initial, drive=[PULSE])
    found, expected = mpinegf.run(job), mpinegf.run(job, overrides=["solver.method=hf"])
    assert np.ptp(expected.density, axis=0).max() > 0.1
    assert np.abs(found.density - expected.density).max() < 1e-6
    assert np.abs(found.bond_current - expected.bond_current).max() < 1e-6
    assert found.density_error.max() < 1e-12 and not found.warnings


def test_it_follows_the_exact_release_of_eight_sites():
    time, exact, _ = reference_table("chain8-exact")
    changes = "interaction.U=0.1", f"solver.t_end={time[-1]}", f"output.every={time[1]}"
    result = mpinegf.run(ensemble_job(*changes, "solver.samples=4000", lattice=CHAIN))
    assert rms(result.density - exact) < 0.022
    assert result.density_error.shape == exact.shape and not result.warnings
    assert np.abs(result.particle_drift).max() < 1e-11


def test_error_bars_match_the_scatter_between_seeds():
    job = ensemble_job("interaction.U=1", "solver.t_end=6", "output.every=1", "solver.samples=40")
    runs = [mpinegf.run(job, overrides=[f"solver.seed={seed}"]) for seed in range(20)]
    for name in "density", "double_occupancy":
        means, errors = ([getattr(run, key)[1:] for run in runs] for key in (name, f"{name}_error"))
        assert rms(np.std(means, axis=0, ddof=1)) == pytest.approx(rms(errors), rel=0.1)


@pytest.mark.parametrize("drives", [[], [PULSE, {"kind": "quench", "U": 1, "start": 0.77}]])
def test_the_energy_balance_holds_to_second_order(drives):
    job = ensemble_job("solver.samples=100", "solver.t_end=3", drive=drives)
    coarse, fine = (mpinegf.run(job, overrides=[f"solver.dt={dt}"]) for dt in (1 / 16, 1 / 32))
    drifts = [np.abs(each.energy_drift).max() for each in (coarse, fine)]
    assert drifts[0] / drifts[1] == pytest.approx(4, rel=0.1)
    assert drifts[0] < 3e-3 < 0.1 < np.ptp(fine.energy.hartree_fock)


@pytest.mark.parametrize(("U", "t_end"), [(0.1, 20), (1, 5), (-4, 2)])
def test_the_error_of_the_default_step_is_well_below_the_default_noise(U, t_end):
    """The same samples at two steps, up to a time at which chaos has not yet parted them."""
    changes = f"interaction.U={U}", f"solver.t_end={t_end}", "output.every=1", "solver.samples=200"
    default = mpinegf.run(ensemble_job(*changes, lattice={"shape": [3, 2]}))
    fine = mpinegf.run(default.job, overrides=[f"solver.dt={default.dt / 3}"])
    default_noise = fine.density_error.max() * (200 / 2000) ** 0.5
    assert np.abs(default.density - fine.density).max() < default_noise / 3


def test_the_bias_of_few_modes_falls_with_their_number():
    """It shows best in the mean double occupancy, which has little noise."""
    changes = "interaction.U=1", "solver.t_end=6", "output.every=1", "solver.samples=400"
    job = ensemble_job(*changes, lattice={"shape": [4, 4]})
    runs = [mpinegf.run(job, overrides=[f"solver.modes={modes}"]) for modes in (1, 4, "all")]
    one, four, every = (run.double_occupancy.mean(axis=1) for run in runs)
    assert rms(four - every) < min(rms(one - every) / 2, 0.01)


@pytest.mark.parametrize(
    ("tables", "changes", "words"),
    [
        ({"initial": {"state": "free"}}, [], "cold state"),
        ({"initial": {"state": "free", "temperature": 2}}, [], None),
        ({"lattice": {"shape": [20, 20]}}, [], "only 8 modes"),
        ({"lattice": {"shape": [20, 20]}}, ["solver.modes=8"], None),
        ({}, ["solver.samples=2"], "no standard error"),
        ({}, ["solver.dt=1", "output.every=1"], "heats the samples"),
    ],
)
def test_it_warns_where_it_is_poor(tables, changes, words):
    warnings = Plan.of(ensemble_job(*changes, **tables), 1).warnings()
    assert words in warnings[-1] if words else not warnings


def test_noise_is_not_taken_for_a_fault():
    switched = {"state": "ground", "switch_time": 32, "switch_tau": 2}
    result = mpinegf.run(ensemble_job("solver.samples=60", "solver.modes=1", initial=switched))
    assert result.natural_occupation_range.min() < -0.01
    assert ["cold state" in text for text in result.warnings] == [True]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ("solver.samples=1", "solver.samples: must be from 2"),
        ("solver.seed=-1", "solver.seed: must be 0 or more"),
        ("solver.modes=0", "solver.modes: must be a whole number"),
        ("solver.damping=0.1", "solver.damping: .*use the method gkba"),
        ("solver.method=gkba solver.samples=10", "solver.samples: .*use the method ensemble"),
        (
            "solver.method=gkba lattice.shape=[100,100]",
            "limit of the method gkba is 4096.*ensemble",
        ),
        ("lattice.shape=[100,100] initial={state='free'}", "start from a product state"),
    ],
)
def test_bad_input_is_refused_by_name(change, words):
    with pytest.raises(mpinegf.InputError, match=words):
        mpinegf.run(ensemble_job(*change.split()))


def test_its_options_leave_with_the_method():
    job = ensemble_job("solver.samples=10", f"solver.seed={2**63 + 1}")
    assert job.solver.seed == 2**63 + 1
    assert "samples" not in mpinegf.read_job(job, "solver.method=exact").to_toml()

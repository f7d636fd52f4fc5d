from dataclasses import replace

import numpy as np
import pytest

from mpinegf import InputError, read_job, spectral_function
from tests.analysis.support import released

TWO_TIME = ("solver.method=kbe", "output.two_time=true", "lattice.shape=2", "solver.t_end=8")


def test_a_free_dimer_shows_its_two_levels():
    state = ("interaction.U=0", "initial={state='free'}", "lattice.potential=[1,0]")
    found = spectral_function(released(*TWO_TIME, *state), site=0, width=0.7)
    levels, orbitals = np.linalg.eigh([[1, -1], [-1, 0]])
    shapes = np.exp(-((0.7 * np.subtract.outer(found.omega, levels)) ** 2)) * 0.7 / np.sqrt(np.pi)
    lines = shapes * orbitals[0] ** 2
    assert found.total == pytest.approx(lines.sum(axis=1), abs=1e-6)
    assert found.occupied == pytest.approx(lines[:, 0], abs=1e-6)
    assert np.exp(-((0.7 * found.resolution / 2) ** 2)) == pytest.approx(0.5)
    assert found.warnings == ()


def test_sum_rules_out_of_equilibrium():
    run = released(*TWO_TIME)
    found = spectral_function(run, site=1, spin="up", time=3.5)
    spacing = found.omega[1] - found.omega[0]
    weights = np.exp(-(((run.time - 3.5) / found.width) ** 2))
    occupation = np.average(run.density[:, 0, 1], weights=weights)
    assert found.total.sum() * spacing == pytest.approx(1, abs=1e-8)
    assert found.occupied.sum() * spacing == pytest.approx(occupation, abs=1e-8)
    # The first moment is the mean field U n of the other spin.
    assert found.omega @ found.total * spacing == pytest.approx(0.5 * occupation, abs=1e-4)
    assert found.total.min() > -1e-7


@pytest.mark.parametrize(
    "shift", ["lattice.potential=[13,13]", "drive={kind='zeeman',field=[0,0,13]}"]
)
def test_aliasing_is_warned_of(shift):
    """The levels are at 13 ± 1, beyond π / output.every. Only the job tells."""
    run = released(*TWO_TIME)
    shifted = replace(run, job=read_job(run.job, [shift]))
    assert spectral_function(run).warnings == ()
    assert spectral_function(shifted).warnings[0].startswith("aliasing")


@pytest.mark.parametrize(
    ("choices", "message"),
    [({"time": 9}, "outside the run"), ({"width": 2}, "beyond the run"), ({"time": 0}, "narrower")],
)
def test_the_probe_must_fit(choices, message):
    with pytest.raises(InputError, match=message):
        spectral_function(released(*TWO_TIME), **choices)


def test_a_run_without_two_time_functions_is_refused():
    with pytest.raises(InputError, match=r"output\.two_time = true"):
        spectral_function(released())

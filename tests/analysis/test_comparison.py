from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from mpinegf import InputError, compare, read_job
from tests.analysis.support import RELEASE, released, with_errors, with_signal


def test_runs_are_compared_at_the_times_that_they_share():
    first = with_signal(np.sin, t_end=30, every=0.1)
    second = with_signal(lambda t: np.sin(t) + t * (12 - t) / 100, t_end=12, every=0.3)
    found = compare(first, second, threshold=0.2)
    assert found.time == pytest.approx(np.arange(41) * 0.3)
    assert (found.largest, found.largest_at, found.passes_at) == pytest.approx((0.36, 6, 2.1))
    assert compare(second, first, threshold=0.4).passes_at is None


def test_gkba_holds_longer_than_hartree_fock():
    exact = released("solver.method=exact")
    correlated, mean_field = (
        compare(released(), exact),
        compare(released("solver.method=hf"), exact),
    )
    assert correlated.passes_at > 2 * mean_field.passes_at
    assert correlated.warnings == tuple(f"run 1: {text}" for text in released().warnings)


def test_other_quantities_and_one_site():
    first, second = released(), released("interaction.U=1")
    found = compare(first, second, quantity="total_energy")
    assert found.difference == pytest.approx(1, abs=1e-5)
    assert "interaction.U" in found.warnings[0]
    expected = np.abs(first.double_occupancy - second.double_occupancy)[:, 1]
    found = compare(first, second, quantity="double_occupancy", site=1)
    assert np.array_equal(found.difference, expected)


def test_a_threshold_that_noise_alone_passes_is_warned_of():
    plain = with_signal(np.sin)
    noise = np.random.default_rng(0).normal(scale=0.01, size=plain.density.shape)
    noisy = with_errors(replace(plain, density=plain.density + noise), 0.01)
    for runs in [(plain, noisy), (noisy, plain)]:
        within, beyond = compare(*runs, threshold=0.035), compare(*runs, threshold=0.05, site=1)
        assert within.passes_at is not None and "within the noise" in within.warnings[0]
        assert beyond.passes_at is None and beyond.warnings == ()
    other = replace(noisy, job=read_job(noisy.job, "solver.method=ensemble"))
    assert "errors up to 0.014" in compare(noisy, other, threshold=0.05).warnings[0]


@pytest.mark.parametrize(("error", "quantity"), [(np.nan, "density"), (1e-6, "kinetic-energy")])
def test_noise_of_unknown_size_is_warned_of(error, quantity):
    found = compare(released(), with_errors(released(), error), threshold=1, quantity=quantity)
    assert "no standard error" in found.warnings[0]


@pytest.mark.parametrize(
    ("overrides", "choices", "message"),
    [
        (["lattice.shape=2"], {}, "4 and 2 sites"),
        (["output.every=0.3141"], {}, "share no output time"),
        ([], {"threshold": float("nan")}, "threshold"),
        ([], {"quantity": "heat"}, "not known"),
        ([], {"quantity": "density_matrix"}, "output.density_matrix = true"),
        ([], {"quantity": "total_energy", "site": 0}, "a site can be chosen"),
    ],
)
def test_refusals(overrides, choices, message):
    with pytest.raises(InputError, match=message):
        compare(released(), released(*overrides), **choices)


def test_the_warnings_of_the_runs_are_repeated_once_each():
    first = replace(released(), warnings=("too cold", "too fast"), path=Path("a.h5"))
    second = replace(released(), warnings=("too fast", "too hot"))
    assert compare(first, second).warnings == ("a.h5: too cold", "too fast", "run 2: too hot")


def test_runs_that_drew_the_same_samples_share_their_noise():
    def sampled(*overrides):
        return released("solver={method='ensemble',samples=20,t_end=1}", *overrides)

    run = sampled()
    finer = compare(run, sampled(f"solver.dt={run.dt / 2}"), threshold=1e-6)
    assert 0 < finer.largest < run.density_error.max() / 10 and finer.warnings == ()
    assert "the same samples" in compare(run, sampled("interaction.U=1")).warnings[-1]
    for other in "solver.seed=1", "solver.samples=22", "initial.pattern=neel":
        assert "within the noise" in compare(run, sampled(other)).warnings[-1]


def test_only_one_python_drive_keeps_the_same_samples_together():
    def driven(function):
        drive = [{"kind": "custom", "function": function}]
        return with_errors(replace(released(), job=read_job(RELEASE | {"drive": drive})), 0.1)

    assert compare(driven(np.sin), driven(np.sin)).warnings == ()
    assert "the same samples" in compare(driven(np.sin), driven(np.cos)).warnings[0]


def test_currents_are_compared_only_on_the_same_bonds():
    first, second = released(), released("interaction.U=1")
    expected = np.abs(first.bond_current - second.bond_current).max(axis=(1, 2))
    assert np.array_equal(compare(first, second, quantity="bond_current").difference, expected)
    with pytest.raises(InputError, match="differ along the axis bond"):
        compare(first, replace(second, bonds=second.bonds[::-1]), quantity="bond_current")

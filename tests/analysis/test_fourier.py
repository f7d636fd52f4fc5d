import numpy as np
import pytest

from mpinegf import InputError, spectrum
from tests.analysis.support import kicked, released, with_signal


def test_a_line_has_its_amplitude_and_the_stated_width():
    found = spectrum(with_signal(lambda t: 0.5 + 0.2 * np.cos(1.2345 * t + 1)))
    omega, height = found.peaks()
    assert omega == pytest.approx([1.2345], abs=1e-5)
    assert height == pytest.approx([0.2], rel=1e-5)
    line = found.omega <= omega[0]
    near = line & (found.omega > omega[0] - found.resolution)
    half = np.interp(0.1, found.intensity[near], found.omega[near])
    assert 2 * (omega[0] - half) == pytest.approx(found.resolution, rel=2e-3)
    assert found.intensity[np.abs(found.omega - omega[0]) > 2.1 * found.resolution].max() < 1e-9
    assert found.warnings == ()


def test_a_line_seven_orders_weaker_is_resolved():
    found = spectrum(with_signal(lambda t: 0.5 + 0.1 * np.cos(t) + 1e-8 * np.sin(1.3 * t)))
    omega, height = found.peaks(floor=2e-8)
    assert omega == pytest.approx([1, 1.3], abs=1e-3)
    assert height == pytest.approx([0.1, 1e-8], rel=0.01)


def test_free_peaks_lie_at_the_level_differences():
    run = kicked("interaction.U=0", "solver.method=hf", "drive.amplitude=1e-5")
    wave_numbers = np.arange(1, 9) * np.pi / 9
    levels, weights = -2 * np.cos(wave_numbers), 2 / 9 * np.sin(wave_numbers) ** 2
    # Linear response: each pair of a filled and an empty level gives a sine.
    gaps = np.subtract.outer(levels[4:], levels[:4]).round(9).ravel()
    gaps, line = np.unique(gaps, return_inverse=True)
    amplitudes = np.bincount(line, 2 * 1e-5 * np.outer(weights[4:], weights[:4]).ravel())
    omega, height = spectrum(run).peaks(floor=1e-3)
    assert omega == pytest.approx(gaps, abs=1e-4)
    assert height == pytest.approx(amplitudes, rel=1e-3)


def test_gkba_has_double_excitations_that_hartree_fock_lacks():
    correlated = spectrum(kicked(), subtract=kicked("drive=[]"))
    mean_field = spectrum(kicked("solver.method=hf"))
    omega, height = correlated.peaks(floor=1e-6)
    lacking = np.interp(omega, mean_field.omega, mean_field.intensity) < height / 100
    assert np.count_nonzero(lacking & (omega > 4)) >= 4
    assert mean_field.intensity[mean_field.omega > 4].max() < 1e-7 * mean_field.intensity.max()


def test_subtraction_removes_a_common_oscillation():
    both = with_signal(lambda t: 0.1 * np.cos(t) + 1e-3 * np.cos(2 * t))
    common = with_signal(lambda t: 0.1 * np.cos(t), t_end=600, every=0.125)
    assert spectrum(both, subtract=common).peaks()[0] == pytest.approx([2], abs=1e-5)


@pytest.mark.parametrize(("frequency", "every"), [(1, 1.0), (12.4, 0.25)])
def test_aliasing_is_warned_of(frequency, every):
    found = spectrum(with_signal(lambda t: np.cos(frequency * t), every=every))
    assert [warning[:8] for warning in found.warnings] == ["aliasing"]


def test_the_window_starts_after_a_late_kick():
    run = released("drive={kind='kick',sites=0,amplitude=1,time=1.1}")
    assert spectrum(run).start == 1.25
    assert "jumps at t = 1.1" in " ".join(spectrum(run, start=0).warnings)


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (lambda: {"site": 4}, "site 4 is out of range"),
        (lambda: {"site": -1}, "site -1 is out of range"),
        (lambda: {"spin": "left"}, "spin 'left'"),
        (lambda: {"start": 9}, "5 output times"),
        (lambda: {"subtract": released("interaction.U=1")}, "differs in interaction.U"),
        (lambda: {"subtract": released("solver.t_end=5")}, "lacks some output times"),
    ],
)
def test_refusals(choices, message):
    with pytest.raises(InputError, match=message):
        spectrum(released(), **choices())

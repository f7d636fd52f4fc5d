import numpy as np
import pytest

import mpinegf
from mpinegf import InputError, spectrum
from tests.analysis.support import kicked, released, with_errors, with_signal

FREE = ("interaction.U=0", "solver.method=hf", "initial={state='free'}")
LONG_CHAIN = (*FREE, "lattice.shape=40", "solver.t_end=30")


def transitions(sites):
    """Return the gaps of a half-filled chain, and the product of the two weights on its end."""
    wave_numbers, half = np.arange(1, sites + 1) * np.pi / (sites + 1), sites // 2
    levels, weights = -2 * np.cos(wave_numbers), 2 / (sites + 1) * np.sin(wave_numbers) ** 2
    gaps = np.subtract.outer(levels[half:], levels[:half])
    return gaps.ravel(), np.outer(weights[half:], weights[:half]).ravel()


def drawn(found, frequencies, amplitudes):
    """Add up lines at the stated resolution. They are Gaussians to within a per cent."""
    offsets = np.subtract.outer(found.omega, frequencies) / found.resolution
    return 2 ** (-4 * offsets**2) @ amplitudes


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
    # Linear response: each pair of a filled and an empty level gives a sine.
    gaps, weights = transitions(8)
    gaps, line = np.unique(gaps.round(9), return_inverse=True)
    amplitudes = np.bincount(line, 2 * 1e-5 * weights)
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


@pytest.mark.parametrize("time", [0, 2.1])
def test_the_response_of_a_long_chain_to_a_kick_is_its_band(time):
    found = spectrum(kicked(*LONG_CHAIN, f"drive.time={time}"))
    gaps, weights = transitions(40)
    band = drawn(found, gaps, 0.02 * weights) - drawn(found, -gaps, 0.02 * weights)
    assert found.intensity == pytest.approx(band, abs=0.02 * band.max())
    assert (found.window, found.warnings) == ("decay", ())


def test_the_response_of_a_long_chain_to_a_step_is_its_band():
    found = spectrum(kicked(*LONG_CHAIN, "drive={kind='step',sites=0,amplitude=0.01}"))
    gaps, weights = transitions(40)
    band = sum(drawn(found, sign * gaps, 0.02 * weights / gaps) for sign in (1, -1))
    clear = found.omega > 1.5 * found.resolution  # Slower lines cannot be told from the mean.
    assert found.intensity[clear] == pytest.approx(band[clear], abs=0.02 * band.max())
    assert (found.window, found.warnings) == ("decay", ())


def test_a_window_that_hides_the_signal_draws_advice():
    (hidden,) = spectrum(kicked(*LONG_CHAIN, "drive.time=0"), window="kaiser").warnings
    assert "hides most" in hidden and '"decay"' in hidden
    late = with_signal(lambda t: np.cos(t) * np.exp(-(((t - 100) / 5) ** 2)))
    assert "near t = 125" in spectrum(late, window="kaiser").warnings[0]


@pytest.mark.parametrize("phase", [0, np.pi / 2, 1.2])
def test_both_windows_give_a_lasting_line_its_height(phase):
    run = with_signal(lambda t: 0.5 + 0.2 * np.cos(1.5 * t + phase))
    kaiser, decay = spectrum(run), spectrum(run, window="decay")
    assert (kaiser.window, kaiser.resolution) == ("kaiser", decay.resolution)
    assert decay.intensity.max() == pytest.approx(0.2, rel=0.01)


def test_the_window_starts_after_a_pulse():
    pulse = "drive={kind='pulse',amplitude=[0.05],frequency=1.236,center=90,width=3}"
    run = kicked(*FREE, "lattice.shape=4", "solver.t_end=150", pulse)
    found = spectrum(run)
    # The amplitude is that of a direct integration of the orbitals through the pulse.
    assert found.peaks()[1].max() == pytest.approx(0.1531, rel=0.02)
    assert found.start > 99 and found.warnings == ()
    assert "inside the window" in " ".join(spectrum(run, start=0).warnings)


@pytest.mark.parametrize(("every", "aliased"), [(0.5, True), (0.1, False)])
def test_a_drive_counts_for_aliasing(every, aliased):
    field = "drive={kind='zeeman',field=[4,0,0]}", "initial={up=[0,1],down=[]}"
    run = released(
        *field, "lattice.shape=2", "solver.method=hf", "solver.t_end=16", f"output.every={every}"
    )
    found = spectrum(run, spin="up")
    assert [text[:8] for text in found.warnings] == ["aliasing"] * aliased
    line = found.omega[found.intensity.argmax()]
    assert line == pytest.approx(4 * np.pi - 8 if aliased else 8, abs=0.1)


def test_a_python_drive_that_is_gone_is_named_and_the_others_still_count(tmp_path):
    function = {"kind": "custom", "function": lambda t: np.eye(4), "stop": 0.5}
    kick = {"kind": "kick", "sites": [0], "amplitude": 1, "time": 1}
    job = released("solver.method=hf").job.document() | {"drive": [kick, function]}
    assert "Python" not in " ".join(spectrum(mpinegf.run(job, tmp_path / "run.h5")).warnings)
    found = spectrum(tmp_path / "run.h5")
    assert found.start == 1 and found.warnings[0].startswith("drive[1] is a Python function")


@pytest.mark.parametrize(
    ("error", "words"), [(0.1, "all peaks are"), (1e-3, "weaker peaks"), (np.nan, "not known")]
)
def test_sampling_noise_is_warned_of(error, words):
    (warning,) = spectrum(with_errors(with_signal(lambda t: 0.1 * np.cos(t)), error)).warnings
    assert words in warning and "sampling noise" in warning


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        (lambda: {"site": 4}, "site 4 is out of range"),
        (lambda: {"site": -1}, "site -1 is out of range"),
        (lambda: {"spin": "left"}, "spin 'left'"),
        (lambda: {"window": "hann"}, "window 'hann'"),
        (lambda: {"start": 9}, "5 output times"),
        (lambda: {"subtract": released("interaction.U=1")}, "differs in interaction.U"),
        (lambda: {"subtract": released("solver.t_end=5")}, "lacks some output times"),
    ],
)
def test_refusals(choices, message):
    with pytest.raises(InputError, match=message):
        spectrum(released(), **choices())

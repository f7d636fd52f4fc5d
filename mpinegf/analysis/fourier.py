"""The spectrum of the occupation of a site."""

from dataclasses import dataclass

import numpy as np

from mpinegf.analysis.runs import (
    Run,
    chosen_site,
    chosen_spins,
    common_rows,
    doubts,
    loaded,
    name_of,
    problem_of,
)
from mpinegf.errors import InputError
from mpinegf.storage.results import Result

#: The shape of the Kaiser window. Its side lobes are 3e-9 of the peak.
_BETA = 22.0
#: The full width at half height of a line, times the length of the record.
_LINE_WIDTH = 22.43
_PADDING = 4
#: With fewer, the window's main lobe fills the whole band.
_LEAST_ROWS = 32


@dataclass(frozen=True, eq=False)
class Spectrum:
    """The amplitude spectrum of an occupation: a term a cos(ωt) gives a peak of height a.

    Attributes
    ----------
    omega, intensity : (frequency,) float
        Angular frequencies from 0 to π / output.every, and the amplitude at each. Its square
        is the power.
    resolution
        The full width of a line at half its height. The line ends two widths from its centre.
    start, stop
        The times between which the occupation was transformed.
    warnings
        Reasons for doubt, such as aliasing.
    """

    omega: np.ndarray
    intensity: np.ndarray
    resolution: float
    start: float
    stop: float
    warnings: tuple[str, ...]

    def peaks(self, floor: float = 1e-7) -> tuple[np.ndarray, np.ndarray]:
        """Return the frequencies and heights of the maxima above `floor` times the highest."""
        left, middle, right = self.intensity[:-2], self.intensity[1:-1], self.intensity[2:]
        rows = np.flatnonzero((middle > left) & (middle >= right) & (middle > floor * middle.max()))
        # A line is nearly a Gaussian, whose logarithm is a parabola.
        left, middle, right = (np.log(each[rows] + 1e-300) for each in (left, middle, right))
        shift = (left - right) / (2 * np.minimum(left - 2 * middle + right, -1e-300))
        heights = np.exp(middle - (left - right) * shift / 4)
        return (rows + 1 + shift) * self.omega[1], heights


def spectrum(
    run: Run,
    site: int = 0,
    *,
    spin: str = "both",
    subtract: Run | None = None,
    start: float | None = None,
) -> Spectrum:
    """Fourier-transform the occupation of a site, less its mean, under a Kaiser window.

    Parameters
    ----------
    run
        A result, or its file.
    site, spin
        Whose occupation: of spin "up" or "down", or the mean of "both".
    subtract
        The same job without the kick. It takes out the oscillation that switching leaves.
    start
        The first time used. By default it is the last jump of a drive in the first half of
        the run.
    """
    result = loaded(run)
    site, spins = chosen_site(result, site), chosen_spins(spin)
    signal = result.density[:, spins, site].mean(axis=1)
    if subtract is not None:
        signal = signal - _background(result, loaded(subtract))[:, spins, site].mean(axis=1)
    problem, every, stop = problem_of(result), result.job.output.every, float(result.time[-1])
    if start is None:
        start = max(time for time in problem.starts if time <= stop / 2)
    used = result.time >= start - 1e-9 * every
    if used.sum() < _LEAST_ROWS:
        raise InputError(
            f"{name_of(result)} has {used.sum()} output times from t = {start:g} on, and a "
            f"spectrum needs {_LEAST_ROWS}; run it longer, or with a shorter output.every"
        )
    start = float(result.time[used][0])
    omega, intensity = _amplitudes(signal[used], every)
    warnings = doubts(result) + _aliasing(result, omega, intensity)
    if jumps := [time for time in problem.starts if start + 1e-9 * every < time < stop]:
        warnings.append(
            f"a drive jumps at t = {jumps[-1]:g}, inside the window, which smears the lines; "
            "start after it"
        )
    if intensity.max() < 1e-12:
        warnings.append("this occupation is constant, so its spectrum shows rounding errors only")
    return Spectrum(omega, intensity, _LINE_WIDTH / (stop - start), start, stop, tuple(warnings))


def _amplitudes(signal: np.ndarray, every: float) -> tuple[np.ndarray, np.ndarray]:
    from scipy.fft import next_fast_len, rfft
    from scipy.signal.windows import kaiser

    window = kaiser(len(signal), _BETA)
    # Only the mean under the same window removes the line at ω = 0 entirely.
    oscillation = signal - np.average(signal, weights=window)
    size = 2 * next_fast_len(_PADDING * len(signal) // 2, real=True)
    intensity = 2 * np.abs(rfft(window * oscillation, size)) / window.sum()
    return np.linspace(0, np.pi / every, len(intensity)), intensity


def _background(result: Result, unkicked: Result) -> np.ndarray:
    """Return the occupations of the unkicked run at the times of the kicked one."""
    differences = result.job.physics_differences(unkicked.job)
    others = [key for key in differences if not key.startswith(("drive", "output", "solver.dt"))]
    if others:
        raise InputError(
            f"{name_of(unkicked)} cannot be subtracted, since it differs in {', '.join(others)}; "
            "run the same job with only its drives changed"
        )
    _, rows = common_rows(result.time, unkicked.time)
    if len(rows) < len(result.time):
        raise InputError(
            f"{name_of(unkicked)} cannot be subtracted, since it lacks some output times; "
            f"run it to t = {result.time[-1]:g} with output.every = {result.job.output.every:g}"
        )
    return unkicked.density[rows]


def _aliasing(result: Result, omega: np.ndarray, intensity: np.ndarray) -> list[str]:
    """Warn if lines are to be expected beyond the highest frequency, or are seen close to it."""
    scales, limit = problem_of(result).scales, omega[-1]
    # Correlations excite two particles at once.
    pairs = scales.interaction > 0 and result.job.solver.declaration.correlated
    expected = (2 if pairs else 1) * scales.band_width + scales.interaction
    if expected > limit:
        cause, every = f"this cluster has lines up to about {expected:.3g}", 0.8 * np.pi / expected
    elif intensity[omega > 0.95 * limit].max() > max(1e-5 * intensity.max(), 1e-12):
        cause, every = "the spectrum has not died away there", np.pi / limit / 2
    else:
        return []
    return [
        f"aliasing: lines above omega = {limit:.3g} show at false frequencies, and {cause}; "
        f"run with output.every = {every:.2g} or less"
    ]

"""The spectrum of the occupation of a site."""

from dataclasses import dataclass

import numpy as np

from mpinegf.analysis.excitation import Excitation, interruptions, known_problem, main_excitation
from mpinegf.analysis.runs import (
    Run,
    chosen_site,
    chosen_spins,
    common_rows,
    doubts,
    loaded,
    name_of,
)
from mpinegf.analysis.windows import Window
from mpinegf.errors import InputError
from mpinegf.model.problem import Problem
from mpinegf.storage.results import Result
from mpinegf.values import listed

WINDOWS = ("auto", "kaiser", "decay")
#: With fewer, the window's main lobe fills the whole band.
_LEAST_ROWS = 32
#: A signal that is so many times stronger elsewhere than under the window earns a warning, and
#: one that is so many times stronger at its start than in the middle has died away.
_HIDDEN, _DIED_AWAY = 3.0, 10.0
#: Sampling noise makes peaks of up to so many standard errors.
_NOISE = 3.0
_ROUNDING = 1e-12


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
    window
        "kaiser" or "decay", whichever was used.
    """

    omega: np.ndarray
    intensity: np.ndarray
    resolution: float
    start: float
    stop: float
    warnings: tuple[str, ...]
    window: str = "kaiser"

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
    window: str = "auto",
) -> Spectrum:
    """Fourier-transform the occupation of a site, less its mean, under a window.

    Parameters
    ----------
    run
        A result, or its file.
    site, spin
        Whose occupation: of spin "up" or "down", or the mean of "both".
    subtract
        The same job without the kick. It takes out the oscillation that switching leaves.
    start
        The first time used. By default it is the end of the last jump or pulse in the first half
        of the run, or of a later one before which the occupation was at rest.
    window
        "kaiser" is greatest in the middle of the record, and suits lines that last. "decay" is
        greatest at the excitation, and suits a response that dies away. "auto" takes "decay" if
        the response has fallen to a tenth by the middle.

    Returns
    -------
    Spectrum
        The amplitude at each frequency.

    Examples
    --------
    >>> kicked = mpinegf.run("jobs/paper/kick8.toml", overrides=["solver.t_end=200"])
    >>> omega, height = mpinegf.spectrum(kicked, site=0).peaks()
    >>> print(f"the strongest line is at {omega[height.argmax()]:.2f}")
    the strongest line is at 1.37
    """
    if window not in WINDOWS:
        raise InputError(f"window {window!r} is not known; choose {listed(WINDOWS)}")
    result = loaded(run)
    site, spins = chosen_site(result, site), chosen_spins(spin)
    unkicked = [] if subtract is None else [loaded(subtract)]
    signal, error = _occupation(result, spins, site, *unkicked)
    time, every = result.time, result.job.output.every
    problem, warnings = known_problem(result)
    if start is None:
        excitation = main_excitation(problem, time, signal, time[-_LEAST_ROWS:][0])
    else:
        excitation = Excitation(start, start)
    after = time >= excitation.stop - 1e-9 * every
    if after.sum() < _LEAST_ROWS:
        raise InputError(
            f"{name_of(result)} has {after.sum()} output times from t = {excitation.stop:g} on, "
            f"and a spectrum needs {_LEAST_ROWS}; run it longer, or with a shorter output.every"
        )

    used, first, end = after, float(time[after][0]), float(time[-1])
    shape = Window((first + end) / 2, end - first)
    # Only the mean under the same window removes the line at ω = 0 entirely.
    signal = signal - np.average(signal[after], weights=shape.weights(time[after]))
    intensity = lasting = shape.amplitudes(time[after], signal[after])
    centres = np.linspace(first, end, 9)
    strengths = [Window(each, end - first).strength(time[after], signal[after]) for each in centres]
    if window == "auto":
        window = "decay" if strengths[0] > _DIED_AWAY * strengths[4] + _ROUNDING else "kaiser"
    if window == "decay":
        centre = max(sum(excitation) / 2, 0)
        used, shape = time >= excitation.start - 1e-9 * every, Window(centre, end - centre)
        intensity = shape.response(time[used], signal[used], excitation.start == excitation.stop)

    omega = np.linspace(0, np.pi / every, len(intensity))
    warnings += doubts(result, *unkicked) + aliasing(
        result, problem, lasting / intensity.max(initial=1e-7)
    )
    warnings += interruptions(problem, first + 1e-9 * every, end)
    if intensity.max() < _ROUNDING:
        warnings.append("this occupation is constant, so its spectrum shows rounding errors only")
    else:
        warnings += _hiding(centres, strengths, window)
    if error is not None:
        warnings += _noise(np.average(error[used], weights=shape.weights(time[used])), intensity)
    start = float(time[used][0])
    return Spectrum(omega, intensity, shape.resolution, start, end, tuple(warnings), window)


def _occupation(
    result: Result, spins: list[int], site: int, unkicked: Result | None = None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the signal and, if it is a mean over samples, a bound on its standard error."""
    signal, errors = result.density[:, spins, site].mean(axis=1), result.density_error
    error = None if errors is None else errors[:, spins, site].mean(axis=1)
    if unkicked is None:
        return signal, error
    background = unkicked.density[background_rows(result, unkicked)][:, spins, site].mean(axis=1)
    return signal - background, None if error is None else np.sqrt(2) * error


def background_rows(result: Result, unkicked: Result) -> np.ndarray:
    """Return the rows of the unkicked run at the times of the kicked one, if it fits that."""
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
    return rows


def aliasing(result: Result, problem: Problem, relative: np.ndarray) -> list[str]:
    """Warn if lines are to be expected beyond the highest frequency, or are seen close to it."""
    scales, limit = problem.scales, np.pi / result.job.output.every
    # Correlations excite two particles at once.
    pairs = scales.interaction > 0 and result.job.solver.declaration.correlated
    expected = (2 if pairs else 1) * scales.transitions + scales.interaction
    if expected > limit:
        cause, every = f"this cluster has lines up to about {expected:.3g}", 0.8 * np.pi / expected
    elif relative[int(0.95 * len(relative)) :].max() > 1e-5:
        cause, every = "the spectrum has not died away there", np.pi / limit / 2
    else:
        return []
    return [
        f"aliasing: lines above omega = {limit:.3g} show at false frequencies, and {cause}; "
        f"run with output.every = {every:.2g} or less"
    ]


def _hiding(centres: np.ndarray, strengths: list[float], window: str) -> list[str]:
    """Warn if the window would see much more of the signal at another of some centres."""
    middle, best = len(centres) // 2, int(np.argmax(strengths))
    seen = strengths[0 if window == "decay" else middle]
    if strengths[best] <= _HIDDEN * seen:
        return []
    if best == 0:
        remedy = 'the response dies away, which suits the window "decay"'
    elif strengths[best] <= _HIDDEN * strengths[middle]:
        remedy = 'take the window "kaiser"'
    elif best < middle:
        remedy = f'take the window "decay", and start at about t = {centres[best - 1]:.3g}'
    else:
        remedy = "run longer, or start later"
    return [
        f"the window hides most of the signal, which is {strengths[best] / max(seen, 1e-16):.3g} "
        f"times as strong near t = {centres[best]:.3g}, so that the peaks are too low; {remedy}"
    ]


def _noise(error: float, intensity: np.ndarray) -> list[str]:
    """Warn of the peaks that sampling noise can make. It oscillates as the signal does."""
    reach, remedy = _NOISE * error, "raise solver.samples, or take the method gkba"
    if np.isnan(reach):
        return [f"the peaks may be sampling noise, whose size is not known; {remedy}"]
    if reach < _ROUNDING:
        return []
    which = "all peaks are" if intensity.max() < reach else "the weaker peaks are"
    return [
        f"{which} within the sampling noise: with standard errors of {error:.2g}, chance alone "
        f"gives peaks of up to about {reach:.2g}; {remedy}"
    ]

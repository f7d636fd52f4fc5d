"""Numbers for what the paper judges by eye. docs/paper.md states each definition."""

import numpy as np
from scipy.ndimage import uniform_filter1d

import mpinegf
from mpinegf import Result, Spectrum

#: A difference of n_0 that is plain to see in a plot, and twice that.
_THRESHOLDS = (0.05, 0.1)


def first_site(run: Result, start: float = 0, stop: float = np.inf) -> np.ndarray:
    """Return n_0 between two times."""
    return run.density[(start <= run.time) & (run.time <= stop), 0, 0]


def amplitude(run: Result, start: float, stop: float) -> float:
    """Return half the range of n_0 between two times."""
    return np.ptp(first_site(run, start, stop)) / 2


def distance(run: Result, exact: Result, start: float, stop: float) -> float:
    """Return the root-mean-square difference of n_0 between two times."""
    return np.sqrt(np.mean((first_site(run, start, stop) - first_site(exact, start, stop)) ** 2))


def parting(run: Result, exact: Result) -> str:
    """Tell when n_0 first differs by each of the thresholds."""
    found = [mpinegf.compare(run, exact, threshold, site=0) for threshold in _THRESHOLDS]
    times = (
        f"not by {each.threshold:g} up to t = {each.time[-1]:g}"
        if each.passes_at is None
        else f"by {each.threshold:g} at t = {each.passes_at:.3g}"
        for each in found
    )
    return " and ".join(times)


def main_period(run: Result) -> float:
    """Return the period of the strongest line of n_0."""
    omega, height = mpinegf.spectrum(run, window="kaiser").peaks()
    return 2 * np.pi / omega[height.argmax()]


def peak_near(found: Spectrum, frequency: float, reach: float) -> str:
    """Describe the peak above 1e-7 of the strongest that is nearest to a frequency."""
    omega, height = found.peaks()
    nearest = np.abs(omega - frequency).argmin()
    if abs(omega[nearest] - frequency) > reach:
        return "none"
    return f"{omega[nearest]:.2f} ({height[nearest]:.0e})"


def stage_ends(run: Result) -> tuple[float, float, float]:
    """Return the ends of the first three stages of a release."""
    sites = run.density.shape[2]
    period = np.pi / (2 * np.sin(np.pi / (2 * sites + 2)))  # Of the slowest line at U = 0.
    rows = round(period / run.job.output.every)
    correlation = uniform_filter1d(run.energy.correlation, rows)[run.time <= 75]
    unrest = uniform_filter1d(np.mean((run.density[:, 0, :4] - 0.5) ** 2, axis=1), rows)
    return (
        run.time[np.argmax(first_site(run) <= 0.5)],
        run.time[np.argmax(correlation >= 0.9 * correlation.max())],
        run.time[unrest[run.time <= 100].argmin()],
    )


def energy_change(run: Result) -> float:
    """Return the largest change of the total energy."""
    return np.abs(run.energy.total - run.energy.total[0]).max()

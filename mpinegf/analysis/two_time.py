"""The spectral function, from the two-time Green functions."""

from dataclasses import dataclass

import numpy as np

from mpinegf.analysis.excitation import known_problem
from mpinegf.analysis.runs import Run, chosen_site, chosen_spins, doubts, loaded, name_of
from mpinegf.errors import InputError

#: Widths of the probe that the run covers on each side of its centre: by default, and at least.
_REACH, _LEAST_REACH = 4, 3
_PADDING = 8


@dataclass(frozen=True, eq=False)
class SpectralFunction:
    """The single-particle spectrum that a Gaussian probe sees.

    Attributes
    ----------
    omega : (frequency,) float
        Energies from -π / output.every up to +π / output.every, on the scale of h.
    total, occupied : (frequency,) float
        A(ω), whose integral is 1, and the part of it from G^<, whose integral is the occupation.
    time, width
        The centre and the standard deviation of the probe.
    resolution
        The full width of a sharp line at half its height.
    warnings
        Reasons for doubt, such as aliasing.
    """

    omega: np.ndarray
    total: np.ndarray
    occupied: np.ndarray
    time: float
    width: float
    resolution: float
    warnings: tuple[str, ...]


def spectral_function(
    run: Run,
    site: int | None = None,
    *,
    spin: str = "both",
    time: float | None = None,
    width: float | None = None,
) -> SpectralFunction:
    """Return the local spectral function of a kbe run with `output.two_time`.

    With the probe s(t) = exp(-(t - time)² / (2 width²)),

        A(ω) = ∫∫ dt dt' s(t) s(t') exp(iω(t - t')) i [G^>(t,t') - G^<(t,t')] / (2π ∫ dt s²).

    Parameters
    ----------
    run
        A result, or its file.
    site, spin
        Whose spectrum. The default is the mean over all sites and both spins.
    time, width
        By default the probe is in the middle of the run, and as wide as fits.

    Returns
    -------
    SpectralFunction
        A(ω) and its occupied part.

    Examples
    --------
    >>> changes = ["solver.method=kbe", "output.two_time=true", "solver.t_end=4"]
    >>> result = mpinegf.run("jobs/paper/release4.toml", overrides=changes)
    >>> lines = mpinegf.spectral_function(result, site=0)
    >>> spacing = lines.omega[1] - lines.omega[0]
    >>> print(f"{lines.total.sum() * spacing:.3f}")  # The sum rule
    1.000
    """
    result = loaded(run)
    if result.two_time is None:
        raise InputError(
            f"{name_of(result)} has no two-time functions; "
            'run the job with method = "kbe" and output.two_time = true'
        )
    sites = range(result.density.shape[2]) if site is None else [chosen_site(result, site)]
    spins, every = chosen_spins(spin), result.job.output.every
    lesser, greater = (
        np.diagonal(function, axis1=3, axis2=4)[:, :, spins][..., sites].mean(axis=(2, 3))
        for function in (result.two_time.lesser, result.two_time.greater)
    )
    times = result.time[: len(lesser)]
    time, width = _probe(float(times[-1]), every, time, width)
    probe = np.exp(-0.5 * ((times - time) / width) ** 2)
    omega, total = _transform(1j * (greater - lesser), probe, every)
    _, occupied = _transform(-1j * lesser, probe, every)

    problem, warnings = known_problem(result)
    warnings += doubts(result)
    if (reach := problem.scales.levels) > np.pi / every:
        warnings.append(
            f"aliasing: energies beyond ±{np.pi / every:.3g} show at false places, and here "
            f"they reach about {reach:.3g}; run with output.every = {2.5 / reach:.2g} or less"
        )
    resolution = float(2 * np.sqrt(np.log(2)) / width)
    return SpectralFunction(omega, total, occupied, time, width, resolution, tuple(warnings))


def _probe(
    end: float, every: float, time: float | None, width: float | None
) -> tuple[float, float]:
    """Choose the centre and the width that are not given, and check that the run covers them."""
    time = end / 2 if time is None else time
    if not 0 <= time <= end:
        raise InputError(f"time {time:g} is outside the run, which goes from 0 to {end:g}")
    room = min(time, end - time)
    width = room / _REACH if width is None else width
    if not every <= width * (1 + 1e-9):
        raise InputError(
            f"a probe of width {width:.3g} at t = {time:g} is narrower than output.every = "
            f"{every:g}; widen it, move it to the middle, or run longer or with more outputs"
        )
    if width * _LEAST_REACH > room * (1 + 1e-9):
        raise InputError(
            f"a probe of width {width:g} at t = {time:g} reaches beyond the run; "
            f"choose a width of at most {room / _LEAST_REACH:.3g}, or run longer"
        )
    return time, width


def _transform(
    function: np.ndarray, probe: np.ndarray, every: float
) -> tuple[np.ndarray, np.ndarray]:
    """Sum a Hermitian function (time, time) over each delay t - t', and transform the delay."""
    weighted = function * np.outer(probe, probe) / (probe @ probe)
    size = _PADDING * len(probe)
    by_delay = np.zeros(size, complex)
    for delay in range(1 - len(probe), len(probe)):
        by_delay[delay] = np.trace(weighted, -delay)
    density = np.fft.ifft(by_delay, norm="forward").real * every / (2 * np.pi)
    return np.fft.fftshift(2 * np.pi * np.fft.fftfreq(size, every)), np.fft.fftshift(density)

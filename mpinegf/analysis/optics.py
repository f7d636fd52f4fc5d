"""What the total current tells of light: the absorption of a weak pulse, and high harmonics."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from mpinegf.analysis.excitation import known_problem
from mpinegf.analysis.fourier import aliasing, background_rows
from mpinegf.analysis.runs import Run, doubts, loaded, name_of
from mpinegf.analysis.windows import Window, transform
from mpinegf.errors import InputError
from mpinegf.job.drives import PulseTable
from mpinegf.model.batch import total_current
from mpinegf.model.drives import Pulse
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.unit import energy_unit
from mpinegf.storage.results import Result

#: By default, the damping takes the response down by e to this power at the end of the run.
_DECAY = 10.0
#: The band of a probe is where its spectrum is above this share of its peak.
_BAND = 0.01
#: A probe is weak up to this phase on a bond, times its width in hopping times if that is above 1.
_WEAK = 0.03
#: A smaller share of the response does not matter.
_SLIGHT = 1e-3
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Conductivity:
    """The optical conductivity per site along the probe, with charge and ħ equal to 1.

    Attributes
    ----------
    omega : (frequency,) float
        Angular frequencies within the band of the probe.
    sigma : (frequency,) complex
        σ(ω + i damping). Its real part is the absorption.
    damping
        The half width of each line at half its height.
    direction : (direction,) float
        The unit vector along which the probe is polarized.
    warnings
        Reasons for doubt, such as a probe that is not weak.
    """

    omega: np.ndarray
    sigma: np.ndarray
    damping: float
    direction: np.ndarray
    warnings: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class Harmonics:
    """The light that a cluster emits during a pulse.

    Attributes
    ----------
    omega, intensity : (frequency,) float
        Angular frequencies from 0 to π / output.every, and the intensity at each. A term
        a cos(ωt) in the total current per site gives a peak of height (ωa)². Directions add up.
    frequency
        That of the pulse.
    resolution
        The full width at half height of a line that lasts through the window.
    warnings
        Reasons for doubt, such as aliasing.
    """

    omega: np.ndarray
    intensity: np.ndarray
    frequency: float
    resolution: float
    warnings: tuple[str, ...]

    @property
    def order(self) -> np.ndarray:
        """`omega` in multiples of the pulse's frequency."""
        return self.omega / self.frequency


def conductivity(
    run: Run,
    *,
    subtract: Run | None = None,
    damping: float | None = None,
    frequencies: Sequence[float] | None = None,
) -> Conductivity:
    """Return the optical conductivity, from the current that a weak pulse causes.

    It is the Fourier transform of the current per site, divided by that of the field.

    Parameters
    ----------
    run
        A result, or its file. The probe is the last of its pulses, or the one that `subtract`
        lacks.
    subtract
        The same job without the probe. It takes out the current of a pump, or of a state that
        is not at rest.
    damping
        The current and the field are both multiplied by exp(-damping t). The default is 10 over
        the time from the end of the probe to that of the run.
    frequencies
        The lowest and the highest one wanted. The default is the whole band of the probe.

    Returns
    -------
    Conductivity
        σ(ω) within the band of the probe.

    Examples
    --------
    >>> probe = 'drive=[{kind="pulse", amplitude=[0.001], frequency=0, center=2, width=0.4}]'
    >>> changes = [probe, "interaction.U=0", "initial.state=free", "solver.t_end=60"]
    >>> dimer = mpinegf.run("jobs/paper/step2.toml", overrides=changes)
    >>> found = mpinegf.conductivity(dimer)
    >>> print(f"the dimer absorbs at {found.omega[found.sigma.real.argmax()]:.1f}")
    the dimer absorbs at 2.0
    """
    result, unprobed = loaded(run), [] if subtract is None else [loaded(subtract)]
    name, probe = _probe(result, *unprobed)
    _check_sampling(result, name, probe)
    problem, warnings = known_problem(result)
    warnings += doubts(result, *unprobed) + _noise(result)
    lattice, time = problem.lattice, result.time
    (start, stop), end = probe.span, time[-1]
    damping = _chosen_damping(damping, name, probe, end)

    potential, direction = _polarized(name, probe, time)
    current = total_current(result.bond_current, lattice) @ direction
    for other in unprobed:
        rows = background_rows(result, other)
        current -= total_current(other.bond_current[rows], lattice) @ direction

    used = time >= start
    weights = np.exp(-damping * (time[used] - start))
    weights[0] /= 2
    response, source = (transform(weights * each[used]).conj() for each in (current, potential))
    omega = np.linspace(0, np.pi / result.job.output.every, len(source))
    band = _band(omega, np.abs(source), frequencies, name)
    field = 1j * (omega + 1j * damping) * source  # E = -dA/dt.

    warnings += _strength(name, probe, lattice)
    if (left := np.exp(-damping * (end - stop))) > _SLIGHT:
        warnings.append(
            f"the damping leaves {left:.2g} of the response at the end of the run, which makes "
            f"ripples; run longer, or take a damping of {_DECAY / (end - stop):.2g}"
        )
    if not unprobed:
        warnings += _unrest(result, problem, time <= max(start, 0), current, potential)
    elif len(problem.drives) > 1:  # A pump adds frequencies beyond the band of the probe.
        warnings += aliasing(result, problem, np.abs(response) / np.abs(response).max(initial=1e-7))
    sigma = response[band] / field[band] / lattice.sites
    return Conductivity(omega[band], sigma, damping, direction, tuple(warnings))


def harmonics(run: Run) -> Harmonics:
    """Fourier-transform the current per site during a pulse, under a Kaiser window.

    Parameters
    ----------
    run
        A result, or its file. Of several pulses, that of the greatest amplitude counts.

    Returns
    -------
    Harmonics
        The intensity at each frequency.

    Examples
    --------
    >>> pulse = 'drive=[{kind="pulse", amplitude=[1], frequency=0.3, center=150, width=30}]'
    >>> changes = [pulse, "solver.method=hartree-fock", "solver.t_end=300"]
    >>> light = mpinegf.harmonics(mpinegf.run("jobs/paper/step2.toml", overrides=changes))
    >>> second, third = (light.intensity[abs(light.order - n).argmin()] for n in (2, 3))
    >>> print(third > 1000 * second)  # A dimer has a centre of inversion.
    True
    """
    result = loaded(run)
    name, pulse = max(_pulses(result).items(), key=lambda each: np.linalg.norm(each[1].amplitude))
    frequency, time = abs(pulse.frequency), result.time
    if not frequency:
        raise InputError(f"{name}.frequency is 0, so it has no harmonics; give it a carrier")
    _check_sampling(result, name, pulse)
    reach = pulse.span[1] - pulse.center
    half = min(reach, pulse.center, time[-1] - pulse.center)
    if half < pulse.envelope.onset * pulse.width * (1 - 1e-9):
        raise InputError(
            f"{name_of(result)} holds only a part of the pulse {name}; give it a center of "
            f"{reach:g} or more, and let solver.t_end be as much later"
        )
    problem, warnings = known_problem(result)
    window, used = Window(pulse.center, 2 * half), np.abs(time - pulse.center) <= half
    current = total_current(result.bond_current[used], problem.lattice) / problem.lattice.sites
    amplitude = np.linalg.norm([window.amplitudes(time[used], each) for each in current.T], axis=0)
    omega = np.linspace(0, np.pi / result.job.output.every, len(amplitude))

    warnings += doubts(result) + _noise(result)
    warnings += aliasing(result, problem, amplitude / amplitude.max(initial=1e-7))
    if amplitude.max() < _ROUNDING * energy_unit(problem.lattice):
        warnings.append("no current flows, so the spectrum shows rounding errors only")
    if window.resolution > frequency / 2:
        warnings.append(
            "the pulse has too few cycles to tell neighbouring harmonics apart; make "
            f"{name}.width {pulse.width * window.resolution / frequency * 2.1:.2g} or more"
        )
    resolution = window.resolution / np.sqrt(2)  # A line is a Gaussian, and is squared here.
    return Harmonics(omega, (omega * amplitude) ** 2, frequency, resolution, tuple(warnings))


def _drives(result: Result) -> dict[str, Any]:
    """Return the tables of a run's drives by name, but for pulses of no amplitude."""
    return {
        f"drive[{index}]": table
        for index, table in enumerate(result.job.drive)
        if not isinstance(table, PulseTable) or any(table.amplitude)
    }


def _pulses(result: Result) -> dict[str, Pulse]:
    tables = _drives(result).items()
    if pulses := {name: each.pulse() for name, each in tables if isinstance(each, PulseTable)}:
        return pulses
    raise InputError(
        f'{name_of(result)} has no pulse; run it with a drive of kind = "pulse" whose amplitude '
        "is not zero"
    )


def _probe(result: Result, unprobed: Result | None = None) -> tuple[str, Pulse]:
    """Return the last pulse of a run, or the one that another lacks, with its name."""
    pulses = _pulses(result)
    if unprobed is None:
        return pulses.popitem()
    mine, theirs = (
        {name: table.document() | {"function": None} for name, table in _drives(run).items()}
        for run in (result, unprobed)
    )
    for name in reversed(pulses):
        if [keys for other, keys in mine.items() if other != name] == list(theirs.values()):
            return name, pulses[name]
    raise InputError(
        f"{name_of(unprobed)} cannot be subtracted, since its drives are not those of "
        f"{name_of(result)} less one pulse; run the same job with only the probe removed"
    )


def _check_sampling(result: Result, name: str, pulse: Pulse) -> None:
    """Refuse output times that do not resolve the pulse itself."""
    highest = abs(pulse.frequency) + pulse.envelope.band / pulse.width
    if highest > np.pi / result.job.output.every:
        raise InputError(
            f"aliasing: the pulse {name} has frequencies up to {highest:.3g}, which the output "
            f"times do not resolve; run with output.every = {0.9 * np.pi / highest:.2g} or less"
        )


def _chosen_damping(damping: float | None, name: str, probe: Pulse, end: float) -> float:
    """Return a damping that leaves something of the probe, in a run that is long enough."""
    start, stop = probe.span
    if end < 2 * stop - start:
        raise InputError(
            f"the run ends at t = {end:g}, too soon after the probe {name}; extend it well beyond "
            f"t = {2 * stop - start:g}"
        )
    if damping is None:
        return _DECAY / (end - stop)
    most = _DECAY / (stop - start)
    if not 0 < damping <= most:
        raise InputError(
            f"the damping is {damping:g}; for this probe, take one above 0 and up to {most:.3g}"
        )
    return damping


def _polarized(name: str, probe: Pulse, time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return A(t) along the one direction that it has, and that direction."""
    potential = np.array([probe.vector_potential(each) for each in time])
    if np.abs(potential).max() < _SLIGHT * np.abs(probe.amplitude).max():
        raise InputError(f"the probe {name} is zero throughout the run; change its center or phase")
    _, sizes, (direction, *_) = np.linalg.svd(potential, full_matrices=False)
    if sizes[1:].sum() > _SLIGHT * sizes[0]:
        raise InputError(f"the probe {name} is not polarized linearly; give it a single phase")
    direction = direction * np.sign(direction[np.abs(direction).argmax()]) + 0.0
    return potential @ direction, direction


def _band(omega: np.ndarray, size: np.ndarray, wanted: Sequence[float] | None, name: str) -> slice:
    """Return the frequencies around the peak of the probe's spectrum, or those `wanted` of them."""
    faint, peak = np.flatnonzero(size < _BAND * size.max()), size.argmax()
    first, last = (
        faint[faint < peak].max(initial=-1) + 1,
        faint[faint > peak].min(initial=len(size)),
    )
    if wanted is None:
        return slice(first, last)
    low, high = omega[first], omega[last - 1]
    if len(wanted) != 2 or not low - omega[1] < wanted[0] < wanted[1] < high + omega[1]:
        raise InputError(
            f"the frequencies must be two ascending ones within the band of the probe, which is "
            f"{low:.4g} to {high:.4g}; for a wider band, lower {name}.width"
        )
    below, above = np.array(wanted) / omega[1]
    return slice(max(first, int(np.floor(below))), min(last, int(np.ceil(above)) + 1))


def _strength(name: str, probe: Pulse, lattice: Lattice) -> Iterator[str]:
    """Warn if a probe may be beyond linear response. A long one excites in proportion to time."""
    phase = np.abs(lattice.bond_vectors @ (np.exp(1j * np.array(probe.phase)) * probe.amplitude))
    strength = phase.max(initial=0) * max(1, energy_unit(lattice) * probe.width)
    if strength > _WEAK:
        yield (
            f"the probe {name} is not weak, so the response may not be linear; divide "
            f"{name}.amplitude by {1.1 * strength / _WEAK:.2g} or more"
        )


def _unrest(
    result: Result, problem: Problem, before: np.ndarray, current: np.ndarray, potential: np.ndarray
) -> Iterator[str]:
    """Warn if a current may flow that the probe has not caused."""
    initial, lattice = result.job.initial, problem.lattice
    at_rest = ("ground",) if problem.scales.interaction else ("ground", "free")
    # The tail of the probe drives at most this diamagnetic current.
    tail = 2 * lattice.bond_strengths @ (lattice.bond_vectors**2).sum(axis=1) * np.abs(potential)
    if len(_drives(result)) > 1:
        cause = "the run has other drives than the probe"
    elif initial.potential or initial.state not in at_rest:
        cause = "the initial state is not at rest"
    elif (np.abs(current) - tail)[before].max() > _SLIGHT * np.abs(current).max() + _ROUNDING:
        cause = "a current flows before the probe"
    else:
        return
    yield f"{cause}, and all current is taken for the response; subtract a run without the probe"


def _noise(result: Result) -> list[str]:
    if result.density_error is None:
        return []
    return [
        "the current of an ensemble has sampling noise, but no standard error; repeat the run "
        "with another solver.seed to see how large it is"
    ]

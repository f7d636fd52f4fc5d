"""What each panel of curves shows, with several runs in one."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from mpinegf.analysis.fourier import spectrum
from mpinegf.analysis.optics import conductivity, harmonics
from mpinegf.analysis.probe import probed
from mpinegf.analysis.runs import (
    coordinates,
    datasets_by,
    entry_names,
    pass_on_further,
    standard_errors,
)
from mpinegf.analysis.structure import spelled, structure_factor
from mpinegf.analysis.tables import read_columns
from mpinegf.analysis.two_time import spectral_function
from mpinegf.errors import InputError
from mpinegf.model.datasets import SITE, TIME, Axis, Dataset
from mpinegf.model.observables import DATASETS, ENERGIES, FREQUENCY
from mpinegf.plotting.envelopes import Curve, blurred, extremes
from mpinegf.storage.results import Result

TIME_LABEL = TIME.label
#: The entries of an axis that get a curve, unless sites are chosen.
_FIRST = 4
#: Spins that differ by fewer standard errors than this are drawn as one.
_NOISE = 6


@dataclass(frozen=True)
class Overlay:
    """The runs of a figure, with all else that has been asked for."""

    results: list[Result]
    labels: list[str]
    sites: list[int]
    unkicked: list[Result]
    q: ArrayLike | None = None
    tables: Sequence[Path] = ()
    times: Sequence[float] = ()

    def shown_sites(self) -> list[int]:
        """Return the sites of the curves over time."""
        if self.sites or len(self.labels) > 1:
            return self.sites or [0]
        run = self.results[0]
        first = [Curve("", run.time, occupation) for occupation in run.density[:, 0, :_FIRST].T]
        # The envelopes of several sites would hide each other.
        return [0] if blurred(first, run.time[-1]) else list(range(len(first)))


class Chart(NamedTuple):
    """The curves of each run in one panel.

    Attributes
    ----------
    allowed
        The range of y that is physical, to be shaded.
    owner, y_range
        For a panel that has been split up: the label of its one run, and the range of all.
    """

    runs: list[list[Curve]]
    y_label: str
    x_label: str = TIME_LABEL
    logarithmic: bool = False
    allowed: tuple[float, float] | None = None
    owner: str | None = None
    y_range: tuple[float, float] | None = None

    @property
    def over_time(self) -> bool:
        """Whether x is the time."""
        return self.x_label == TIME_LABEL

    def curves(self) -> list[Curve]:
        """Return the curves of all runs."""
        return [curve for run in self.runs for curve in run]

    def untangled(self, labels: list[str]) -> list["Chart"]:
        """Return the chart, or one for each run if several envelopes of each would overlap."""
        curves = self.curves()
        several = len(self.runs) > 1 and len(self.runs[0]) > 1
        if not (several and self.over_time and blurred(curves, max(c.x[-1] for c in curves))):
            return [self]
        return [
            self._replace(runs=[run], owner=label, y_range=extremes(curves))
            for run, label in zip(self.runs, labels, strict=True)
        ]


def _occupations(overlay: Overlay) -> Chart:
    sites = overlay.shown_sites()
    alike = all(_spins_alike(run, sites) for run in overlay.results)
    spins = {"": 0} if alike else {" ↑": 0, " ↓": 1}
    shown = [
        (f"site {site}{arrow}", spin, site)
        for site in sites[: None if alike or overlay.sites else 2]
        for arrow, spin in spins.items()
    ]
    runs = [
        [_column(name, run.time, run.density, run.density_error, *at) for name, *at in shown]
        for run in overlay.results
    ]
    headers = [f"{('up', 'down')[spin]}_{site}" for _, spin, site in shown]
    for path in overlay.tables:
        time, *columns = read_columns(path, ["time", *headers])
        runs.append([Curve(name, time, y) for (name, *_), y in zip(shown, columns, strict=True)])
    return Chart(runs, DATASETS["density"].label)


def _spins_alike(run: Result, sites: list[int]) -> bool:
    if run.density_error is None:
        return np.ptp(run.density, axis=1).max() < 1e-6
    noise = np.nan_to_num(np.linalg.norm(run.density_error[..., sites], axis=1))
    return bool((np.ptp(run.density[..., sites], axis=1) < 1e-5 + _NOISE * noise).all())


def _as_declared(datasets: list[Dataset], overlay: Overlay) -> Chart:
    """Draw datasets over their first axis, with a curve for each entry of the others."""
    first = datasets[0]
    runs: list[list[Curve]] = [[] for _ in overlay.results]
    for run, curves in zip(overlay.results, runs, strict=True):
        for dataset in datasets:
            values, errors = run.dataset(dataset.name), standard_errors(run, dataset)
            x = coordinates(run, dataset.axes[0], len(values))
            shown = map(partial(_shown, overlay, run), dataset.axes[1:], values.shape[1:])
            for entries in product(*shown):
                words = [dataset.label] if len(datasets) > 1 or not entries else []
                name = ", ".join(words + [word for _, word in entries])
                curves.append(_column(name, x, values, errors, *(n for n, _ in entries)))
    if any([each.name for each in run] != [each.name for each in runs[0]] for run in runs):
        raise InputError(f"the runs differ in the axes of {first.name}; draw them one by one")
    y_label = first.label if len(datasets) == 1 else str(first.panel)
    return Chart(runs, y_label, first.axes[0].label or first.axes[0].name, allowed=first.allowed)


def _shown(overlay: Overlay, run: Result, axis: Axis, length: int) -> list[tuple[int, str]]:
    """Return the entries of an axis that are drawn, with their names."""
    if axis == SITE:
        return [(site, f"site {site}") for site in overlay.shown_sites()]
    names = entry_names(run, axis, length)[:_FIRST]
    return [(n, name if axis.words else f"{axis.name} {name}") for n, name in enumerate(names)]


def _magnetization(overlay: Overlay) -> Chart:
    turning = any(run.spin_flips for run in overlay.results)
    sites = (overlay.sites or [0]) if turning else overlay.shown_sites()
    runs = [
        [
            _column(f"site {site}, {'xyz'[axis]}", run.time, run.magnetization, None, axis, site)
            for site in sites
            for axis in (range(3) if turning else [2])
        ]
        for run in overlay.results
    ]
    return Chart(runs, DATASETS["magnetization"].label)


def _column(
    name: str, time: np.ndarray, values: np.ndarray, errors: np.ndarray | None, *index: int
) -> Curve:
    at: tuple[slice | int, ...] = (slice(None), *index)
    return Curve(name, time, values[at], None if errors is None else errors[at])


def _energies(overlay: Overlay) -> Chart:
    names = {key: label for key, label in ENERGIES.items() if key not in ("potential", "total")}
    if any(run.energy.potential.any() for run in overlay.results):
        names["potential"] = ENERGIES["potential"]
    names["total"] = ENERGIES["total"]
    energies = [np.array([getattr(run.energy, key) for key in names]) for run in overlay.results]
    # Large constant parts, as in a ground state, would flatten every curve.
    shift = all(np.abs(each).max() > 4 * np.ptp(each, axis=1).max() > 0 for each in energies)
    runs = [
        [
            Curve(name, run.time, energy - shift * energy[0])
            for name, energy in zip(names.values(), each, strict=True)
        ]
        for run, each in zip(overlay.results, energies, strict=True)
    ]
    return Chart(runs, "energy change (J)" if shift else "energy (J)")


def _spectrum(overlay: Overlay) -> Chart:
    runs: list[list[Curve]] = [[] for _ in overlay.results]
    for index, run in enumerate(overlay.results):
        unkicked = overlay.unkicked[index : index + 1]
        for site in overlay.sites or [0]:
            found = spectrum(run, site, subtract=unkicked[0] if unkicked else None)
            pass_on_further(found.warnings, overlay.labels[index], run, *unkicked)
            runs[index].append(Curve(f"site {site}", found.omega, found.intensity))
    return Chart(runs, "amplitude of the occupation", "frequency ω (J/ħ)", logarithmic=True)


def _conductivity(overlay: Overlay) -> Chart:
    runs = []
    for index, run in enumerate(overlay.results):
        unprobed = overlay.unkicked[index : index + 1]
        found = conductivity(run, subtract=unprobed[0] if unprobed else None)
        pass_on_further(found.warnings, overlay.labels[index], run, *unprobed)
        parts = {"real part": found.sigma.real, "imaginary part": found.sigma.imag}
        runs.append([Curve(name, found.omega, part) for name, part in parts.items()])
    return Chart(runs, "conductivity per site", "frequency ω (J/ħ)")


def _harmonics(overlay: Overlay) -> Chart:
    runs = []
    for run, label in zip(overlay.results, overlay.labels, strict=True):
        found = harmonics(run)
        pass_on_further(found.warnings, label, run)
        # The logarithmic axis shows nine decades.
        end = np.flatnonzero(found.intensity >= 1e-10 * found.intensity.max())[-1] + 1
        runs.append([Curve("all directions", found.order[:end], found.intensity[:end])])
    return Chart(runs, "emitted intensity", "harmonic order", logarithmic=True)


def _spectral_function(overlay: Overlay) -> Chart:
    runs: list[list[Curve]] = [[] for _ in overlay.results]
    sites: Sequence[int | None] = overlay.sites or (None,)
    for index, run in enumerate(overlay.results):
        for site in sites:
            found = spectral_function(run, site)
            pass_on_further(found.warnings, overlay.labels[index], run)
            name = "all sites" if site is None else f"site {site}"
            runs[index].append(Curve(name, found.omega, found.total))
            runs[index].append(Curve(f"{name}, occupied", found.omega, found.occupied))
    return Chart(runs, "spectral function (1/J)", "energy ω (J)")


def _probe(overlay: Overlay) -> Chart:
    runs = []
    for run in overlay.results:
        found = probed(run, overlay.sites)
        means, shown = found.values.mean(axis=(3, 4)), found.nearest(overlay.times)
        runs.append(
            [
                Curve(f"{kind}, t = {found.centers[index]:g}", found.frequencies, values[index])
                for index in shown
                for kind, values in zip(("occupied", "empty"), means, strict=True)
            ]
        )
    if any([each.name for each in run] != [each.name for each in runs[0]] for run in runs):
        raise InputError("the runs differ in the times of their probes; draw them one by one")
    return Chart(runs, "spectrum (1/J)", FREQUENCY.label)


def _structure_factor(overlay: Overlay) -> Chart:
    first = structure_factor(overlay.results[0], overlay.q)
    if overlay.q is None:
        peaks = [each.max(axis=0).argmax() for each in (first.charge, first.spin)]
        q, shown = first.q[peaks], [("charge", 0), ("spin", 1)]
    else:
        q, shown = first.q, list(product(("charge", "spin"), range(len(first.q))))
    runs = []
    for run, label in zip(overlay.results, overlay.labels, strict=True):
        found = structure_factor(run, q)
        pass_on_further(found.warnings, label, run)
        runs.append(
            [
                Curve(f"{kind}, q = {spelled(q[n])}", run.time, getattr(found, kind)[:, n])
                for kind, n in shown
            ]
        )
    return Chart(runs, "structure factor")


def charts() -> dict[str, Callable[[Overlay], Chart]]:
    """Return what makes each panel of curves. Some choose their curves with more care."""
    declared = {name: partial(_as_declared, each) for name, each in datasets_by("panel").items()}
    return declared | {
        "occupations": _occupations,
        "energies": _energies,
        "magnetization": _magnetization,
        "conductivity": _conductivity,
        "harmonics": _harmonics,
        "spectrum": _spectrum,
        "spectral-function": _spectral_function,
        "probe": _probe,
        "structure-factor": _structure_factor,
    }

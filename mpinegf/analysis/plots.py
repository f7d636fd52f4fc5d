"""Pictures of runs. Matplotlib is imported only to draw, and never opens a window."""

import warnings
from collections.abc import Sequence
from itertools import groupby
from os import PathLike
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.analysis.runs import Run, chosen_site, doubts, loaded
from mpinegf.errors import InputError
from mpinegf.job.values import listed
from mpinegf.storage.results import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PANELS = (
    "occupations",
    "energies",
    "map",
    "spin-map",
    "spectrum",
    "spectral-function",
    "double-occupancy",
    "natural-occupations",
)
FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
_MAP_PANELS = ("map", "spin-map")
_MOST_TIMES = 8
_MOST_PANELS = 40


def plot(
    runs: Run | Sequence[Run],
    panels: str | Sequence[str] = (),
    *,
    sites: Sequence[int] = (),
    times: Sequence[float] = (),
    labels: Sequence[str] = (),
    title: str | None = None,
    subtract: Run | Sequence[Run] = (),
) -> "Figure":
    """Draw one run, or several overlaid. Save the figure with its `savefig`.

    Parameters
    ----------
    runs
        Results, or their files.
    panels
        From the top down, any of "occupations", "energies", "map", "spin-map", "spectrum",
        "spectral-function", "double-occupancy" and "natural-occupations". The default is the
        first two, and a map for a cluster of two or three dimensions.
    sites
        The sites of the curves. The default is the first four, or site 0 for spectra and overlays.
    times
        The times of the maps. The default is the start, two early times and the end.
    labels, title
        A name for each run and one for the figure, shown exactly as written.
    subtract
        For the spectrum, an unkicked run for each run.
    """
    from matplotlib.figure import Figure

    from mpinegf.analysis import curves, maps

    results, unkicked = _all_loaded(runs), _all_loaded(subtract)
    panels = [panels] if isinstance(panels, str) else list(panels) or _default_panels(results)
    labels = [labels] if isinstance(labels, str) else list(labels) or _default_labels(results)
    _check(results, panels, labels, unkicked, times)
    for result in results:
        sites = [chosen_site(result, site) for site in sites]
        for doubt in doubts(result):
            warnings.warn(doubt, stacklevel=2)
    overlay = curves.Overlay(results, labels, list(sites), unkicked)

    # Curves that follow each other share a grid, so that their axes line up.
    groups = [
        list(group) for _, group in groupby(panels, lambda panel: panel in curves.DRAW or panel)
    ]
    heights = [len(group) if group[0] in curves.DRAW else len(results) for group in groups]
    if sum(heights) > _MOST_PANELS:
        raise InputError(f"{sum(heights)} panels are too many for one figure; draw fewer maps")
    figure = Figure(figsize=(9, 0.3 + 2.6 * sum(heights)), dpi=130, layout="constrained")
    places = figure.subfigures(len(groups), squeeze=False, height_ratios=heights)
    for group, place in zip(groups, places.flat, strict=True):
        if group[0] in _MAP_PANELS:
            maps.draw(place, overlay, times, magnetic=group[0] == "spin-map")
            continue
        for panel, axes in zip(group, place.subplots(len(group), squeeze=False).flat, strict=True):
            curves.DRAW[panel](axes, overlay)
    if title:
        curves.set_verbatim(figure.suptitle(""), title)
    return figure


def _all_loaded(runs: Run | Sequence[Run]) -> list[Result]:
    return [loaded(run) for run in ([runs] if isinstance(runs, str | PathLike | Result) else runs)]


def _check(
    results: list[Result],
    panels: list[str],
    labels: list[str],
    unkicked: list[Result],
    times: Sequence[float],
) -> None:
    if not results:
        raise InputError("there is nothing to plot; name at least one run")
    for panel in panels:
        if panel not in PANELS:
            raise InputError(f"panel {panel!r} is not known; choose {listed(PANELS)}")
    if len(labels) != len(results):
        raise InputError(f"{len(labels)} label(s) for {len(results)} run(s); give one for each")
    if unkicked and ("spectrum" not in panels or len(unkicked) != len(results)):
        raise InputError("to subtract, show the spectrum and give one unkicked run for each run")
    if len(times) > _MOST_TIMES or (len(times) and not set(panels) & set(_MAP_PANELS)):
        raise InputError(f"times are for a map or spin-map; show one, at up to {_MOST_TIMES} times")


def _default_panels(results: list[Result]) -> list[str]:
    panels = ["occupations", "energies"]
    if results and all(result.job.lattice.dimensions > 1 for result in results):
        # A Néel state has a uniform occupation, and all of its pattern in the spins.
        starts = [result.density[0] for result in results]
        magnetic = all(np.ptp(up + down) < 1e-9 < np.ptp(up - down) for up, down in starts)
        panels.append("spin-map" if magnetic else "map")
    return panels


def _default_labels(results: list[Result]) -> list[str]:
    """Name the runs by file, by path if that is what tells them apart, or else by method."""
    paths = [result.path for result in results]
    distinct = len({path.name for path in paths if path}) == len(paths)
    return [
        (path.stem if distinct else str(path))
        if path
        else " ".join(filter(None, (result.job.solver.method, result.job.solver.self_energy)))
        for path, result in zip(paths, results, strict=True)
    ]

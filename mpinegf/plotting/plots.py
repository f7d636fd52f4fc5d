"""Pictures of runs. Matplotlib is imported only to draw, and never opens a window."""

from collections.abc import Sequence
from itertools import chain, groupby
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from mpinegf.analysis.runs import Run, chosen_site, datasets_by, doubts, loaded, pass_on
from mpinegf.errors import InputError
from mpinegf.plotting import curves
from mpinegf.storage.results import Result
from mpinegf.values import listed

if TYPE_CHECKING:
    from matplotlib.figure import Figure

FORMATS = ("png", "pdf", "svg", "eps", "jpg", "jpeg")
#: The maps over the sites, each with the axis of the magnetization that it shows.
_SITE_MAPS = {"map": None, "spin-map": "z", "spin-map-x": "x", "spin-map-y": "y"}
_PROBE_MAPS = "probe-scan", "probe-bands"
_MAP_PANELS = (*_SITE_MAPS, "current-map", "charge-structure", "spin-structure", *_PROBE_MAPS)
_MOST_TIMES = 8
_MOST_PANELS = 40


def panel_names() -> list[str]:
    """Return the panels that can be asked for."""
    return [*curves.charts(), *_MAP_PANELS]


def plot(
    runs: Run | Sequence[Run],
    panels: str | Sequence[str] = (),
    *,
    sites: Sequence[int] = (),
    times: Sequence[float] = (),
    labels: Sequence[str] = (),
    title: str | None = None,
    subtract: Run | Sequence[Run] = (),
    early: float | None = None,
    trusted_until: float | None = None,
    q: ArrayLike | None = None,
    tables: Sequence[str | PathLike[str]] = (),
) -> "Figure":
    """Draw one run, or several overlaid. Save the figure with its `savefig`.

    Parameters
    ----------
    runs
        Results, or their files.
    panels
        From the top down, such as "occupations", "energies", "map" or "spectrum".
        `mpinegf plot --help` lists them all.
        The default is the occupations, the energies, the magnetization if spins flip, a map for
        a cluster of two or three dimensions, and the currents of any baths.
    sites
        The sites of the curves. The default is the first four, or site 0 for spectra, overlays
        and long runs.
    times
        The times of the maps. The default is the start, two early times and the end; for a probe,
        its first and its last.
    labels, title
        A name for each run and one for the figure, shown exactly as written.
    subtract
        For the spectrum or the conductivity, an unkicked run for each run.
    early
        The end of the part that is enlarged beside each panel over time, or 0 for none. By default
        only a long run has one, which ends at twice the trusted time if that is given.
    trusted_until
        A time to mark in the panels over time, which are shaded beyond it.
    q
        The wave vectors of "structure-factor". By default they are those at which the charge and
        the spin have their greatest S.
    tables
        CSV files as `export` writes them, whose occupations are drawn after those of the runs.
        Each is labelled with its name.

    Returns
    -------
    matplotlib.figure.Figure
        A notebook shows it as the value of a cell.

    Examples
    --------
    >>> result = mpinegf.run("jobs/paper/release4.toml", overrides=["solver.t_end=20"])
    >>> figure = mpinegf.plot(result, ["occupations", "energies"], sites=[0, 3])
    >>> figure.savefig("release.png")
    >>> len(figure.axes)
    2
    """
    from mpinegf.plotting import currents, lines, maps, probe, structure_maps
    from mpinegf.plotting.time_axis import TimeAxis

    results, unkicked = _all_loaded(runs), _all_loaded(subtract)
    panels = [panels] if isinstance(panels, str) else list(panels) or _default_panels(results)
    labels = [labels] if isinstance(labels, str) else list(labels) or _default_labels(results)
    _check(results, panels, labels, unkicked, times)
    if q is not None and "structure-factor" not in panels:
        raise InputError("q is for the panel structure-factor; show it, or give no q")
    if tables and panels != ["occupations"]:
        raise InputError("tables are for the panel occupations; show it alone, or give no table")
    paths = list(map(Path, tables))
    labels += [path.stem for path in paths]
    for result in results:
        sites = [chosen_site(result, site) for site in sites]
    shown = [dataset for panel in panels for dataset in datasets_by("panel").get(panel, ())]
    pass_on(doubts(*results, *unkicked, about=shown))
    overlay = curves.Overlay(results, labels, list(sites), unkicked, q, paths, times)

    # Curves that follow each other share a grid, so that their axes line up.
    makers = curves.charts()
    groups = [list(group) for _, group in groupby(panels, lambda p: p in makers or p)]
    charts = [
        [
            chart
            for panel in group
            if panel in makers
            for chart in makers[panel](overlay).untangled(labels)
        ]
        for group in groups
    ]
    chains = any(result.job.lattice.dimensions < 2 for result in results)
    over_time = any(chart.over_time for chart in chain(*charts)) or (chains and not all(charts))
    if (early or trusted_until is not None) and not over_time:
        raise InputError("early and trusted_until are for panels over time; show the occupations")
    time_axis = TimeAxis.of(results, chain(*charts), early, trusted_until)
    heights = [len(rows) or len(results) for rows in charts]
    if sum(heights) > _MOST_PANELS:
        raise InputError(f"{sum(heights)} panels are too many for one figure; draw fewer maps")
    scale = 1.25 if time_axis.early else 1
    size = (9 * scale, (0.3 + 2.6 * sum(heights)) * scale)
    figure = lines.Picture(figsize=size, dpi=130, layout="constrained")
    places = figure.subfigures(len(groups), squeeze=False, height_ratios=heights)
    for group, rows, place in zip(groups, charts, places.flat, strict=True):
        if group[0] in _SITE_MAPS:
            maps.draw(place, overlay, times, time_axis, _SITE_MAPS[group[0]])
        elif group[0] == "current-map":
            currents.draw(place, overlay, times)
        elif group[0] in _PROBE_MAPS:
            probe.draw(place, overlay, times, group[0])
        elif group[0] in _MAP_PANELS:
            structure_maps.draw(place, overlay, times, time_axis, group[0].partition("-")[0])
        else:
            lines.draw(place, rows, labels, time_axis)
    if title:
        lines.set_verbatim(figure.suptitle(""), title)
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
        if panel not in (known := panel_names()):
            raise InputError(f"panel {panel!r} is not known; choose {listed(known)}")
    if len(labels) != len(results):
        raise InputError(f"{len(labels)} label(s) for {len(results)} run(s); give one for each")
    if unkicked and (not {"spectrum", "conductivity"} & {*panels} or len(unkicked) != len(results)):
        raise InputError(
            "to subtract, show the spectrum or the conductivity, and give one unkicked run for "
            "each run"
        )
    if len(times) > _MOST_TIMES or (len(times) and {*_MAP_PANELS, "probe"}.isdisjoint(panels)):
        raise InputError(f"times are for a map or spin-map; show one, at up to {_MOST_TIMES} times")


def _default_panels(results: list[Result]) -> list[str]:
    panels = ["occupations", "energies"]
    if any(result.spin_flips for result in results):
        panels.append("magnetization")
    if results and all(result.job.lattice.dimensions > 1 for result in results):
        panels.append("spin-map" if all(map(_starts_magnetic, results)) else "map")
    if results and all(result.job.bath for result in results):
        panels.append("bath-current")
    if results and all("probe/occupied" in result.datasets for result in results):
        panels.append("probe")
    return panels


def _starts_magnetic(result: Result) -> bool:
    """Whether the occupation is uniform and all pattern lies in the spins, as in a Néel state."""
    up, down = result.density[0]
    noise = 1e-9
    if result.density_error is not None:
        noise = 1e-5 + 3 * np.nan_to_num(result.density_error[0]).max()
    return bool(np.std(up + down) < noise < np.std(up - down))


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

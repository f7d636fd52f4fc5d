"""The panels that show a value on every site."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from mpinegf.analysis.curves import TIME_LABEL, Overlay, set_verbatim
from mpinegf.analysis.runs import name_of
from mpinegf.errors import InputError
from mpinegf.storage.results import Result

#: Bonds beyond this many for each site would hide the sites.
_MOST_NEIGHBOURS = 6


def draw(place: SubFigure, overlay: Overlay, times: Sequence[float], magnetic: bool) -> None:
    """Map the occupation or the magnetization: a row for each run, on one scale of colours.

    A chain, or a cluster without positions, is drawn as site against time. Any other is drawn
    at a few times, seen along z.
    """
    shown = [(run, _rows(run, times)) for run in overlay.results]
    weights = np.array([1, -1] if magnetic else [0.5, 0.5])
    values = [weights @ run.density[rows] for run, rows in shown]
    colours = _colours(np.concatenate([each.ravel() for each in values]), magnetic)
    strips = place.subfigures(len(shown), squeeze=False).flat
    for strip, (run, rows), each, name in zip(strips, shown, values, overlay.labels, strict=True):
        label = "magnetization n↑ − n↓" if magnetic else "occupation per spin"
        shape = run.job.lattice.shape or ()
        if len(shape) == 3 and magnetic:  # The mean along z would cancel a Néel order.
            each = each.reshape(len(rows), shape[2], -1)[:, shape[2] // 2]
            label += f",\nlayer z = {shape[2] // 2}"
        elif run.job.lattice.dimensions == 3:
            label += ",\nmean along z"
        if run.job.lattice.dimensions < 2:
            _site_against_time(strip.subplots(), run, each, colours)
        else:
            _snapshots(strip, run, rows, each, colours)
        bar = strip.colorbar(colours, ax=strip.axes, label=label, shrink=0.85, aspect=14, pad=0.02)
        bar.ax.ticklabel_format(useOffset=False)
        if len(shown) > 1:
            set_verbatim(strip.suptitle("", fontsize="medium"), name)


def _rows(result: Result, times: Sequence[float]) -> list[int]:
    """Return the output rows nearest to the times."""
    if result.job.lattice.dimensions < 2:
        if len(times):
            raise InputError("the map of a chain, or without positions, shows all times; give none")
        return list(range(len(result.time)))
    end = result.time[-1]
    for time in times:
        if not 0 <= time <= end + result.job.output.every / 2:
            raise InputError(f"time {time:g} is outside {name_of(result)}, which ends at {end:g}")
    if not len(times):
        # A front that moves two sites in unit time crosses the cluster in about this time.
        crossing = min(np.sqrt(result.density.shape[2]) / 2, 2 * end / 3)
        times = [0, crossing / 2, crossing, end]
    return list(dict.fromkeys(int(np.abs(result.time - time).argmin()) for time in times))


def _colours(values: np.ndarray, magnetic: bool) -> ScalarMappable:
    if magnetic:
        reach = max(np.abs(values).max(), 1e-6)
        return ScalarMappable(Normalize(-reach, reach), "RdBu_r")
    # The least range keeps rounding errors from showing as a pattern.
    margin = max(0.0, 1e-4 - np.ptp(values)) / 2
    return ScalarMappable(Normalize(values.min() - margin, values.max() + margin), "viridis")


def _scale(colours: ScalarMappable) -> dict[str, Any]:
    return {"cmap": colours.cmap, "norm": colours.norm}


def _site_against_time(
    axes: Axes, result: Result, values: np.ndarray, colours: ScalarMappable
) -> None:
    half = result.job.output.every / 2
    extent = (-half, result.time[-1] + half, -0.5, values.shape[1] - 0.5)
    axes.imshow(
        values.T,
        **_scale(colours),
        origin="lower",
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    axes.set(xlabel=TIME_LABEL, ylabel="site")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _snapshots(
    strip: SubFigure, result: Result, rows: list[int], values: np.ndarray, colours: ScalarMappable
) -> None:
    assert result.positions is not None
    grid = strip.subplots(1, len(rows), sharex=True, sharey=True, squeeze=False)[0]
    for axes, row, snapshot in zip(grid, rows, values, strict=True):
        _snapshot(axes, result, result.positions[:, :2], snapshot, colours)
        axes.set_title(f"t = {result.time[row]:g}", fontsize="medium")
        axes.set(xlabel="x", aspect="equal")
    grid[0].set_ylabel("y")


def _snapshot(
    axes: Axes, result: Result, positions: np.ndarray, values: np.ndarray, colours: ScalarMappable
) -> None:
    """Draw a rectangular cluster as pixels, and any other as discs joined by its bonds."""
    if shape := result.job.lattice.shape:
        pixels = values.reshape(-1, shape[1], shape[0]).mean(axis=0)
        axes.imshow(pixels, **_scale(colours), origin="lower", interpolation="nearest")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
        return
    from scipy.spatial import KDTree

    places, owners = np.unique(positions, axis=0, return_inverse=True)
    means = np.bincount(owners.ravel(), values) / np.bincount(owners.ravel())
    spacing = np.median(KDTree(places).query(places, 2)[0][:, 1]) if len(places) > 1 else 1.0
    if len(result.bonds) <= _MOST_NEIGHBOURS * len(positions):
        axes.add_collection(
            LineCollection(list(positions[result.bonds]), colors="0.6", linewidths=1)
        )
    size = 0.75 * spacing
    axes.add_collection(
        EllipseCollection(
            size,
            size,
            0,
            units="xy",
            offsets=places,
            offset_transform=axes.transData,
            facecolors=colours.to_rgba(means),
            edgecolors="0.3",
            linewidths=0.4,
            zorder=3,
        )
    )
    low, high = places.min(axis=0) - size, places.max(axis=0) + size
    axes.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))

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

from mpinegf.analysis.runs import name_of
from mpinegf.analysis.structure import nearest_spacing
from mpinegf.errors import InputError
from mpinegf.plotting.curves import TIME_LABEL, Overlay
from mpinegf.plotting.lines import set_verbatim
from mpinegf.plotting.time_axis import WIDTHS, TimeAxis
from mpinegf.plotting.views import View
from mpinegf.storage.results import Result

#: Bonds beyond this many for each site would hide the sites.
_MOST_NEIGHBOURS = 6
#: More sites than this are too small to draw one by one.
_MOST_DISCS = 4096
#: More sites than this along a side are averaged down to the pixels, where some would be skipped.
_MOST_PIXELS = 200
_LABELS = {
    None: "occupation per spin",
    "x": "magnetization along x",
    "y": "magnetization along y",
    "z": "magnetization n↑ − n↓",
}


def draw(
    place: SubFigure,
    overlay: Overlay,
    times: Sequence[float],
    time_axis: TimeAxis,
    axis: str | None,
) -> None:
    """Map the occupation, or the magnetization along an axis: a row for each run, one scale.

    A chain, or a cluster without positions, is drawn as site against time. Any other is drawn
    at a few times, seen along z, or face on if it is flat.
    """
    shown = [(run, shown_rows(run, times)) for run in overlay.results]
    values = [_values(run, rows, axis) for run, rows in shown]
    colours = colours_of(values, signed=bool(axis))
    strips = place.subfigures(len(shown), squeeze=False).flat
    for strip, (run, rows), each, name in zip(strips, shown, values, overlay.labels, strict=True):
        label = _LABELS[axis]
        if run.job.lattice.dimensions < 2:
            _site_against_time(strip, run, each, colours, time_axis)
        else:
            assert run.positions is not None
            view = View.of(run.positions, shape := run.job.lattice.shape)
            if view.deep and shape and axis:  # The mean along z would cancel a Néel order.
                each = each.reshape(len(rows), shape[2], -1)[:, shape[2] // 2]
                label += f",\nlayer z = {shape[2] // 2}"
            elif view.deep:
                label += ",\nmean along z"
            _snapshots(strip, run, view, rows, each, colours)
        finish(strip, colours, label, name if len(shown) > 1 else None)


def finish(strip: SubFigure, colours: ScalarMappable, label: str, title: str | None) -> None:
    """Give a row of maps its colour bar, and the name of its run if there are several."""
    bar = strip.colorbar(colours, ax=strip.axes, label=label, shrink=0.85, aspect=14, pad=0.02)
    bar.ax.ticklabel_format(useOffset=False)
    if title is not None:
        set_verbatim(strip.suptitle("", fontsize="medium"), title)


def _values(result: Result, rows: list[int], axis: str | None) -> np.ndarray:
    if axis and result.spin_flips:
        return result.magnetization[rows, "xyz".index(axis)]
    # All of the magnetization of a large lattice would take more memory than its density.
    weights = {None: [0.5, 0.5], "z": [1.0, -1.0]}.get(axis, [0.0, 0.0])
    return np.array(weights) @ result.density[rows]


def shown_rows(result: Result, times: Sequence[float]) -> list[int]:
    """Return the `nearest_rows`, or all rows of a chain."""
    if result.job.lattice.dimensions < 2:
        if len(times):
            raise InputError("the map of a chain, or without positions, shows all times; give none")
        return list(range(len(result.time)))
    return nearest_rows(result, times)


def nearest_rows(result: Result, times: Sequence[float]) -> list[int]:
    """Return the output rows nearest to the times, or by default to four times."""
    end = result.time[-1]
    for time in times:
        if not 0 <= time <= end + result.job.output.every / 2:
            raise InputError(f"time {time:g} is outside {name_of(result)}, which ends at {end:g}")
    if not len(times):
        # A front that moves two sites in unit time crosses the cluster in about this time.
        crossing = min(np.sqrt(result.density.shape[2]) / 2, 2 * end / 3)
        times = [0, crossing / 2, crossing, end]
    return list(dict.fromkeys(int(np.abs(result.time - time).argmin()) for time in times))


def colours_of(maps: list[np.ndarray], signed: bool) -> ScalarMappable:
    """Return one scale of colours for some maps, with white at zero if they are `signed`."""
    values = np.concatenate([each.ravel() for each in maps])
    if signed:
        reach = max(np.abs(values).max(), 1e-6)
        return ScalarMappable(Normalize(-reach, reach), "RdBu_r")
    # The least range keeps rounding errors from showing as a pattern.
    margin = max(0.0, 1e-4 - np.ptp(values)) / 2
    return ScalarMappable(Normalize(values.min() - margin, values.max() + margin), "viridis")


def _pixels(
    axes: Axes, values: np.ndarray, colours: ScalarMappable, across: int, **options: Any
) -> None:
    """Draw an image that is up to `across` sites wide or high."""
    options |= {"cmap": colours.cmap, "norm": colours.norm, "interpolation": "nearest"}
    if across > _MOST_PIXELS:
        options |= {"interpolation": "antialiased", "interpolation_stage": "data"}
    axes.imshow(values, origin="lower", **options)


def _site_against_time(
    strip: SubFigure, result: Result, values: np.ndarray, colours: ScalarMappable, times: TimeAxis
) -> None:
    half, sites = result.job.output.every / 2, values.shape[1]
    ends = [times.early, result.time[-1]] if times.early else [result.time[-1]]
    grid = strip.subplots(
        1, len(ends), sharey=True, squeeze=False, width_ratios=WIDTHS[: len(ends)]
    )[0]
    for axes, end in zip(grid, ends, strict=True):
        time = result.time[result.time <= end + half]
        extent = (-half, time[-1] + half, -0.5, sites - 0.5)
        _pixels(axes, values[: len(time)].T, colours, sites, extent=extent, aspect="auto")
        axes.set_xlabel(TIME_LABEL)
        times.mark(axes, end, hatched=True)
    grid[0].set_ylabel("site")
    grid[0].yaxis.set_major_locator(MaxNLocator(integer=True))


def _snapshots(
    strip: SubFigure,
    result: Result,
    view: View,
    rows: list[int],
    values: np.ndarray,
    colours: ScalarMappable,
) -> None:
    right, up = view.names()
    grid = strip.subplots(1, len(rows), sharex=True, sharey=True, squeeze=False)[0]
    for axes, row, snapshot in zip(grid, rows, values, strict=True):
        _snapshot(axes, result, view, snapshot, colours)
        axes.set_title(f"t = {result.time[row]:g}", fontsize="medium")
        axes.set(xlabel=right, aspect="equal")
    grid[0].set_ylabel(up)


def _snapshot(
    axes: Axes, result: Result, view: View, values: np.ndarray, colours: ScalarMappable
) -> None:
    """Draw a rectangular or a large cluster as pixels, and any other as discs and bonds."""
    positions = result.dataset("positions") @ view.basis.T
    if shape := result.job.lattice.shape:
        width, height = (shape[axis] for axis in view.basis.argmax(axis=1))
        pixels = values.reshape(-1, height, width).mean(axis=0)
        _pixels(axes, pixels, colours, max(pixels.shape))
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(4, integer=True, min_n_ticks=1))
    elif len(positions) > _MOST_DISCS:
        _cells(axes, positions, values, colours)
    else:
        _discs(axes, result, positions, values, colours)


def _cells(axes: Axes, positions: np.ndarray, values: np.ndarray, colours: ScalarMappable) -> None:
    """Draw the means over square cells that hold a few sites each."""
    low, sides = positions.min(axis=0), np.ptp(positions, axis=0)
    side = max(2 * np.sqrt(sides.prod() / len(positions)), sides.max() / _MOST_PIXELS) or 1.0
    counts = (sides / side).astype(int) + 1
    cells = ((positions - low) / side).astype(int) @ [1, counts[0]]
    members = np.ma.masked_equal(np.bincount(cells, minlength=counts.prod()), 0)
    means = np.bincount(cells, values, minlength=counts.prod()) / members
    extent = np.column_stack([low, low + side * counts]).ravel()
    _pixels(axes, means.reshape(counts[::-1]), colours, counts.max(), extent=extent)


def _discs(
    axes: Axes, result: Result, positions: np.ndarray, values: np.ndarray, colours: ScalarMappable
) -> None:
    places, owners = np.unique(positions, axis=0, return_inverse=True)
    means = np.bincount(owners.ravel(), values) / np.bincount(owners.ravel())
    if len(result.bonds) <= _MOST_NEIGHBOURS * len(positions):
        axes.add_collection(
            LineCollection(list(positions[result.bonds]), colors="0.6", linewidths=1)
        )
    size = 0.75 * nearest_spacing(places)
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

"""The panels that show a value on every site."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import EllipseCollection, LineCollection
from matplotlib.colors import Normalize
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from mpinegf.analysis.curves import TIME_LABEL
from mpinegf.analysis.runs import name_of
from mpinegf.errors import InputError
from mpinegf.storage.results import Result

#: Bonds beyond this many for each site would hide the sites.
_MOST_NEIGHBOURS = 6


def draw(place: SubFigure, result: Result, times: Sequence[float], magnetic: bool) -> None:
    """Map the occupation or the magnetization.

    A chain, or a cluster without positions, is drawn as site against time. Any other is drawn
    at a few times, seen along z.
    """
    up, down = result.density.swapaxes(0, 1)
    values = up - down if magnetic else (up + down) / 2
    label = "magnetization n↑ − n↓" if magnetic else "occupation per spin"
    positions = result.positions
    flat = positions is None or positions.shape[1] == 1
    if flat and len(times):
        raise InputError("the map of a chain, or without positions, shows all times; give none")
    if not flat:
        rows = _rows(result, times)
        values = values[rows]
    colours = _colours(values, magnetic)
    if positions is None or flat:
        axes = [place.subplots()]
        _site_against_time(axes[0], result, values, colours)
    else:
        axes = list(place.subplots(1, len(rows), sharex=True, sharey=True, squeeze=False).flat)
        for each, row, snapshot in zip(axes, rows, values, strict=True):
            _snapshot(each, result, positions[:, :2], snapshot, colours)
            each.set_title(f"t = {result.time[row]:g}", fontsize="medium")
            each.set(xlabel="x", aspect="equal")
        axes[0].set_ylabel("y")
        label += ",\nmean along z" if positions.shape[1] == 3 else ""
    place.colorbar(colours, ax=axes, label=label, shrink=0.85, aspect=14, pad=0.02)


def _rows(result: Result, times: Sequence[float]) -> list[int]:
    """Return the output rows nearest to the times."""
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


def _site_against_time(
    axes: Axes, result: Result, values: np.ndarray, colours: ScalarMappable
) -> None:
    half = result.job.output.every / 2
    extent = (-half, result.time[-1] + half, -0.5, values.shape[1] - 0.5)
    axes.imshow(
        values.T,
        colours.cmap,
        colours.norm,
        origin="lower",
        extent=extent,
        aspect="auto",
        interpolation="nearest",
    )
    axes.set(xlabel=TIME_LABEL, ylabel="site")
    axes.yaxis.set_major_locator(MaxNLocator(integer=True))


def _snapshot(
    axes: Axes, result: Result, positions: np.ndarray, values: np.ndarray, colours: ScalarMappable
) -> None:
    """Draw a rectangular cluster as pixels, and any other as discs joined by its bonds."""
    if shape := result.job.lattice.shape:
        pixels = values.reshape(-1, shape[1], shape[0]).mean(axis=0)
        axes.imshow(pixels, colours.cmap, colours.norm, origin="lower", interpolation="nearest")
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

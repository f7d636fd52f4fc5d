"""The panels that show a structure factor at every wave vector of the cluster's grid."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import SubFigure

from mpinegf.analysis.structure import structure_factor, wave_grid
from mpinegf.plotting import maps
from mpinegf.plotting.curves import TIME_LABEL, Overlay
from mpinegf.plotting.time_axis import TimeAxis


def draw(
    place: SubFigure, overlay: Overlay, times: Sequence[float], time_axis: TimeAxis, kind: str
) -> None:
    """Map the "charge" or the "spin" structure factor: a row for each run, on one scale.

    A chain is drawn as q against time. Any other cluster is drawn at a few times, in three
    dimensions in the plane of the grid that holds the greatest value.
    """
    shown = [(run, maps.shown_rows(run, times), wave_grid(run)) for run in overlay.results]
    values = [getattr(structure_factor(run), kind)[rows] for run, rows, _ in shown]
    colours = maps.colours_of(values, signed=False)
    strips = place.subfigures(len(shown), squeeze=False).flat
    for strip, (run, rows, q), each, name in zip(
        strips, shown, values, overlay.labels, strict=True
    ):
        each, label = each.reshape(len(rows), *q.shape[:-1]), f"{kind} structure factor"
        style = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
        if q.shape[-1] == 1:
            axes = strip.subplots()
            sides = _edges(run.time, run.job.output.every), _edges(q[:, 0], 1.0)
            axes.pcolormesh(*sides, each.T, **style)
            axes.set(xlabel=TIME_LABEL, ylabel="q")
            time_axis.mark(axes, run.time[-1], hatched=True)
        else:
            if q.shape[-1] == 3:
                layer = each.max(axis=(0, 2, 3)).argmax()
                each, q = each[:, layer], q[layer]
                label += f",\nq_z = {q[..., 2].mean().round(12) + 0.0:.3g}"
            grid = strip.subplots(1, len(rows), sharex=True, sharey=True, squeeze=False)[0]
            for axes, row, snapshot in zip(grid, rows, each, strict=True):
                axes.pcolormesh(*_corners(q[..., :2]), snapshot, **style)
                axes.set_title(f"t = {run.time[row]:g}", fontsize="medium")
                axes.set(xlabel="q_x", aspect="equal")
            grid[0].set_ylabel("q_y")
        maps.finish(strip, colours, label, name if len(shown) > 1 else None)


def _edges(centres: np.ndarray, width: float) -> np.ndarray:
    """Return the edges around evenly spaced centres; a single one gets the `width`."""
    step = centres[1] - centres[0] if len(centres) > 1 else width
    return np.append(centres - step / 2, centres[-1] + step / 2)


def _corners(q: np.ndarray) -> np.ndarray:
    """Return x and y of the corners around a skew grid of shape (rows, columns, 2)."""
    up = q[1, 0] - q[0, 0] if q.shape[0] > 1 else np.array([0.0, 1.0])
    right = q[0, 1] - q[0, 0] if q.shape[1] > 1 else np.array([1.0, 0.0])
    rows, columns = np.indices((q.shape[0] + 1, q.shape[1] + 1))[..., None] - 0.5
    return np.moveaxis(q[0, 0] + rows * up + columns * right, -1, 0)

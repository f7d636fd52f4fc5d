"""The panels that show a structure factor at every wave vector of the cluster's grid."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import SubFigure

from mpinegf.analysis.structure import structure_factor, wave_grid
from mpinegf.plotting import maps
from mpinegf.plotting.curves import TIME_LABEL, Overlay
from mpinegf.plotting.time_axis import TimeAxis
from mpinegf.plotting.views import View
from mpinegf.storage.results import Result


def draw(
    place: SubFigure, overlay: Overlay, times: Sequence[float], time_axis: TimeAxis, kind: str
) -> None:
    """Map the "charge" or the "spin" structure factor: a row for each run, on one scale.

    A chain is drawn as q against time. Any other cluster is drawn at a few times: a flat one in
    its plane, and one of three dimensions in the plane of the grid that holds the greatest value.
    """
    shown = [(run, maps.shown_rows(run, times), *_grid(run)) for run in overlay.results]
    values = [
        getattr(structure_factor(run, q.reshape(-1, q.shape[-1])), kind)[rows]
        for run, rows, _, q in shown
    ]
    colours = maps.colours_of(values, signed=False)
    strips = place.subfigures(len(shown), squeeze=False).flat
    for strip, (run, rows, view, q), each, name in zip(
        strips, shown, values, overlay.labels, strict=True
    ):
        each, label = each.reshape(len(rows), *q.shape[:-1]), f"{kind} structure factor"
        style = {"cmap": colours.cmap, "norm": colours.norm, "rasterized": True}
        if view is None:
            axes = strip.subplots()
            sides = _edges(run.time, run.job.output.every), _edges(q[:, 0], 1.0)
            axes.pcolormesh(*sides, each.T, **style)
            axes.set(xlabel=TIME_LABEL, ylabel="q")
            time_axis.mark(axes, run.time[-1], hatched=True)
        else:
            if q.ndim == 4:
                each, q = _greatest_layer(each, q, np.cross(*view.basis))
                if view.deep:
                    label += f",\nq_z = {q[..., 2].mean().round(12) + 0.0:.3g}"
            right, up = view.names("q")
            grid = strip.subplots(1, len(rows), sharex=True, sharey=True, squeeze=False)[0]
            for axes, row, snapshot in zip(grid, rows, each, strict=True):
                axes.pcolormesh(*_corners(q @ view.basis.T), snapshot, **style)
                axes.set_title(f"t = {run.time[row]:g}", fontsize="medium")
                axes.set(xlabel=right, aspect="equal")
            grid[0].set_ylabel(up)
        maps.finish(strip, colours, label, name if len(shown) > 1 else None)


def _grid(run: Result) -> tuple[View | None, np.ndarray]:
    """Return the plane of a run's map, which a chain has not, and its wave vectors."""
    if run.job.lattice.dimensions < 2:
        return None, wave_grid(run)
    view = View.of(run.dataset("positions"), run.job.lattice.shape)
    return view, wave_grid(run, None if view.deep else view.basis)


def _greatest_layer(
    values: np.ndarray, q: np.ndarray, normal: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Cut a grid of three dimensions across the axis that points most nearly along `normal`."""
    spans = np.array([q[-1, 0, 0], q[0, -1, 0], q[0, 0, -1]]) - q[0, 0, 0]
    axis = int(
        np.argmax(
            [abs(span @ normal) / np.linalg.norm(span) if span.any() else 1 for span in spans]
        )
    )
    values, q = np.moveaxis(values, axis + 1, 0), np.moveaxis(q, axis, 0)
    layer = values.max(axis=(1, 2, 3)).argmax()
    return values[layer], q[layer]


def _edges(centres: np.ndarray, width: float) -> np.ndarray:
    """Return the edges around evenly spaced centres; a single one gets the `width`."""
    step = centres[1] - centres[0] if len(centres) > 1 else width
    return np.append(centres - step / 2, centres[-1] + step / 2)


def _corners(q: np.ndarray) -> np.ndarray:
    """Return x and y of the corners around a skew grid of shape (rows, columns, 2)."""
    up, right = q[1 % len(q), 0] - q[0, 0], q[0, 1 % q.shape[1]] - q[0, 0]
    # A single row or column gets a width of 1, at right angles to its length.
    if not right.any():
        right = np.array([up[1], -up[0]]) / np.hypot(*up) if up.any() else np.array([1.0, 0.0])
    if not up.any():
        up = np.array([-right[1], right[0]]) / np.hypot(*right)
    rows, columns = np.indices((q.shape[0] + 1, q.shape[1] + 1))[..., None] - 0.5
    return np.moveaxis(q[0, 0] + rows * up + columns * right, -1, 0)

"""The panel that shows the current on every bond as an arrow."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.collections import LineCollection
from matplotlib.colors import LinearSegmentedColormap, Normalize
from matplotlib.figure import SubFigure

from mpinegf.analysis.runs import name_of
from mpinegf.errors import InputError
from mpinegf.plotting import maps
from mpinegf.plotting.curves import Overlay
from mpinegf.plotting.views import View
from mpinegf.storage.results import Result

#: More arrows than this are too small to see.
_MOST_ARROWS = 4096
_COLOURS = LinearSegmentedColormap.from_list("currents", ["#fdb863", "#d7301f", "#3f0040"])


class _Flow(NamedTuple):
    """The sites (N, 2) and bonds (B, 2) of a run as they are seen, and the currents (T, B)."""

    view: View
    sites: np.ndarray
    middles: np.ndarray
    steps: np.ndarray
    times: np.ndarray
    currents: np.ndarray


def draw(place: SubFigure, overlay: Overlay, times: Sequence[float]) -> None:
    """Map the currents of both spins together at a few times: a row for each run, one scale."""
    flows = [_flow(run, times) for run in overlay.results]
    # The least range keeps rounding errors from showing as a pattern.
    greatest = max(np.abs(flow.currents).max(initial=1e-6) for flow in flows)
    colours = ScalarMappable(Normalize(0, greatest), _COLOURS)
    strips = place.subfigures(len(flows), squeeze=False).flat
    for strip, flow, name in zip(strips, flows, overlay.labels, strict=True):
        chain, (right, up) = flow.view.basis.shape[1] == 1, flow.view.names()
        shape = (len(flow.times), 1) if chain else (1, len(flow.times))
        grid = strip.subplots(*shape, sharex=True, sharey=True, squeeze=False).ravel()
        for axes, time, currents in zip(grid, flow.times, flow.currents, strict=True):
            _arrows(axes, flow, currents / greatest, thickest=0.007 if chain else 0.03)
            if chain:
                axes.set_yticks([])
                axes.set_ylabel(f"t = {time:g}", rotation=0, ha="right", va="center")
            else:
                axes.set_title(f"t = {time:g}", fontsize="medium")
                axes.set(xlabel=right, aspect="equal")
        if chain:
            grid[-1].set_xlabel(right)
        else:
            grid[0].set_ylabel(up)
        label = "current (J/ħ)" + (",\nsum along z" if flow.view.deep else "")
        maps.finish(strip, colours, label, name if len(flows) > 1 else None)


def _flow(result: Result, times: Sequence[float]) -> _Flow:
    """Lay out the bonds. One across a periodic edge sticks out of both its sites."""
    if result.positions is None:
        raise InputError(
            f"a map of currents needs the places of the sites, which {name_of(result)} lacks; "
            "run it with lattice.positions"
        )
    positions, lattice = result.positions, result.job.lattice
    view = View.of(positions, lattice.shape) if lattice.dimensions > 1 else View(np.eye(2, 1))
    sites, steps = positions @ view.basis.T, -lattice.build().bond_vectors @ view.basis.T
    rows = maps.nearest_rows(result, times)
    # Bonds that look alike get one orientation and one arrow. Those seen end on get none.
    signs = np.sign((steps @ [1, np.pi]).round(9))
    seen = np.flatnonzero(signs)
    middles = sites[result.bonds[seen]] + steps[seen, None] * [[0.5], [-0.5]]
    wraps = np.abs(middles[:, 0] - middles[:, 1]).max(axis=1) > 1e-9
    bonds = np.r_[seen, seen[wraps]]
    looks = np.c_[np.r_[middles[:, 0], middles[wraps, 1]], (signs[:, None] * steps)[bonds]]
    looks, owners = np.unique(looks.round(9), axis=0, return_inverse=True)
    if not 0 < len(looks) <= _MOST_ARROWS:
        raise InputError(
            f"a map of currents shows 1 to {_MOST_ARROWS} bonds, but {name_of(result)} has "
            f"{len(looks)} in view; show the total-current"
        )
    currents = (signs * result.bond_current[rows].sum(axis=1))[:, bonds]
    sums = np.array([np.bincount(owners.ravel(), each) for each in currents])
    return _Flow(view, sites, looks[:, :2], looks[:, 2:], result.time[rows], sums)


def _arrows(axes: Axes, flow: _Flow, shares: np.ndarray, thickest: float) -> None:
    """Draw an arrow on each bond, which for a share of ±1 is nearly as long as the usual bond."""
    lengths = np.linalg.norm(flow.steps, axis=1)
    usual = np.median(lengths)
    ends = flow.middles[:, None] + flow.steps[:, None] * [[-0.5], [0.5]]
    axes.add_collection(LineCollection(list(ends), colors="0.85", linewidths=0.8, zorder=1))
    axes.plot(*flow.sites.T, ".", color="0.4", markersize=min(5, 30 / np.sqrt(len(flow.sites))))
    axes.quiver(
        *flow.middles.T,
        *(flow.steps.T * shares * 0.85 * usual / lengths),
        color=_COLOURS(np.abs(shares)),
        angles="xy",
        scale_units="xy",
        scale=1,
        width=min(0.09 * usual / np.ptp(ends[..., 0]).clip(usual), thickest),
        headlength=3.5,
        headaxislength=3,
        minlength=0,
        pivot="middle",
        zorder=3,
    )
    axes.margins(0.08)

"""Drawing charts: lines, bands and legends."""

from collections.abc import Sequence
from io import BytesIO
from itertools import cycle
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure, SubFigure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.text import Text

from mpinegf.plotting.curves import Chart
from mpinegf.plotting.envelopes import WINDOWS, Curve, blurred, envelope
from mpinegf.plotting.time_axis import WIDTHS, TimeAxis

_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_LEGEND_ROWS = 11

Style = dict[str, Any]


class Picture(Figure):
    """A figure that a notebook shows, although pyplot has never heard of it."""

    def _repr_png_(self) -> bytes:
        self.savefig(image := BytesIO(), format="png")
        return image.getvalue()


def set_verbatim(text: Text, words: str) -> None:
    """Show a user's words as they are, never as mathtext or TeX."""
    printable = "".join(each if each.isprintable() else "\ufffd" for each in str(words))
    text.set(text=printable, parse_math=False, usetex=False)


def draw(place: SubFigure, charts: Sequence[Chart], labels: list[str], times: TimeAxis) -> None:
    """Draw charts one below the other, each over time with its early part on the left."""
    widths = WIDTHS if times.early else (1,)
    grid = place.add_gridspec(len(charts), len(widths), width_ratios=widths)
    for row, chart in enumerate(charts):
        styles = _Styles(chart)
        if times.early and chart.over_time:
            first = place.add_subplot(grid[row, 0], xlim=(0, times.early))
            last = place.add_subplot(grid[row, 1], sharey=first)
            last.tick_params(labelleft=False)
            _over_time(first, chart, styles, times, times.early, "early times")
            _over_time(last, chart, styles, times, times.end, "whole run")
        elif chart.over_time:
            first = last = place.add_subplot(grid[row, :])
            _over_time(first, chart, styles, times, times.end)
        else:
            first = last = place.add_subplot(grid[row, :])
            _over_frequency(first, chart, styles)
        if chart.over_time and times.trusted_until <= times.end:
            bottom, top = first.get_ylim()
            first.set_ylim(bottom, top + (top - bottom) / 12)  # Room for the label of the mark.
        entries, y_label = list(styles.of_names.items()), chart.y_label
        if len(chart.runs) > 1:
            if len(entries) == 1:
                y_label += f",\n{entries.pop()[0]}"
            entries += zip(labels, styles.of_runs, strict=True)
        first.set_ylabel(y_label)
        _legend(last, entries, chart.owner)


class _Styles:
    """A colour for each curve and a dash for each run.

    If runs have one curve each, or outnumber the dashes, the colours go to the runs.
    """

    def __init__(self, chart: Chart) -> None:
        runs, names = range(len(chart.runs)), [curve.name for curve in chart.runs[0]]
        by_run = len(runs) > 1 and (len(names) == 1 or len(runs) > len(_DASHES))
        self.of_runs: list[Style] = [
            {"color": f"C{run}"} if by_run else {"ls": _DASHES[run]} for run in runs
        ]
        self.of_names: dict[str, Style] = {
            name: {"ls": dash} if by_run else {"color": f"C{number}"}
            for number, (name, dash) in enumerate(zip(names, cycle(_DASHES)))
        }
        self.of_curves = [run | self.of_names[name] for run in self.of_runs for name in names]


def _over_time(
    axes: Axes, chart: Chart, styles: _Styles, times: TimeAxis, end: float, *heading: str
) -> None:
    """Draw the curves up to `end`; as envelopes if their lines would merge."""
    curves = [curve.until(end) for curve in chart.curves()]
    if chart.allowed:
        axes.axhspan(*chart.allowed, color="0.95", zorder=0)
    if chart.y_range:
        axes.update_datalim([(0, y) for y in chart.y_range])
    summarised = blurred(curves, end)
    for curve, style in zip(curves, styles.of_curves, strict=True):
        if summarised and curve.x[-1] > 2 * end / WINDOWS:
            _envelope(axes, curve, style, end / WINDOWS)
        else:
            _line(axes, curve, style)
    if summarised:
        heading += (f"envelope and running mean over Δt = {end / WINDOWS:.3g}",)
    elif any(curve.error is not None and (curve.error > 0).any() for curve in curves):
        heading += ("bands of one standard error",)
    axes.set_title(": ".join(heading), fontsize="medium", color="0.25", loc="left")
    axes.set(xlabel=chart.x_label, xmargin=0)
    times.mark(axes, end)


def _envelope(axes: Axes, curve: Curve, style: Style, width: float) -> None:
    """Draw a pale band around the mean. Narrow bands cover wide ones, but never their edges."""
    x, low, mean, high = envelope(curve, width)
    pale = 0.8 + 0.2 * np.array(to_rgb(style["color"]))
    axes.fill_between(x, low, high, color=pale, lw=0, zorder=1 / (1 + np.mean(high - low)))
    axes.plot(x, low, x, high, lw=0.6, **style)
    axes.plot(x, mean, lw=1.5, **style)


def _over_frequency(axes: Axes, chart: Chart, styles: _Styles) -> None:
    for curve, style in zip(chart.curves(), styles.of_curves, strict=True):
        _line(axes, curve, style)
    axes.set(xlabel=chart.x_label, xmargin=0)
    if chart.logarithmic:
        highest = max(1e-12, *(curve.y.max() for curve in chart.curves()))
        axes.set(ylim=(1e-9 * highest, 3 * highest), yscale="log")


def _line(axes: Axes, curve: Curve, style: Style) -> None:
    axes.plot(curve.x, curve.y, lw=1, marker="o" if len(curve.x) == 1 else "", **style)
    if curve.error is not None:
        axes.fill_between(curve.x, *curve.bounds(), color=style["color"], alpha=0.22, lw=0)


def _legend(axes: Axes, entries: list[tuple[str, Style]], title: str | None) -> None:
    black: Style = {"color": "k"}
    legend = axes.legend(
        [Line2D([], [], **(black | style)) for _, style in entries],
        [""] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        ncols=1 + (len(entries) - 1) // _LEGEND_ROWS,
    )
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        set_verbatim(text, name)
    if title is not None:
        legend.set_title("run", FontProperties(weight="bold"))
        set_verbatim(legend.get_title(), title)

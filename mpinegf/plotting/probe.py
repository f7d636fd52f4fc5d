"""The maps of a probe: frequency against the time of the probe, or along its wave vectors."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import SubFigure
from matplotlib.ticker import MaxNLocator

from mpinegf.analysis.probe import Probed, probed
from mpinegf.errors import InputError
from mpinegf.model.observables import FREQUENCY
from mpinegf.plotting.curves import Overlay
from mpinegf.plotting.lines import set_verbatim
from mpinegf.storage.results import Result

_INKS = {"occupied": "#0050a0", "empty": "#e06000"}


def draw(place: SubFigure, overlay: Overlay, times: Sequence[float], panel: str) -> None:
    """Draw "probe-scan" or "probe-bands": a row for each run, on one scale, as the mean of spins.

    The occupied and the empty spectrum are two inks on one sheet. Their depth is the square root
    of the weight, so that satellites show.
    """
    found = [probed(run, overlay.sites) for run in overlay.results]
    scan = panel == "probe-scan"
    values = [each.values.mean(axis=(3, 4) if scan else 3) for each in found]
    norm = PowerNorm(0.5, 0, max(each.max() for each in values) or 1.0, clip=True)
    inks = [
        ScalarMappable(norm, LinearSegmentedColormap.from_list(name, ["w", colour]))
        for name, colour in _INKS.items()
    ]
    strips = place.subfigures(len(found), squeeze=False).flat
    rows = zip(strips, overlay.results, found, values, overlay.labels, strict=True)
    for strip, run, spectra, each, name in rows:
        if scan:
            _scan(strip.subplots(), spectra, each, inks)
        else:
            _bands(strip, run, spectra, each, inks, times)
        strip.axes[0].set_ylabel(FREQUENCY.label)
        maps = list(strip.axes)
        for ink, label in zip(inks[::-1], list(_INKS)[::-1], strict=True):
            bar = strip.colorbar(
                ink, ax=maps, shrink=0.85, aspect=14, pad=0.01, ticks=MaxNLocator(3)
            )
            bar.set_label(f"{label} (1/J)")
        if len(found) > 1:
            set_verbatim(strip.suptitle("", fontsize="medium"), name)


def _scan(axes: Axes, spectra: Probed, values: np.ndarray, inks: list[ScalarMappable]) -> None:
    if len(spectra.centers) < 2:
        raise InputError("probe-scan needs two probes or more; give a list as probe.center")
    _sheet(axes, spectra.centers, spectra.frequencies, values.swapaxes(1, 2), inks)
    axes.set_xlabel("time of the probe (ħ/J)")


def _bands(
    strip: SubFigure,
    run: Result,
    spectra: Probed,
    values: np.ndarray,
    inks: list[ScalarMappable],
    times: Sequence[float],
) -> None:
    if not (table := run.job.probe) or not table.k or values.shape[-1] < 2:
        raise InputError('probe-bands needs several wave vectors; run with probe.k = "G-X-M-G"')
    shown = spectra.nearest(times)
    grid = strip.subplots(1, len(shown), sharey=True, squeeze=False)[0]
    for axes, index in zip(grid, shown, strict=True):
        _sheet(axes, np.arange(values.shape[-1]), spectra.frequencies, values[:, index], inks)
        axes.set_title(f"t = {spectra.centers[index]:g}", fontsize="medium")
        if table.is_path:
            names = [name.replace("G", "Γ") for name in table.k]
            axes.set_xticks(table.path(run.job.lattice.shape or ())[1], names)
        axes.set_xlabel("wave vector" if table.is_path else "number of the wave vector")


def _sheet(
    axes: Axes, x: np.ndarray, y: np.ndarray, values: np.ndarray, inks: list[ScalarMappable]
) -> None:
    """Draw both spectra, shape (2, y, x)."""
    first, second = (ink.to_rgba(each) for ink, each in zip(inks, values, strict=True))
    axes.pcolormesh(x, y, first * second, shading="nearest", rasterized=True)

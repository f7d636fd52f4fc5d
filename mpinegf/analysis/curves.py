"""The panels that show curves, with several runs in one."""

import warnings
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.lines import Line2D
from matplotlib.text import Text

from mpinegf.analysis.fourier import spectrum
from mpinegf.analysis.two_time import spectral_function
from mpinegf.storage.results import Result

TIME_LABEL = "time t (ħ/J)"
_DASHES = ("-", "--", ":", "-.", (0, (5, 1, 1, 1, 1, 1)))
_LEGEND_ROWS = 11

#: The name of a curve within its run, and its x and y.
Curve = tuple[str, np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Overlay:
    """The runs of a figure, with the sites asked for and the runs to subtract, if any."""

    results: list[Result]
    labels: list[str]
    sites: list[int]
    unkicked: list[Result]

    def shown_sites(self) -> list[int]:
        """Return the sites of the curves over time."""
        few = 1 if len(self.results) > 1 else min(4, self.results[0].density.shape[2])
        return self.sites or list(range(few))


def set_verbatim(text: Text, words: str) -> None:
    """Show a user's words as they are, never as mathtext or TeX."""
    printable = "".join(each if each.isprintable() else "\ufffd" for each in str(words))
    text.set(text=printable, parse_math=False, usetex=False)


def _occupations(axes: Axes, overlay: Overlay) -> None:
    alike = all(np.ptp(run.density, axis=1).max() < 1e-6 for run in overlay.results)
    spins = {"": 0} if alike else {" ↑": 0, " ↓": 1}
    curves = (
        [
            (f"site {site}{arrow}", run.time, run.density[:, spin, site])
            for site in overlay.shown_sites()[: None if alike or overlay.sites else 2]
            for arrow, spin in spins.items()
        ]
        for run in overlay.results
    )
    _draw(axes, overlay, curves, TIME_LABEL, "occupation per spin")


def _double_occupancy(axes: Axes, overlay: Overlay) -> None:
    curves = (
        [
            (f"site {site}", run.time, run.double_occupancy[:, site])
            for site in overlay.shown_sites()
        ]
        for run in overlay.results
    )
    _draw(axes, overlay, curves, TIME_LABEL, "double occupancy")


def _energies(axes: Axes, overlay: Overlay) -> None:
    names = {"kinetic": "kinetic", "hartree_fock": "Hartree-Fock", "correlation": "correlation"}
    if any(run.energy.potential.any() for run in overlay.results):
        names["potential"] = "potential"
    names["total"] = "total"
    energies = [np.array([getattr(run.energy, key) for key in names]) for run in overlay.results]
    # Large constant parts, as in a ground state, would flatten every curve.
    shift = all(np.abs(each).max() > 4 * np.ptp(each, axis=1).max() > 0 for each in energies)
    curves = (
        [
            (name, run.time, energy - shift * energy[0])
            for name, energy in zip(names.values(), each, strict=True)
        ]
        for run, each in zip(overlay.results, energies, strict=True)
    )
    _draw(axes, overlay, curves, TIME_LABEL, "energy change (J)" if shift else "energy (J)")


def _natural_occupations(axes: Axes, overlay: Overlay) -> None:
    axes.axhspan(0, 1, color="0.95")
    curves = (
        [
            (name, run.time, run.natural_occupation_range[:, column])
            for column, name in enumerate(("least", "greatest"))
        ]
        for run in overlay.results
    )
    _draw(axes, overlay, curves, TIME_LABEL, "natural occupations")


def _spectrum(axes: Axes, overlay: Overlay) -> None:
    curves: list[list[Curve]] = [[] for _ in overlay.results]
    for index, run in enumerate(overlay.results):
        for site in overlay.sites or [0]:
            found = spectrum(
                run, site, subtract=overlay.unkicked[index] if overlay.unkicked else None
            )
            _pass_on(overlay.labels[index], found.warnings)
            curves[index].append((f"site {site}", found.omega, found.intensity))
    _draw(axes, overlay, curves, "frequency ω (J/ħ)", "amplitude of the occupation")
    highest = max(1e-12, *(y.max() for run in curves for _, _, y in run))
    axes.set(ylim=(1e-9 * highest, 3 * highest), yscale="log")


def _spectral_function(axes: Axes, overlay: Overlay) -> None:
    curves: list[list[Curve]] = [[] for _ in overlay.results]
    sites: Sequence[int | None] = overlay.sites or (None,)
    for index, run in enumerate(overlay.results):
        for site in sites:
            found = spectral_function(run, site)
            _pass_on(overlay.labels[index], found.warnings)
            name = "all sites" if site is None else f"site {site}"
            curves[index].append((name, found.omega, found.total))
            curves[index].append((f"{name}, occupied", found.omega, found.occupied))
    _draw(axes, overlay, curves, "energy ω (J)", "spectral function (1/J)")


def _pass_on(label: str, messages: Iterable[str]) -> None:
    for message in messages:
        warnings.warn(f"{label}: {message}", stacklevel=2)


def _draw(
    axes: Axes, overlay: Overlay, runs: Iterable[list[Curve]], x_label: str, y_label: str
) -> None:
    """Draw the curves of each run: a colour for each curve and a dash for each run.

    If runs have one curve each, or outnumber the dashes, the colours go to the runs.
    """
    key: dict[str, Line2D] = {}
    run_keys = []
    for index, curves in enumerate(runs):
        several = len(overlay.results) > 1
        by_run = several and (len(curves) == 1 or len(overlay.results) > len(_DASHES))
        run_style = {"color": f"C{index}"} if by_run else {"ls": _DASHES[index]}
        for number, (dash, (name, x, y)) in enumerate(zip(cycle(_DASHES), curves)):
            style = {"ls": dash} if by_run else {"color": f"C{number}"}
            axes.plot(x, y, lw=1, marker="o" if len(x) == 1 else "", **style, **run_style)
            key.setdefault(name, Line2D([], [], **({"color": "k"} | style)))
        run_keys.append(Line2D([], [], **({"color": "k"} | run_style)))
    entries = list(key.items())
    if len(run_keys) > 1:
        if len(entries) == 1:
            y_label += f",\n{entries.pop()[0]}"
        entries += zip(overlay.labels, run_keys, strict=True)
    legend = axes.legend(
        [line for _, line in entries],
        [""] * len(entries),
        loc="upper left",
        bbox_to_anchor=(1, 1),
        frameon=False,
        fontsize="small",
        ncols=1 + (len(entries) - 1) // _LEGEND_ROWS,
    )
    for text, (name, _) in zip(legend.get_texts(), entries, strict=True):
        set_verbatim(text, name)
    axes.set(xlabel=x_label, ylabel=y_label, xmargin=0)


DRAW: dict[str, Callable[[Axes, Overlay], None]] = {
    "occupations": _occupations,
    "energies": _energies,
    "spectrum": _spectrum,
    "spectral-function": _spectral_function,
    "double-occupancy": _double_occupancy,
    "natural-occupations": _natural_occupations,
}

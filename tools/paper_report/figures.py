"""The figures."""

from collections.abc import Callable
from functools import partial
from io import BytesIO

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

import mpinegf
from manual.pictures import with_palette
from paper_report.calculations import Runs, exact_chain16

_TIME = "time $t$ (ħ/J)"
_STYLES = {
    "exact": {"label": "exact", "color": "black", "lw": 1.3},
    "hartree-fock": {"label": "Hartree-Fock", "color": "#56b4e9", "lw": 1.0},
    "gkba": {"label": "GKBA", "color": "#d55e00", "lw": 1.1},
    "kbe": {"label": "two-time", "color": "#009e73", "lw": 1.3},
}
_ENERGIES = {
    "kinetic": ("kinetic", "#0072b2"),
    "hartree_fock": ("Hartree-Fock", "#e69f00"),
    "correlation": ("correlation", "#cc79a7"),
    "total": ("total", "black"),
}
_SITE_COLOURS = ("#440154", "#31688e", "#35b779", "#d8b400")


def as_png(figure: Figure) -> bytes:
    """Return a figure as a small PNG."""
    full = BytesIO()
    figure.savefig(full, format="png", dpi=105)
    return with_palette(full)


def _grid(rows: int, columns: int = 1, height: float = 2.1, **sharing) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(9, 0.7 + height * rows), layout="constrained")
    grid = figure.subplots(rows, columns, squeeze=False, subplot_kw={"xmargin": 0}, **sharing)
    return figure, grid.ravel() if columns == 1 else grid


def _title(axes: Axes, text: str) -> None:
    axes.set_title(text, loc="left", fontsize="medium")


def _legend(figure: Figure) -> Figure:
    """Put one legend for all panels above them."""
    entries = {}
    for axes in figure.axes:
        handles, labels = axes.get_legend_handles_labels()
        entries |= zip(labels, handles, strict=True)
    figure.legend(
        entries.values(),
        entries.keys(),
        loc="outside upper center",
        ncols=len(entries),
        frameon=False,
        columnspacing=1.2,
        handlelength=1.6,
    )
    return figure


def _first_site(axes: Axes, runs: Runs, names: list[str], title: str) -> None:
    for name in filter(runs.__contains__, names):
        run = runs[name]
        axes.plot(run.time, run.density[:, 0, 0], **_STYLES[run.job.solver.method])
    axes.set_ylabel("occupation $n_0$")
    _title(axes, title)


def _step(runs: Runs) -> Figure:
    figure, axes = _grid(3)
    panels = {
        "2 sites, second Born": ["step2-exact", "step2-gkba", "step2-kbe"],
        "2 sites, T-matrix": ["step2-exact", "step2-gkba-t-matrix", "step2-kbe-t-matrix"],
        "8 sites, second Born": ["step8-exact", "step8-gkba", "step8-kbe"],
    }
    for each, (title, names) in zip(axes, panels.items(), strict=True):
        _first_site(each, runs, names, f"{title}; U = 1, step of 5")
    axes[-1].set_xlabel(_TIME)
    return _legend(figure)


def _release8(runs: Runs) -> Figure:
    methods = [method for method in ("hartree-fock", "gkba", "kbe") if f"release8-{method}" in runs]
    figure, axes = _grid(len(methods), height=1.8, sharex=True)
    for each, method in zip(axes, methods, strict=True):
        title = f"8 sites, U = 0.1: {_STYLES[method]['label']}"
        _first_site(each, runs, ["release8-exact", f"release8-{method}"], title)
    axes[-1].set(xlabel=_TIME, xlim=(0, 100))
    return _legend(figure)


def _spectrum(runs: Runs) -> Figure:
    figure, axes = _grid(2, height=2.6, sharex=True, sharey=True)
    exact = mpinegf.spectrum(runs["kick8-exact"])
    approximations = {
        "hartree-fock": mpinegf.spectrum(runs["kick8-hartree-fock"]),
        "gkba": mpinegf.spectrum(runs["kick8-gkba"], subtract=runs["kick8-gkba-unkicked"]),
    }
    for each, (method, found) in zip(axes, approximations.items(), strict=True):
        each.fill_between(exact.omega, exact.intensity, 1e-20, color="0.9", lw=0)
        each.semilogy(exact.omega, exact.intensity, **_STYLES["exact"] | {"lw": 0.7})
        each.semilogy(found.omega, found.intensity, **_STYLES[method])
        each.set(ylabel="amplitude of $n_0$", xlim=(0, 6.5), ylim=(1e-11, 3e-3))
        _title(each, f"8 sites, U = 0.1, kick of 0.01: {_STYLES[method]['label']}")
    axes[-1].set_xlabel("frequency ω (J/ħ)")
    return _legend(figure)


def _release4(runs: Runs) -> Figure:
    figure, axes = _grid(2)
    for each, start in zip(axes, (0, 250), strict=True):
        title = f"4 sites, U = 0.1, t = {start} to {start + 250}"
        _first_site(each, runs, ["release4-exact", "release4-gkba"], title)
        each.set_xlim(start, start + 250)
    axes[-1].set_xlabel(_TIME)
    return _legend(figure)


def _release16(runs: Runs) -> Figure:
    figure, (axes,) = _grid(1, height=2.8)
    _first_site(axes, runs, ["release16-hartree-fock", "release16-gkba"], "16 sites, U = 0.1")
    if exact := exact_chain16():
        axes.plot(*exact, ".", color="black", ms=3.5, label="exact")
    axes.set_xlabel(_TIME)
    return _legend(figure)


def _stages(runs: Runs, rows: list[list[str]]) -> Figure:
    """Draw the energies and the four left occupations; a second run in a row is dashed."""
    figure, grid = _grid(len(rows), 2, sharex=True)
    for (left, right), names in zip(grid, rows, strict=True):
        for name, line in zip(names, ({"lw": 1.1}, {"lw": 0.8, "ls": "--"}), strict=False):
            run = runs[name]
            for key, (label, colour) in _ENERGIES.items():
                label = label if name == names[0] else None
                left.plot(run.time, getattr(run.energy, key), color=colour, label=label, **line)
        run = runs[names[0]]
        for site, colour in enumerate(_SITE_COLOURS):
            right.plot(run.time, run.density[:, 0, site], color=colour, lw=0.9, label=f"$n_{site}$")
        title = f"{run.density.shape[2]} sites, U = {run.job.interaction.U:g}, "
        title += _STYLES[run.job.solver.method]["label"]
        _title(left, title + "; GKBA dashed" * (len(names) > 1))
        _title(right, title)
        left.set_ylabel("energy (J)")
        right.set_ylabel("occupation")
    for axes in grid[-1]:
        axes.set_xlabel(_TIME)
    return _legend(figure)


def _damping(runs: Runs) -> Figure:
    figure, ((left, right),) = _grid(1, 2, height=2.4)
    names = ("release8-gkba", "release8-gkba-damping0.01", "release8-gkba-damping0.1")
    for name, colour in zip(names, ("#d55e00", "#0072b2", "#009e73"), strict=True):
        run = runs[name]
        left.plot(run.time, run.energy.total, color=colour, label=f"γ = {run.job.solver.damping:g}")
        right.plot(run.time, run.density[:, 0, 0], color=colour, lw=0.9)
    left.set(xlabel=_TIME, ylabel="total energy (J)")
    right.set(xlabel=_TIME, ylabel="occupation $n_0$")
    _title(left, "8 sites, U = 0.1, GKBA")
    return _legend(figure)


QUICK: dict[str, Callable[[Runs], Figure]] = {
    "release8": _release8,
    "release4": _release4,
    "release16": _release16,
    "stages8": partial(
        _stages,
        rows=[
            ["release8-exact", "release8-gkba"],
            ["release8-exact-U0.25", "release8-gkba-U0.25"],
            ["release8-exact-U1"],
        ],
    ),
    "stages16": partial(_stages, rows=[["release16-gkba"], ["release16-gkba-U0.25"]]),
    "damping": _damping,
}
ALL = {"step": _step, "spectrum": _spectrum} | QUICK

"""The commands that make tables, comparisons and pictures of runs. They need no MPI."""

import re
import warnings
from collections.abc import Callable, Iterable
from importlib import import_module
from math import pi
from pathlib import Path
from typing import Any

import click

from mpinegf.cli.output import overwrite_option, report, report_difference, table_option, warn
from mpinegf.cli.running import FILE
from mpinegf.errors import InputError

_MULTIPLE_OF_PI = re.compile(r"([-+]?)([\d.]*)\*?(?:pi|π)(?:/([\d.]+))?")


def _wave_vectors(_context: object, _option: object, texts: tuple[str, ...]) -> Any:
    """Read each --q into a list of numbers; None if there is none."""
    try:
        return [list(map(_component, text.strip("()[] ").split(","))) for text in texts] or None
    except (ValueError, ZeroDivisionError):
        raise click.BadParameter("write numbers between commas, as 1.2,0 or pi,2pi/3") from None


def _component(text: str) -> float:
    if match := _MULTIPLE_OF_PI.fullmatch(text.strip().lower()):
        return float(match[1] + (match[2] or "1")) * pi / float(match[3] or 1)
    return float(text)


class _Listing(click.Option):
    """An option whose help lists its choices at {}. They are imported only if it is shown."""

    def __init__(self, *names: Any, choices: Callable[[], Iterable[str]], **options: Any) -> None:
        super().__init__(*names, **options)
        self._choices = choices

    def get_help_record(self, ctx: click.Context) -> tuple[str, str] | None:
        record = super().get_help_record(ctx)
        return record and (record[0], record[1].format(", ".join(self._choices())))


_q_option = click.option(
    "--q",
    multiple=True,
    callback=_wave_vectors,
    metavar="VECTOR",
    help="A wave vector of the structure factor, such as pi,pi/2. May be repeated.",
)


@click.command()
@click.argument("results", type=FILE)
@click.option("-o", "--output", type=FILE, default="-", help="The CSV file.  [default: print it]")
@click.option(
    "--only",
    multiple=True,
    metavar="GROUP",
    cls=_Listing,
    choices=lambda: import_module("mpinegf.analysis.tables").group_names(),
    help="Keep one of {}. May be repeated.",
)
@_q_option
@overwrite_option
def export(results: Path, output: Path, only: tuple[str, ...], q: Any, overwrite: bool) -> None:
    """Write the observables as a table, with a row for each time."""
    from mpinegf.analysis import files, runs, tables

    files.check_output(output, [results], overwrite)
    result = runs.loaded(results)
    with warnings.catch_warnings(record=True) as caught, files.writing(output) as file:
        file.writelines(tables.csv_lines(result, _names(only), q))
    warn(dict.fromkeys(str(each.message) for each in caught))


@click.command()
@click.argument("first", type=FILE)
@click.argument("second", type=FILE)
@click.option("--threshold", default=0.01, show_default=True, help="The difference that counts.")
@click.option(
    "--quantity",
    default="density",
    show_default=True,
    cls=_Listing,
    choices=lambda: import_module("mpinegf.analysis.runs").datasets_by("quantity"),
    help="One of {}.",
)
@click.option("--site", type=int, help="Compare this site alone.")
@table_option("time and difference")
@overwrite_option
def compare(
    first: Path, second: Path, output: Path | None, overwrite: bool, **choices: Any
) -> None:
    """Tell how far two runs are apart, and until when they agree."""
    from mpinegf.analysis import comparison, files

    files.check_output(output, [first, second], overwrite)
    report_difference(comparison.compare(first, second, **choices), "difference", output)


@click.command()
@click.argument("results", type=FILE, nargs=-1, required=True)
@click.option("-o", "--output", type=FILE, help="A .png, .pdf or .svg.  [default: RESULTS as .png]")
@click.option(
    "--show",
    multiple=True,
    metavar="PANEL",
    cls=_Listing,
    choices=lambda: import_module("mpinegf.plotting.plots").panel_names(),
    help="One of {}. May be repeated.  [default: the occupations, the energies, the magnetization "
    "if spins flip, a map in 2D and 3D, and the currents of any baths]",
)
@click.option("--site", "sites", type=int, multiple=True, help="A site to draw. May be repeated.")
@click.option("--time", "times", type=float, multiple=True, help="A time to map. May be repeated.")
@click.option("--label", "labels", multiple=True, help="A name in the legend; one for each run.")
@click.option("--table", "tables", type=FILE, multiple=True, help="Exported occupations to add.")
@click.option("--title", help="A title above the figure.")
@click.option("--subtract", type=FILE, multiple=True, help="An unkicked run; one for each run.")
@click.option(
    "--early",
    type=float,
    metavar="T",
    help="Enlarge the times up to T; 0 for none.  [default: chosen for a long run]",
)
@click.option("--trusted-until", type=float, metavar="T", help="Mark T, and shade the later times.")
@_q_option
@overwrite_option
def plot(
    results: tuple[Path, ...],
    output: Path | None,
    show: tuple[str, ...],
    overwrite: bool,
    **choices: Any,
) -> None:
    """Draw occupations, energies, maps or spectra, with several runs overlaid."""
    from mpinegf.analysis import files
    from mpinegf.plotting import plots

    output = output or Path(f"{results[0].stem}.png")
    kind = "png" if output == files.STANDARD_OUTPUT else output.suffix[1:].lower()
    files.check_output(output, [*results, *choices["subtract"], *choices["tables"]], overwrite)
    if kind not in plots.FORMATS:
        raise InputError(f"{output} is not named as a picture; end it in .png, .pdf or .svg")
    with warnings.catch_warnings(record=True) as caught:
        figure = plots.plot(results, _names(show), **choices)
        with files.writing(output) as file:
            figure.savefig(file, format=kind)
    report(output, f"wrote {output}")
    warn(dict.fromkeys(str(each.message) for each in caught))


def _names(values: Iterable[str]) -> list[str]:
    """Split repeated options at commas too, and spell them in lower case with hyphens."""
    return [name.strip().lower().replace("_", "-") for each in values for name in each.split(",")]


COMMANDS = [export, compare, plot]

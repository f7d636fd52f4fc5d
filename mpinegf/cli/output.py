"""What the commands that write a table or a report share."""

from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mpinegf.cli.running import FILE

if TYPE_CHECKING:
    from mpinegf.analysis.comparison import Comparison

_TIMES_LISTED = 10

overwrite_option = click.option(
    "--overwrite", is_flag=True, help="Replace the output file if it exists."
)


def table_option(columns: str) -> Callable[[Any], Any]:
    """Return the option that names a table with these columns."""
    return click.option(
        "-o", "--output", type=FILE, help=f"A CSV file for {columns}; - is standard output."
    )


def report_difference(found: "Comparison", name: str, output: Path | None) -> None:
    """List a difference over time, and write its table if one is wanted."""
    from mpinegf.analysis.files import write_table

    if output:
        write_table(output, {found.axis: found.time, name: found.difference})
    last, axis = len(found.time) - 1, "t" if found.axis == "time" else found.axis
    rows = sorted({-(-last * part // _TIMES_LISTED) for part in range(1, _TIMES_LISTED + 1)})
    verdict = (
        f"stays within {found.threshold:g} up to {axis} = {found.time[-1]:g}"
        if found.passes_at is None
        else f"passes {found.threshold:g} at {axis} = {found.passes_at:g}"
    )
    report(
        output,
        f"{'up to ' + axis:>10}  largest {name}",
        *(f"{found.time[row]:10g}  {found.difference[: row + 1].max():.2e}" for row in rows),
        f"largest {name}: {found.largest:.3e} at {axis} = {found.largest_at:g}",
        f"the {name} {verdict}",
    )
    warn(found.warnings)


def report(output: Path | None, *lines: str) -> None:
    """Print to standard output, unless a table goes there."""
    click.echo("\n".join(lines), err=str(output) == "-")


def warn(messages: Iterable[str]) -> None:
    """Print warnings to standard error."""
    for message in messages:
        click.echo(f"warning: {message}", err=True)

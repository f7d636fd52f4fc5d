"""Run the calculations, then draw and measure what they allow."""

import logging
import re
from pathlib import Path

import click

from mpinegf import MpinegfError
from paper_report import claims, figures
from paper_report.calculations import CALCULATIONS, QUICK, ROOT, run_all

PAGE = ROOT / "docs" / "paper.md"


@click.command(context_settings={"help_option_names": ["-h", "--help"]})
@click.option("--quick", is_flag=True, help="Only the releases, without the two-time run.")
@click.option(
    "-o",
    "--output",
    type=click.Path(file_okay=False, path_type=Path),
    default=ROOT / "runs" / "paper",
    help="The folder for runs and figures.  [default: runs/paper]",
)
@click.option("--docs", is_flag=True, help="Also renew the figures and tables of docs/paper.md.")
def main(quick: bool, output: Path, docs: bool) -> None:
    """Reproduce the paper. Finished runs are kept, and interrupted ones resumed."""
    if quick and docs:
        raise click.UsageError("the page needs all runs, so --docs does not go with --quick")
    logging.basicConfig(format="  warning: %(message)s")
    output.mkdir(parents=True, exist_ok=True)
    try:
        runs = run_all(QUICK if quick else CALCULATIONS, output)
    except MpinegfError as error:
        click.echo(f"error: {error}", err=True)
        raise SystemExit(error.exit_status) from None

    for name, draw in (figures.QUICK if quick else figures.ALL).items():
        picture = figures.as_png(draw(runs))
        for folder in [output, PAGE.parent / "figures"] if docs else [output]:
            folder.mkdir(exist_ok=True)
            (folder / f"paper-{name}.png").write_bytes(picture)
    measured = claims.QUICK if quick else claims.ALL
    tables = {name: claims.as_markdown(measure(runs)) for name, measure in measured.items()}
    report = "\n".join(f"## {name}\n\n{table}" for name, table in tables.items())
    (output / "claims.md").write_text(report, encoding="utf-8")
    if docs:
        page = re.sub(
            r"(<!-- measured: (\S+) -->\n).*?(<!-- end -->)",
            lambda match: match[1] + tables[match[2]] + match[3],
            PAGE.read_text(encoding="utf-8"),
            flags=re.DOTALL,
        )
        PAGE.write_text(page, encoding="utf-8")
    click.echo(f"{report}\nThe figures and claims.md are in {output}")


main(prog_name="tools/paper")

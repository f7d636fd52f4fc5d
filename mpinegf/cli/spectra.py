"""The commands that make spectra of runs. They need no MPI."""

from pathlib import Path
from typing import Any

import click

from mpinegf.cli.output import overwrite_option, report, table_option, warn
from mpinegf.cli.running import FILE

_PEAKS_LISTED = 12
_spin_option = click.option(
    "--spin",
    type=click.Choice(["both", "up", "down"], case_sensitive=False),
    default="both",
    help="One spin, or the mean of both.  [default: both]",
)


@click.command()
@click.argument("results", type=FILE)
@click.option("--site", type=int, default=0, show_default=True, help="Whose occupation.")
@_spin_option
@click.option("--subtract", type=FILE, help="The results of the same job without the kick.")
@click.option("--start", type=float, help="The first time used.  [default: after the excitation]")
@click.option(
    "--window",
    type=click.Choice(["auto", "kaiser", "decay"], case_sensitive=False),
    default="auto",
    help="kaiser for lines that last, decay for a response that dies away.  [default: auto]",
)
@table_option("omega and intensity")
@overwrite_option
def spectrum(results: Path, output: Path | None, overwrite: bool, **choices: Any) -> None:
    """Fourier-transform the occupation of a site, and list the strongest peaks."""
    from mpinegf.analysis import files, fourier

    files.check_output(output, [results, choices["subtract"]], overwrite)
    found = fourier.spectrum(results, **choices)
    if output:
        files.write_table(output, {"omega": found.omega, "intensity": found.intensity})
    strongest = sorted(zip(*found.peaks(), strict=True), key=lambda peak: -peak[1])[:_PEAKS_LISTED]
    report(
        output,
        f"site {choices['site']}, t = {found.start:g} to {found.stop:g}, {found.window} window; "
        "intensity is the amplitude of the occupation",
        f"resolution {found.resolution:.3g} (full width at half height), up to omega = "
        f"{found.omega[-1]:.3g}",
        f"{'omega':>10}  intensity",
        *(f"{omega:10.4f}  {height:.3e}" for omega, height in sorted(strongest)),
    )
    warn(found.warnings)


@click.command("spectral-function")
@click.argument("results", type=FILE)
@click.option("--site", type=int, help="Whose spectrum.  [default: the mean over all sites]")
@_spin_option
@click.option("--time", type=float, help="The centre of the probe.  [default: the middle]")
@click.option("--width", type=float, help="Its standard deviation.  [default: as wide as fits]")
@table_option("omega, total and occupied")
@overwrite_option
def spectral_function(results: Path, output: Path | None, overwrite: bool, **choices: Any) -> None:
    """Compute the spectral function of a kbe run with output.two_time = true."""
    from mpinegf.analysis import files, two_time

    files.check_output(output, [results], overwrite)
    found = two_time.spectral_function(results, **choices)
    if output:
        columns = {"omega": found.omega, "total": found.total, "occupied": found.occupied}
        files.write_table(output, columns)
    spacing = found.omega[1] - found.omega[0]
    report(
        output,
        f"probe at t = {found.time:g} of width {found.width:.3g}; resolution "
        f"{found.resolution:.3g} (full width at half height)",
        f"weight {found.total.sum() * spacing:.6f}, of which "
        f"{found.occupied.sum() * spacing:.6f} is occupied",
    )
    warn(found.warnings)


COMMANDS = [spectrum, spectral_function]

"""The commands that analyse the current under light. They need no MPI."""

from pathlib import Path
from typing import Any

import click

from mpinegf.cli.output import overwrite_option, report, table_option, warn
from mpinegf.cli.running import FILE

_PEAKS_LISTED, _ORDERS_LISTED = 12, 15


@click.command()
@click.argument("results", type=FILE)
@click.option("--subtract", type=FILE, help="The results of the same job without the probe.")
@click.option("--damping", type=float, help="The half width of a line.  [default: as fits the run]")
@click.option(
    "--frequencies",
    type=(float, float),
    metavar="LOW HIGH",
    help="The range of omega.  [default: the band of the probe]",
)
@table_option("omega, real and imag")
@overwrite_option
def conductivity(results: Path, output: Path | None, overwrite: bool, **choices: Any) -> None:
    """Compute the optical conductivity from the current after a weak pulse."""
    import numpy as np

    from mpinegf.analysis import files, optics

    files.check_output(output, [results, choices["subtract"]], overwrite)
    found = optics.conductivity(results, **choices)
    omega, real = found.omega, found.sigma.real
    if output:
        files.write_table(output, {"omega": omega, "real": real, "imag": found.sigma.imag})
    # The real part is even in omega, so a Drude peak lies at the edge.
    size = np.abs(real)
    left, right = np.r_[0 if omega[0] == 0 else np.inf, size[:-1]], np.r_[size[1:], np.inf]
    peaks = np.flatnonzero((size > left) & (size >= right) & (size > 0.01 * size.max()))
    report(
        output,
        f"conductivity per site along {found.direction.round(3).tolist()}, with damping "
        f"{found.damping:.3g} (half width at half height)",
        f"from omega = {omega[0]:.4g} to {omega[-1]:.4g}, the real part has the weight "
        f"{(real[1:] + real[:-1]) @ np.diff(omega) / 2:.4g}",
        f"{'omega':>10}  real part",
        *(
            f"{omega[row]:10.3f}  {real[row]:.3e}"
            for row in sorted(peaks[np.argsort(-size[peaks])[:_PEAKS_LISTED]])
        ),
    )
    warn(found.warnings)


@click.command()
@click.argument("results", type=FILE)
@table_option("omega, order and intensity")
@overwrite_option
def harmonics(results: Path, output: Path | None, overwrite: bool) -> None:
    """Compute the spectrum of the light that a cluster emits during a strong pulse."""
    import numpy as np

    from mpinegf.analysis import files, optics

    files.check_output(output, [results], overwrite)
    found = optics.harmonics(results)
    order, intensity = found.order, found.intensity
    if output:
        files.write_table(output, {"omega": found.omega, "order": order, "intensity": intensity})
    orders = range(1, min(int(order[-1]), _ORDERS_LISTED) + 1)
    report(
        output,
        f"harmonics of omega = {found.frequency:g}; intensity is (omega times the amplitude of the "
        "current per site) squared",
        f"resolution {found.resolution:.3g} (full width at half height), up to order "
        f"{order[-1]:.3g}",
        f"{'order':>10}  intensity",
        *(f"{each:10d}  {np.interp(each, order, intensity):.2e}" for each in orders),
    )
    warn(found.warnings)


COMMANDS = [conductivity, harmonics]

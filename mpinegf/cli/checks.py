"""The commands that check a run by further runs. Like `run`, they work under mpirun."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mpinegf.cli.output import overwrite_option, report, report_difference, table_option, warn
from mpinegf.cli.running import FILE, set_option

if TYPE_CHECKING:
    from mpinegf.checks.verdicts import CrossCheck


@click.command()
@click.argument("job", type=FILE)
@set_option
@click.option("--threshold", default=1e-6, show_default=True, help="The acceptable error.")
@table_option("time and error")
@overwrite_option
def converge(
    job: Path, overrides: tuple[str, ...], threshold: float, output: Path | None, overwrite: bool
) -> None:
    """Run a job again at half its time step, and report the error over time.

    JOB is a job file, or its results, which saves the run at the whole step. Like `run`, this
    works under mpirun.
    """
    from mpinegf.checks import convergence
    from mpinegf.parallel.agreement import abort_on_error, on_root
    from mpinegf.parallel.launch import world

    comm = world()
    with abort_on_error(comm):
        on_root(comm, lambda: _check_output(output, job, overrides, overwrite))
        found = convergence.converge(
            job, threshold, comm=comm, overrides=overrides, progress=_wants_bar(output)
        )

        def tell() -> None:
            report(output, f"occupations at dt = {found.dt:.6g} against dt = {found.dt / 2:.6g}")
            report_difference(found, "error", output)
            report(output, f"largest error of the energies: {found.energy_difference:.2e}")

        on_root(comm, tell)


@click.command()
@click.argument("run", type=FILE)
@set_option
@click.option(
    "--threshold",
    default=0.05,
    show_default=True,
    help="The difference of occupations that counts.",
)
@click.option(
    "--exact/--no-exact",
    default=True,
    help="Whether to use the exact method where it is cheap.  [default: use it]",
)
@table_option("time and the difference from each partner")
@overwrite_option
def crosscheck(
    run: Path,
    overrides: tuple[str, ...],
    threshold: float,
    exact: bool,
    output: Path | None,
    overwrite: bool,
) -> None:
    """Tell how long a run can be trusted, by running other methods until one parts from it.

    RUN is a results file, or a job file. Like `run`, this works under mpirun.
    """
    from mpinegf.checks.crosscheck import crosscheck
    from mpinegf.parallel.agreement import abort_on_error, on_root
    from mpinegf.parallel.launch import world

    comm = world()
    with abort_on_error(comm):
        on_root(comm, lambda: _check_output(output, run, overrides, overwrite))
        with _lines_of_progress():
            found = crosscheck(
                run,
                threshold,
                exact=exact,
                comm=comm,
                overrides=overrides,
                progress=_wants_bar(output),
            )
        on_root(comm, lambda: _report_crosscheck(found, output))


def _wants_bar(output: Path | None) -> bool:
    from mpinegf.analysis.files import STANDARD_OUTPUT
    from mpinegf.parallel.launch import shows_bar

    return shows_bar() and output != STANDARD_OUTPUT


@contextmanager
def _lines_of_progress() -> Iterator[None]:
    """Print the log of a cross-check to standard error, so that its output is the verdict alone."""
    from mpinegf.checks.progress import LOG

    handler = logging.StreamHandler()
    LOG.addHandler(handler)
    LOG.setLevel(logging.INFO)
    LOG.propagate = False
    try:
        yield
    finally:
        LOG.removeHandler(handler)
        LOG.setLevel(logging.NOTSET)
        LOG.propagate = True


def _check_output(
    output: Path | None, source: Path, overrides: tuple[str, ...], overwrite: bool
) -> None:
    from mpinegf.analysis import files
    from mpinegf.job.reader import input_files

    if output:
        inputs = [source] if files.is_hdf5(source) else input_files(source, overrides)
        files.check_output(output, inputs, overwrite)


def _report_crosscheck(found: "CrossCheck", output: Path | None) -> None:
    from mpinegf.analysis.files import write_table

    if output:
        write_table(output, {"time": found.time} | found.differences)
    within = found.time <= found.trusted_until
    report(
        output,
        f"{'trusted until' if found.conclusive else 'no verdict; agreement up to'} "
        f"t = {found.trusted_until:g}",
        found.reason,
        *(
            f"largest difference from {name} until then: {difference[within].max(initial=0):.2g}"
            for name, difference in found.differences.items()
        ),
        *_observables(found),
    )
    warn(found.warnings)


def _observables(found: "CrossCheck") -> Iterator[str]:
    """List the time of each observable, below a heading, if any has one."""
    if not any(each.conclusive for each in found.observables.values()):
        return
    width = max(map(len, found.observables))
    yield f"\n{'observable':{width}}  tolerance  trusted until"
    for name, each in found.observables.items():
        time = f"{each.trusted_until:g}" if each.conclusive else f"no verdict: {each.obstacle}"
        yield f"{name:{width}}  {each.tolerance:9.3g}  {time}"

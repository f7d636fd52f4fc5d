"""The commands that propagate: `run` and `resume`."""

import logging
import os
from collections.abc import Callable
from contextlib import suppress
from math import inf
from pathlib import Path
from time import monotonic
from typing import TYPE_CHECKING, Any

import click

from mpinegf.errors import InputError
from mpinegf.parallel.launch import shows_bar
from mpinegf.paths import shell_word, user_path
from mpinegf.simulation.stopping import Limits, Signals

if TYPE_CHECKING:
    from mpinegf.simulation.archive import Archive
    from mpinegf.simulation.runner import Runner

#: The exit status of a run that stopped early with a checkpoint: 75, "try again".
STOPPED_EARLY = os.EX_TEMPFAIL


class _UserPath(click.Path):
    """A path, read while it still has the ./ that may stand before a ~."""

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        return super().convert(user_path(value), param, ctx)


FILE = _UserPath(path_type=Path, readable=False)
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Override a key of the job, as in solver.t_end=50. May be repeated.",
)
_walltime_option = click.option(
    "--max-walltime",
    metavar="DURATION",
    help="Stop with a checkpoint within this time, such as 23h or 90m.",
)


@click.command()
@click.argument("job", type=FILE)
@click.option("-o", "--output", type=FILE, help="The results file.  [default: JOB's name, as .h5]")
@set_option
@_walltime_option
@click.option("--overwrite", is_flag=True, help="Replace the files of an earlier run.")
@click.option("--resume", is_flag=True, help="Continue from the checkpoint, if there is one.")
def run(
    job: Path,
    output: Path | None,
    overrides: tuple[str, ...],
    max_walltime: str | None,
    overwrite: bool,
    resume: bool,
) -> int:
    """Run a job file, alone or under mpirun or srun."""
    path = output or Path(f"{job.stem}.h5")
    return _execute(
        lambda runner: runner.run(job, path, overrides, overwrite, resume), max_walltime
    )


@click.command()
@click.argument("results", type=FILE)
@click.option("--t-end", type=float, help="A new end, which may extend a finished run.")
@_walltime_option
def resume(results: Path, t_end: float | None, max_walltime: str | None) -> int:
    """Continue a run from its checkpoint, on any number of ranks."""
    return _execute(lambda runner: runner.resume(results, t_end), max_walltime)


def _execute(task: Callable[["Runner"], "Archive"], max_walltime: str | None) -> int:
    # The clock runs, and signals are caught, from before the slow imports until the process ends.
    began, signals = monotonic(), Signals()
    signals.listen()

    from mpinegf.job import parse_duration
    from mpinegf.simulation.progress import LOG
    from mpinegf.simulation.runner import open_runner
    from mpinegf.storage.results import FINISHED

    try:
        walltime = inf if max_walltime is None else parse_duration(max_walltime)
    except InputError as error:
        raise InputError(f"--max-walltime: {error}") from error
    LOG.addHandler(_Echo())
    LOG.setLevel(logging.INFO)
    with open_runner(None, Limits(signals, walltime, began), shows_bar()) as runner:
        archive = task(runner)
    signals.ignore()
    if archive.status == FINISHED:
        return 0
    assert archive.files
    runner.log.info(f"continue with: mpinegf resume {shell_word(archive.files.results)}")
    return STOPPED_EARLY


class _Echo(logging.Handler):
    """Prints news to standard output and warnings to standard error, at once."""

    def emit(self, record: logging.LogRecord) -> None:
        warns = record.levelno >= logging.WARNING
        # A full disk or a closed pipe under the log is no reason to lose the run.
        with suppress(OSError, UnicodeError):
            text = record.getMessage()
            click.echo(f"warning: {text}" if warns else text, err=warns)

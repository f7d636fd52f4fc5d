"""The `mpinegf` command. Each subcommand imports what it needs when it runs."""

import atexit
import gc
import io
import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from typing import NoReturn

import click

from mpinegf.cli import analysis, checks, doctor, optics, reports, running, spectra
from mpinegf.errors import MpinegfError
from mpinegf.parallel import launch
from mpinegf.version import VERSION

#: The seconds that rank 0 is given to speak, where MPI cannot tell when it has.
_GRACE = 2.0
#: The commands that all ranks carry out together.
_COLLECTIVE = ("run", "resume", "doctor", "converge", "crosscheck")


@click.group(
    commands=[
        running.run,
        running.resume,
        reports.plan,
        reports.info,
        doctor.doctor,
        *analysis.COMMANDS,
        *spectra.COMMANDS,
        *optics.COMMANDS,
        checks.converge,
        checks.crosscheck,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
    epilog="Exit status: 0 finished, 2 bad input, 3 the numerics failed, 75 stopped early with "
    "a checkpoint, 1 anything else.",
)
@click.version_option(VERSION, message="mpinegf %(version)s")
def command() -> None:
    """Nonequilibrium Green functions for Hubbard clusters."""


def program() -> NoReturn:
    """Be the whole of a process: do `main`, and after a success on one rank end at once.

    Taking the modules apart would add a twentieth to a short run, and all files are closed by now.
    """
    try:
        main()
    except SystemExit as end:
        watched = sys.getprofile() or sys.gettrace() or sys.flags.inspect
        if not (end.code or watched or launch.launched()[0] > 1):
            _vanish()
        raise


def _vanish() -> None:
    """Do what Python does on its way out, except to free what the system is about to."""
    atexit._run_exitfuncs()
    # A stream that cannot be flushed is left for Python to report.
    with suppress(AttributeError, OSError, ValueError):
        sys.stdout.flush()
        sys.stderr.flush()
        if mpi := sys.modules.get("mpi4py.MPI"):
            mpi.Finalize()
        os._exit(0)


def main() -> NoReturn:
    """Run the command line, and exit with its status."""
    # Looking for garbage among the imported modules takes a fifth of a short run.
    gc.set_threshold(500_000)
    atexit.register(gc.freeze)
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.errors == "strict":
        sys.stdout.reconfigure(errors="replace")  # A file's name may hold any bytes.
    try:
        sys.exit(command.main(prog_name="mpinegf", standalone_mode=False))
    except click.ClickException as error:
        _say_once(error.show)
        sys.exit(error.exit_code)
    except MpinegfError as error:
        message = f"error: {error}"
        _say_once(lambda: click.echo(message, err=True))
        sys.exit(error.exit_status)
    except click.Abort as error:
        if isinstance(error.__cause__, EOFError):  # click takes any short file for a Ctrl-D.
            raise error.__cause__ from None
        sys.exit("interrupted")


def _say_once(say: Callable[[], None]) -> None:
    """Let rank 0 speak for all, before the exit of another makes the launcher kill it."""
    collective = any(name in _COLLECTIVE for name in sys.argv[1:2])
    size, rank = launch.launched() if collective else (1, 0)
    comm = None
    if size > 1 or (collective and "mpi4py.MPI" in sys.modules):
        with suppress(MpinegfError):
            comm = launch.world()
    if (comm.rank if comm else rank) == 0:
        say()
    if comm:
        comm.Barrier()
    elif rank:
        time.sleep(_GRACE)

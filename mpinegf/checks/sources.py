"""A check takes a job or a run that exists, and either may be given as a file."""

from collections.abc import Sequence
from os import PathLike
from typing import TYPE_CHECKING

from mpinegf.errors import InputError
from mpinegf.parallel.agreement import on_root
from mpinegf.paths import user_path
from mpinegf.storage.files import starts_as_hdf5
from mpinegf.storage.results import Result

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def is_run(comm: "Intracomm", source: object, overrides: Sequence[str]) -> bool:
    """Whether a source is a result or its file, which no override can change. Collective."""
    exists = isinstance(source, Result) or on_root(comm, lambda: _names_results(source))
    if exists and overrides:
        raise InputError("a run that exists cannot be changed by --set", remedy="give its job file")
    return exists


def checked_end(end: float) -> float:
    """Return the last output time of a run, unless that is its first."""
    if not end:
        raise InputError("the run has no output time after t = 0, so there is nothing to check")
    return float(end)


def _names_results(source: object) -> bool:
    try:
        return isinstance(source, str | PathLike) and starts_as_hdf5(user_path(source))
    except (OSError, ValueError):  # Reading it as a job will say what is wrong.
        return False

"""From a file, a dict or a text to a checked job."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.job.overrides import overridden, override_list
from mpinegf.job.schema import Job, checked_job
from mpinegf.job.sources import files_read
from mpinegf.job.syntax import parse_toml
from mpinegf.job.table import entries
from mpinegf.paths import user_path
from mpinegf.readers.text import read_text
from mpinegf.values import folded, shown

JobSource = str | os.PathLike[str] | Mapping[str, Any] | Job


def read_job(source: JobSource, overrides: Sequence[str] = ()) -> Job:
    """Read and check a job.

    Parameters
    ----------
    source
        A job file, a dict of its tables, or a job. The files that it names are relative to the
        job file, or else to the working directory.
    overrides
        Changes as for ``--set``, such as ``"solver.t_end=50"``. Defaults are decided after them,
        so a larger lattice is half filled again.

    Returns
    -------
    Job
        With its defaults filled in.

    Raises
    ------
    InputError
        With the key, the cause and the remedy.

    Examples
    --------
    >>> job = mpinegf.read_job("jobs/square4x4.toml", ["interaction.U=0.2"])
    >>> job.lattice.shape, job.interaction.U, job.solver.precision
    ((4, 4), 0.2, 'double')
    """
    overrides = override_list(overrides)
    if isinstance(source, Job):
        return source.changed(overrides)
    if isinstance(source, Mapping):
        return checked_job(overridden(source, overrides))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a job is a file name, a dict or a Job, not {shown(source)}")
    path = user_path(source)
    text = read_text(path, limits.JOB_BYTES)
    try:
        return checked_job(overridden(parse_toml(text), overrides), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def input_files(path: Path, overrides: Sequence[str] = ()) -> list[Path]:
    """Return a job file and the files that it names, which no output may replace."""
    read_job(path, overrides)
    document = overridden(parse_toml(read_text(path, limits.JOB_BYTES)), overrides)
    tables = _folded(document)
    named = files_read(entries(tables["lattice"]), entries(tables["interaction"]), path.parent)
    return [path, *named]


def _folded(table: Any) -> dict[str, Any]:
    return {folded(key): value for key, value in entries(table).items()}


def job_from_toml(text: str) -> Job:
    """Read back the text of `Job.to_toml`."""
    job = checked_job(parse_toml(text))
    job.initial.mark_as_stored(job.lattice.size)
    return job

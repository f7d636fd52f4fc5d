"""From a file, a dict or a text to a checked job."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.job.cluster import FILE_KEYS, named_file
from mpinegf.job.interaction import interaction_file
from mpinegf.job.overrides import overridden
from mpinegf.job.schema import Job, checked_job
from mpinegf.job.syntax import parse_toml
from mpinegf.job.table import entries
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
        Changes as for ``--set``, such as ``"solver.t_end=50"``.

    Raises
    ------
    InputError
        With the key, the cause and the remedy.
    """
    overrides = [overrides] if isinstance(overrides, str) else overrides
    if isinstance(source, Job):
        job = checked_job(overridden(source.document() | source.read_tables(), overrides))
        job.lattice.inherit_doubts(source.lattice)
        job.interaction.inherit_doubts(source.interaction)
        return job
    if isinstance(source, Mapping):
        return checked_job(overridden(source, overrides))
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"a job is a file name, a dict or a Job, not {shown(source)}")
    path = Path(os.path.expanduser(source))  # noqa: PTH111 (it never raises)
    text = read_text(path, limits.JOB_BYTES)
    try:
        return checked_job(overridden(parse_toml(text), overrides), path.parent)
    except InputError as error:
        raise InputError(f"{path}: {error}") from None


def input_files(path: Path, overrides: Sequence[str] = ()) -> list[Path]:
    """Return a job file and the files that it names, which no output may replace."""
    read_job(path, overrides)
    document = overridden(parse_toml(read_text(path, limits.JOB_BYTES)), overrides)
    lattice, interaction = (_folded(_folded(document)[name]) for name in ("lattice", "interaction"))
    files = [named_file(key, lattice.get(key), path.parent) for key in FILE_KEYS]
    return [path, *filter(None, [*files, interaction_file(interaction.get("v"), path.parent)])]


def _folded(table: Any) -> dict[str, Any]:
    return {folded(key): value for key, value in entries(table).items()}


def job_from_toml(text: str) -> Job:
    """Read back the text of `Job.to_toml`."""
    return checked_job(parse_toml(text))

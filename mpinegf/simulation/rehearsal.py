"""Finding out before the first step whether the checkpoints of a run can be written."""

import errno
import os
import resource
import shutil
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING

from mpinegf.errors import InputError
from mpinegf.parallel.agreement import on_root
from mpinegf.simulation.planning import Plan
from mpinegf.simulation.progress import log_of
from mpinegf.storage import files, transfer
from mpinegf.units import format_bytes

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def rehearse(checkpoint: Path, plan: Plan, resumed: bool, comm: "Intracomm") -> None:
    """Try the place of a checkpoint from all ranks, and the room for it, or refuse. Collective."""
    log = log_of(comm.rank)
    log.info(f"{checkpoint} is written {transfer.try_writing(checkpoint, comm)}")
    if warning := on_root(comm, lambda: _check_room(checkpoint, plan, resumed)):
        log.warning(warning)


def _check_room(checkpoint: Path, plan: Plan, resumed: bool) -> str | None:
    """Refuse a new run for whose first checkpoint there is no room; warn if a later one lacks it.

    A resumed run is only warned, since its results may have to be rebuilt from the checkpoint.
    """
    # A state that grows starts small, and the run may be meant to stop long before its end.
    first = plan.cost.checkpoint if plan.cost.growth == 1 and not resumed else 0
    with files.writing(checkpoint):
        replaced = checkpoint.stat().st_size if checkpoint.exists() and not resumed else 0
    if cause := _lack(checkpoint, first, replaced) or _denial(checkpoint, first - replaced):
        raise InputError(
            f"cannot write {checkpoint}, which will take {format_bytes(first)}: {cause}",
            remedy="make room, or choose another output path",
        )
    if cause := _lack(checkpoint, plan.checkpoint_bytes, replaced):
        return (
            f"the last checkpoint will take {format_bytes(plan.checkpoint_bytes)}, and as things "
            f"are it cannot be written: {cause}"
        )
    return None


def _lack(path: Path, size: int, freed: int) -> str | None:
    """Say why a file of this size does not fit, even after so many bytes are freed."""
    if size > _largest_file():
        return f"{os.strerror(errno.EFBIG)} for ulimit -f"
    usage = shutil.disk_usage(path.parent)
    return os.strerror(errno.ENOSPC) if usage.total and size > usage.free + freed else None


def _largest_file() -> float:
    limit = resource.getrlimit(resource.RLIMIT_FSIZE)[0]
    return inf if limit == resource.RLIM_INFINITY else limit


def _denial(path: Path, size: int) -> str | None:
    """Claim the space for a moment, which alone shows a quota, and say why that failed."""
    partial = files.partial_name(path)
    try:
        if size > 0:
            files.reserve(partial, size)
    except OSError as error:
        return files.reason(error)
    finally:
        files.discard(partial)
    return None

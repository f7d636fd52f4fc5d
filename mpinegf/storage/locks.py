"""The lock by which a job keeps others from its files. The kernel drops it when the job dies."""

import errno
import fcntl
import os
import struct
import sys
from collections.abc import Callable
from pathlib import Path

#: The only errors that mean a lock is taken. File systems without locks give many others.
_TAKEN = (errno.EAGAIN, errno.EACCES)
#: Linux's struct flock for a whole file: the type comes first, and all the rest is zero.
_WHOLE_FILE = struct.pack("h62x", fcntl.F_WRLCK)


def take(descriptor: int) -> bool:
    """Lock an open file with both kinds of lock, and return whether either exists here.

    On GPFS only a range lock reaches other nodes. The jobs of earlier releases see only flock.

    Raises
    ------
    BlockingIOError
        If another job has the lock.
    """
    flocked = _granted(lambda: fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB))
    try:
        return _lock_range(descriptor) or flocked
    except BlockingIOError:
        if not flocked:
            raise
    # Some file systems make flock of a range lock, and then this job is in its own way.
    fcntl.flock(descriptor, fcntl.LOCK_UN)
    return _lock_range(descriptor)


def _lock_range(descriptor: int) -> bool:
    """Take a range lock that belongs to the descriptor, and not to the whole process."""
    if sys.platform != "linux":
        return False
    return _granted(lambda: fcntl.fcntl(descriptor, fcntl.F_OFD_SETLK, _WHOLE_FILE))


def _granted(request: Callable[[], object]) -> bool:
    try:
        request()
    except OSError as error:
        if error.errno in _TAKEN:
            raise BlockingIOError(errno.EAGAIN, os.strerror(errno.EAGAIN)) from error
        if error.errno == errno.ESTALE:
            raise
        return False
    return True


def has_range_locks(path: Path) -> bool:
    """Whether this process can open a file and lock a part of it, as MPI-IO does."""
    try:
        with path.open("rb") as file:
            fcntl.lockf(file, fcntl.LOCK_SH | fcntl.LOCK_NB, 1)
    except OSError:
        return False
    return True

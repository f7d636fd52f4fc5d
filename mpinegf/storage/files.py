"""The files of a run: their names, the lock on them, and their safe replacement."""

import ctypes
import errno
import glob
import os
import re
import shutil
import time
import zlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import ParamSpec, TypeVar

from mpinegf.errors import InputError, MpinegfError
from mpinegf.paths import user_path
from mpinegf.storage import locks

Arguments = ParamSpec("Arguments")
Value = TypeVar("Value")

HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"

_SUFFIXES = (".h5", ".hdf5", ".hdf", ".nc")
#: The bytes of the longest name from which `partial_name` can make one of at most 255.
_LONGEST_UNCUT = 237
#: The seconds to wait before each new attempt at a file whose handle has gone stale.
_STALE_PAUSES = (0.0, 0.05, 0.2, 0.5, 1.0)
#: How long a job that has just been killed may take to let go of its lock.
_LOCK_PATIENCE = 1.0


class BusyError(InputError):
    """Another job holds the lock of a run."""


@dataclass(frozen=True)
class RunFiles:
    """The results file and those named after it. None records a path, so they can be moved."""

    results: Path

    @classmethod
    def named(cls, path: str | os.PathLike[str]) -> "RunFiles":
        """Find a run by its results file, following a symbolic link."""
        path = user_path(path)
        return cls(path.resolve() if os.path.islink(path) else path)  # noqa: PTH114

    @property
    def checkpoint(self) -> Path:
        """The checkpoint: run.checkpoint.h5 for run.h5."""
        path = self.results
        if path.suffix in _SUFFIXES:
            return path.with_name(f"{path.stem}.checkpoint{path.suffix}")
        return path.with_name(f"{path.name}.checkpoint.h5")

    @property
    def namesake(self) -> "RunFiles | None":
        """The other run whose checkpoint would have the same name: run for run.h5, and back."""
        path = self.results
        name = path.name.removesuffix(".h5") if path.suffix == ".h5" else f"{path.name}.h5"
        other = RunFiles(path.parent / name)
        return other if other.results.name and other.checkpoint == self.checkpoint else None

    def of_run(self) -> "RunFiles":
        """Return the files of the run that is meant, if `results` names its checkpoint."""
        stem = self.results.with_suffix("") if self.results.suffix in _SUFFIXES else Path()
        if stem.suffix != ".checkpoint":
            return self
        files = RunFiles(stem.with_suffix(self.results.suffix))
        other = files.namesake
        return other if other and is_hdf5(other.results) and not is_hdf5(files.results) else files

    @contextmanager
    def locked(self, patience: float | None = None) -> Iterator[bool]:
        """Keep other jobs out, and clear away what a killed one left half written.

        The kernel drops the lock when this process ends, however it ends. Another job's lock is
        waited for `patience` seconds. Yields False on a file system that has no locks.
        """
        try:
            self._check_places()
            path = self.checkpoint.with_name(f".{self.checkpoint.name}.lock")
            descriptor, held = self._acquire(path, _LOCK_PATIENCE if patience is None else patience)
        except OSError as error:
            raise InputError(
                f"cannot write {self.results}: {reason(error)}; choose another output path"
            ) from error
        try:
            for target in (self.results, self.checkpoint):
                pattern = f".{glob.escape(_short_name(target))}.{'[0-9a-f]' * 8}.partial"
                for leftover in target.parent.glob(pattern):
                    discard(leftover)
            yield held
        finally:
            discard(path)
            os.close(descriptor)

    def _check_places(self) -> None:
        if not self.results.parent.is_dir():
            raise InputError(
                f"cannot write {self.results}: there is no folder {self.results.parent}; "
                "create it, or choose another output path"
            )
        if not self.results.name or any(
            path.exists() and not path.is_file() for path in (self.results, self.checkpoint)
        ):
            raise InputError(
                f"cannot write {self.results}: it or its checkpoint is a folder or a device; "
                "name a file, such as run.h5"
            )

    def _acquire(self, path: Path, patience: float) -> tuple[int, bool]:
        deadline = time.monotonic() + patience
        while (lock := _try_lock(path)) is None:
            if time.monotonic() > deadline:
                raise BusyError(
                    f"another job is writing {self.results}",
                    remedy="wait for it, or choose another output path",
                )
            time.sleep(0.05)
        return lock


def retrying(task: Callable[Arguments, Value]) -> Callable[Arguments, Value]:
    """Make a function that opens a file start again if the handle goes stale.

    NFS does that to a reader when another node replaces the file, as a running job does.
    """

    @wraps(task)
    def attempt(*arguments: Arguments.args, **options: Arguments.kwargs) -> Value:
        for pause in _STALE_PAUSES:
            try:
                return task(*arguments, **options)
            except (OSError, MpinegfError) as error:
                if error_number(error.__cause__ or error) != errno.ESTALE:
                    raise
            time.sleep(pause)
        return task(*arguments, **options)

    return attempt


@retrying
def _try_lock(path: Path) -> tuple[int, bool] | None:
    """Return a descriptor and whether it holds a lock, or None if another job was there."""
    with ExitStack() as undo:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        undo.callback(os.close, descriptor)
        try:
            if not locks.take(descriptor):
                undo.pop_all()
                return descriptor, False
        except BlockingIOError:
            return None
        # The previous holder removes the file, and may have done so since it was opened.
        with suppress(FileNotFoundError):
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                undo.pop_all()
                return descriptor, True
    return None


@retrying
def starts_as_hdf5(path: Path) -> bool:
    """Whether a file has the signature of HDF5. Raises OSError if it cannot be read."""
    with path.open("rb") as file:
        return file.read(len(HDF5_SIGNATURE)) == HDF5_SIGNATURE


def is_hdf5(path: Path) -> bool:
    """Whether a path names an HDF5 file that can be read."""
    with suppress(OSError):
        return path.is_file() and starts_as_hdf5(path)
    return False


def partial_name(path: Path) -> Path:
    """Name a file to become `path`, which no surviving rank of a killed job can be writing."""
    return path.with_name(f".{_short_name(path)}.{os.urandom(4).hex()}.partial")


def _short_name(path: Path) -> str:
    encoded = os.fsencode(path.name)
    if len(encoded) <= _LONGEST_UNCUT:
        return path.name
    return f"{path.name[:50]}-{zlib.crc32(encoded):08x}"


def reserve(path: Path, size: int) -> None:
    """Claim disk space, since HDF5 and MPI-IO report its lack late, obscurely or not at all."""
    with path.open("ab") as file:
        # Where the file system cannot do this, os.posix_fallocate would write to every block.
        allocate = getattr(ctypes.CDLL(None, use_errno=True), "fallocate64", None)
        if allocate and allocate(file.fileno(), 0, ctypes.c_int64(0), ctypes.c_int64(size)) == 0:
            return
        code = ctypes.get_errno() if allocate else 0
    if code in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        raise OSError(code, os.strerror(code))
    usage = shutil.disk_usage(path.parent)
    if usage.total and usage.free < size:
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


def sync(path: Path) -> None:
    """Wait until what this node wrote to a file or folder is on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def commit(partial: Path, path: Path) -> None:
    """Put a whole file in place at one stroke. Readers of the old one keep reading it."""
    sync(partial)
    partial.replace(path)
    with suppress(OSError):  # Some file systems cannot sync a folder.
        sync(path.parent)


def discard(path: Path) -> None:
    """Remove a file if possible."""
    with suppress(OSError):
        path.unlink()


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Turn a failure of the operating system or of HDF5 into a message about `path`."""
    try:
        yield
    except (OSError, RuntimeError) as error:
        kept = "; its last good version is kept" if os.path.exists(path) else ""  # noqa: PTH110
        raise MpinegfError(f"cannot write {path}: {reason(error)}{kept}") from error


def reason(error: Exception) -> str:
    """Return the cause of an error in a few words, where HDF5 gives a paragraph."""
    code = error_number(error)
    return os.strerror(code) if code else str(error)


def error_number(error: BaseException) -> int | None:
    """Return the operating system's number for an error, which HDF5 may only quote."""
    quoted = re.search(r"errno = (\d+)", str(error))
    return int(quoted[1]) if quoted else getattr(error, "errno", None)

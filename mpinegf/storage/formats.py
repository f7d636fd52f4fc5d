"""Telling the files of this program from others, and from those of its later versions."""

import errno
import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np

from mpinegf.errors import InputError, MpinegfError
from mpinegf.storage.files import HDF5_SIGNATURE, error_number, reason

FORMAT_VERSION = 2
RESULTS, CHECKPOINT = "results file", "checkpoint"

#: The errors that lie in the path that the user gave.
_BAD_PATH = (
    *(errno.ENOENT, errno.ENOTDIR, errno.EISDIR, errno.ELOOP, errno.ENAMETOOLONG),
    *(errno.EACCES, errno.EPERM, errno.ENXIO, errno.EINVAL),
)
#: The errors that an absurd address in a damaged file provokes.
_BAD_ADDRESS = (errno.EINVAL, errno.EOVERFLOW)


class DamagedFileError(InputError):
    """An HDF5 file is truncated or corrupted."""

    @classmethod
    def at(cls, path: Path, cause: str) -> "DamagedFileError":
        """Word the refusal."""
        return cls(
            f"{path} is truncated or corrupted ({cause}); restore a copy of it, "
            "or start again with mpinegf run --overwrite"
        )


class _WatchedStream:
    """A file that remembers a failure of the system, which h5py may disguise or swallow."""

    def __init__(self, stream: BinaryIO) -> None:
        self._stream = stream
        self._failure: OSError | None = None

    def __enter__(self) -> "_WatchedStream":
        return self

    def __exit__(self, *_: object) -> None:
        self._stream.close()
        # Its traceback leads through HDF5 back to this object. No collector sees that cycle, and
        # HDF5 would crash in undoing it after Python has ended.
        failure, self._failure = self._failure, None
        if failure:
            raise failure

    def __getattr__(self, name: str) -> Any:
        method = getattr(self._stream, name)

        def watched(*arguments: Any) -> Any:
            try:
                return method(*arguments)
            except OSError as error:
                if _is_system_failure(error):
                    self._failure = error
                raise

        return watched


def stamp(file: h5py.File, kind: str) -> None:
    """Mark a file as a results file or a checkpoint."""
    file.attrs["format"] = np.bytes_(f"mpinegf {kind}")
    file.attrs["format_version"] = FORMAT_VERSION


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever h5py raises into a message that blames the file or else the system."""
    try:
        yield
    except MpinegfError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError, AttributeError) as error:
        if _is_system_failure(error):
            raise _unreadable(path, error) from error
        raise DamagedFileError.at(path, reason(error)) from error


def _is_system_failure(error: Exception) -> bool:
    """Whether the operating system failed, or MPI-IO, which gives no error number."""
    if code := error_number(error):
        return code not in _BAD_ADDRESS
    return bool(re.search(r"MPI_File_\w+ failed|MPI_ERR_|MPI error", str(error)))


def _unreadable(path: Path, error: Exception) -> MpinegfError:
    return MpinegfError(
        f"cannot read {path}: {reason(error)}; the system failed, and the file may well be "
        "sound, so keep it and try again"
    )


@contextmanager
def open_checked(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file of a kind for reading, or refuse it by name.

    A function that reads through this is to be `files.retrying`, since a job may replace the file.
    """
    try:
        stream = path.open("rb")
    except OSError as error:
        if error.errno not in _BAD_PATH:
            raise _unreadable(path, error) from error
        raise InputError(f"cannot read the {kind} {path}: {reason(error)}") from error
    # Through a stream HDF5 takes no lock, and minds no other reader in this process.
    with reading(path), _WatchedStream(stream) as watched:
        if not HDF5_SIGNATURE.startswith(watched.read(len(HDF5_SIGNATURE))):
            raise InputError(f"{path} is not an mpinegf {kind}: it is not an HDF5 file")
        with h5py.File(watched, "r") as file:
            _check_stamp(path, file, kind)
            yield file


def _check_stamp(path: Path, file: h5py.File, kind: str) -> None:
    found = file.attrs.get("format")
    found = found.decode(errors="replace") if isinstance(found, bytes) else str(found)
    if found != f"mpinegf {kind}":
        other = f"an {found}" if found.startswith("mpinegf ") else "another program's HDF5 file"
        raise InputError(f"{path} is not an mpinegf {kind}: it is {other}")
    version = int(file.attrs["format_version"])
    if version > FORMAT_VERSION:
        raise InputError(
            f"{path} has format_version {version}, from a newer mpinegf than this one, which "
            f"reads up to {FORMAT_VERSION}; upgrade mpinegf"
        )

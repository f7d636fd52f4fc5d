"""Telling the files of this program from others, and from those of its later versions."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from mpinegf.errors import InputError, MpinegfError
from mpinegf.storage.files import reason

FORMAT_VERSION = 2
RESULTS, CHECKPOINT = "results file", "checkpoint"

_SIGNATURE = b"\x89HDF\r\n\x1a\n"


class DamagedFileError(InputError):
    """An HDF5 file is truncated or corrupted."""

    @classmethod
    def at(cls, path: Path, cause: str) -> "DamagedFileError":
        """Word the refusal."""
        return cls(
            f"{path} is truncated or corrupted ({cause}); restore a copy of it, "
            "or start again with mpinegf run --overwrite"
        )


def stamp(file: h5py.File, kind: str) -> None:
    """Mark a file as a results file or a checkpoint."""
    file.attrs["format"] = np.bytes_(f"mpinegf {kind}")
    file.attrs["format_version"] = FORMAT_VERSION


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Turn whatever h5py raises on a damaged file into a refusal that names it."""
    try:
        yield
    except MpinegfError:
        raise
    except (OSError, RuntimeError, LookupError, ValueError, TypeError) as error:
        raise DamagedFileError.at(path, reason(error)) from error


@contextmanager
def open_checked(path: Path, kind: str) -> Iterator[h5py.File]:
    """Open a file of a kind for reading, or refuse it by name."""
    try:
        stream = path.open("rb")
    except OSError as error:
        raise InputError(f"cannot read the {kind} {path}: {reason(error)}") from error
    # Through a stream HDF5 takes no lock, and minds no other reader in this process.
    with stream, reading(path):
        if not _SIGNATURE.startswith(stream.read(len(_SIGNATURE))):
            raise InputError(f"{path} is not an mpinegf {kind}: it is not an HDF5 file")
        with h5py.File(stream, "r") as file:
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

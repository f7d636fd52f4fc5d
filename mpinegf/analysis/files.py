"""Writing tables and pictures without losing anything."""

import os
import sys
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

import numpy as np

from mpinegf.errors import InputError, MpinegfError
from mpinegf.storage.files import commit, discard, partial_name, starts_as_hdf5
from mpinegf.storage.files import is_hdf5 as is_hdf5

STANDARD_OUTPUT = Path("-")
_NUMBERS_AT_ONCE = 100_000


def check_output(path: Path | None, inputs: Iterable[Path | None], overwrite: bool) -> None:
    """Refuse an output that cannot be written, or that would replace what it must not."""
    if path is None or path == STANDARD_OUTPUT:
        return
    try:
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file in it")
        if not path.parent.is_dir():
            raise InputError(f"the folder {path.parent} does not exist; make it first")
        if not path.exists() and not os.access(path.parent, os.W_OK):
            raise InputError(f"the folder {path.parent} cannot be written to; choose another")
        if not path.is_file():
            return
        if any(each is not None and each.exists() and path.samefile(each) for each in inputs):
            raise InputError(f"{path} is an input of this command; choose another output name")
        if starts_as_hdf5(path):
            raise InputError(f"{path} is an HDF5 file, perhaps a run; choose another output name")
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}") from None
    if not overwrite:
        raise InputError(f"{path} exists; choose another name, or pass --overwrite")


@contextmanager
def writing(path: Path) -> Iterator[BinaryIO]:
    """Open an output. A regular file appears, or is replaced, only once it is whole."""
    if path == STANDARD_OUTPUT:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    direct = path.exists() and not path.is_file()  # A pipe or a device.
    target = Path(os.path.realpath(path))
    draft = path if direct else partial_name(target)
    try:
        with draft.open("wb") as file:
            yield file
        if not direct:
            commit(draft, target)
    except BrokenPipeError:
        raise
    except OSError as error:
        raise MpinegfError(f"cannot write {path}: {error.strerror}") from None
    finally:
        if not direct:
            discard(draft)


def write_table(path: Path, columns: Mapping[str, np.ndarray]) -> None:
    """Write named columns as CSV, with all the digits that read back to the same numbers."""
    rows = len(next(iter(columns.values())))
    stride = max(100, _NUMBERS_AT_ONCE // len(columns))
    with writing(path) as file:
        file.write(f"{','.join(columns)}\n".encode())
        for first in range(0, rows, stride):
            block = np.column_stack([each[first : first + stride] for each in columns.values()])
            file.write("".join(f"{','.join(map(repr, row))}\n" for row in block.tolist()).encode())

"""A matrix from NumPy's .npy or .npz format, whose size is checked before it is loaded."""

import zipfile
import zlib
from pathlib import Path
from tokenize import TokenError
from typing import IO, Any

import numpy as np

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.values import listed, shown

#: What NumPy, SciPy and zipfile raise for files that they cannot make sense of.
_DAMAGE = (
    *(ValueError, TypeError, LookupError, AttributeError, OverflowError, RuntimeError),
    *(OSError, EOFError, SyntaxError, TokenError, zipfile.BadZipFile, zlib.error),
)
_REMEDY = (
    "save a dense array of numbers with numpy.save, or a sparse one with scipy.sparse.save_npz"
)


def read_numpy_file(path: Path) -> Any:
    """Return the dense or sparse array in a file, or None if it has neither format."""
    try:
        with path.open("rb") as file:
            signature = file.read(6)
    except (OSError, ValueError):
        return None  # Reading it as text gives the reason.
    try:
        if signature == b"\x93NUMPY":
            with path.open("rb") as file:
                return _dense(file, path)
        return _archive(path) if signature.startswith(b"PK\x03\x04") else None
    except InputError:
        raise
    except _DAMAGE:
        raise InputError(f"{path} is damaged", remedy=_REMEDY) from None


def _dense(file: IO[bytes], path: Path) -> np.ndarray:
    shape, dtype = _header(file)
    if dtype.hasobject:
        raise InputError(f"{path} holds Python objects", remedy=_REMEDY)
    if len(shape) != 2 or shape[0] != shape[1] or dtype.kind not in "biufc":
        raise InputError(
            f"{path} holds an array of shape {shape} and type {dtype}",
            remedy="give a square matrix of numbers",
        )
    if shape[0] > limits.DENSE_SITES:
        raise InputError(
            f"{path} has more than {limits.DENSE_SITES} sites, which is the limit for a dense "
            "matrix",
            remedy="save a sparse one with scipy.sparse.save_npz",
        )
    file.seek(0)
    return np.lib.format.read_array(file, allow_pickle=False)


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], np.dtype]:
    formats = np.lib.format
    is_first = formats.read_magic(file) == (1, 0)
    shape, _, dtype = (
        formats.read_array_header_1_0 if is_first else formats.read_array_header_2_0
    )(file)
    return shape, dtype


def _archive(path: Path) -> Any:
    with zipfile.ZipFile(path) as archive:
        names = archive.namelist()
        if not all(name.endswith(".npy") for name in names):
            return None
        if {"format.npy", "shape.npy", "data.npy"} <= set(names):
            return _sparse(archive, path)
        if len(names) != 1:
            arrays = listed((shown(name.removesuffix(".npy")) for name in names[:10]), "and")
            raise InputError(f"{path} holds the arrays {arrays}, not one matrix", remedy=_REMEDY)
        with archive.open(names[0]) as file:
            return _dense(file, path)


def _sparse(archive: zipfile.ZipFile, path: Path) -> Any:
    from scipy.sparse import load_npz

    size = 0.0
    for name in archive.namelist():
        with archive.open(name) as file:
            shape, dtype = _header(file)
        size += np.prod(shape, dtype=float) * dtype.itemsize
    if size > limits.SPARSE_BYTES:
        raise InputError(
            f"{path} unpacks to more than the limit of {limits.SPARSE_BYTES // 2**20} MiB"
        )
    matrix = load_npz(path)
    if hasattr(matrix, "check_format"):  # Loading does not look at the indices.
        matrix.check_format(full_check=True)
    return matrix

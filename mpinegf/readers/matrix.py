"""A square matrix from a NumPy .npy file or a MatrixMarket file."""

from collections.abc import Sequence
from pathlib import Path
from tokenize import TokenError
from typing import Any

import numpy as np

from mpinegf import limits
from mpinegf.limits import DENSE_SITES
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import counted, home_of, read_lines, real_numbers
from mpinegf.readers.text import read_text

#: How many numbers spell one element.
_FIELDS = {"pattern": 0, "integer": 1, "real": 1, "double": 1, "complex": 2}
#: The element (j, i), given (i, j).
_MIRRORS = {"symmetric": np.positive, "hermitian": np.conj, "skew-symmetric": np.negative}


def read_matrix(path: Path, doubts: Doubts) -> Any:
    """Return the dense or sparse array in a file."""
    if _is_npy(path):
        try:
            # Mapped, so that its size can be refused before it is in memory.
            return np.load(path, mmap_mode="r", allow_pickle=False)
        except (ValueError, OSError, EOFError, OverflowError, SyntaxError, TokenError):
            raise ValueError(
                f"{path} is damaged, or holds Python objects; save a dense array of numbers with "
                "numpy.save, or a sparse one with scipy.io.mmwrite"
            ) from None
    lines = read_lines(path, "hopping")
    if home_of(lines) != "hopping":
        raise ValueError(
            f"{path} is no .npy file, and does not begin with %%MatrixMarket; write the matrix "
            "with numpy.save or scipy.io.mmwrite, or name a table of i, j and J in lattice.bonds"
        )
    with doubts.about(path):
        return _matrix_market(lines, doubts)


def is_matrix_file(path: Path) -> bool:
    """Whether a file is one for `read_matrix`."""
    return _is_npy(path) or home_of(read_text(path, limits.TABLE_BYTES).split("\n")) == "hopping"


def _is_npy(path: Path) -> bool:
    try:
        with path.open("rb") as file:
            return file.read(6) == b"\x93NUMPY"
    except (OSError, ValueError):
        return False  # Reading it as text gives the reason.


def _matrix_market(lines: Sequence[str], doubts: Doubts) -> Any:
    """Read MatrixMarket. SciPy's reader would take 1,5 for 1 and 5D-1 for 5 without a word."""
    from scipy.sparse import coo_array

    banner = next(line for line in lines if line.strip()).lower().split()[1:]
    kind, layout, field, symmetry = [*banner, "", "", "", "general"][:4]
    if not (kind == "matrix" and layout in ("coordinate", "array") and field in _FIELDS) or (
        symmetry not in ("general", *_MIRRORS) or (layout, field) == ("array", "pattern")
    ):
        raise ValueError(
            "the first line must be like %%MatrixMarket matrix coordinate real general"
        )
    numbered = ((n, line.split("%")[0].split("#")[0].split()) for n, line in enumerate(lines, 1))
    rows = [(number, real_numbers(words, number)) for number, words in numbered if words]
    indices = 2 if layout == "coordinate" else 0
    line, sizes = rows.pop(0) if rows else (len(lines), [])
    if len(sizes) != 2 + bool(indices) or sizes[0] != sizes[1]:
        raise ValueError(f"line {line} must give the size of a square matrix")
    sites = counted(sizes[0], limits.SITES if indices else DENSE_SITES, "the size", line)
    places = None if indices else _array_places(sites, symmetry)
    if len(rows) != (expected := sizes[2] if places is None else len(places)):
        raise ValueError(f"line {line} announces {expected:.12g} elements, but {len(rows)} follow")
    width = indices + _FIELDS[field]
    for line, row in rows:
        if len(row) != width:
            raise ValueError(f"line {line} has {len(row)} numbers, but {field} needs {width}")
        for index in row[:indices]:
            counted(index, sites, "an index", line)
    table = np.array([row for _, row in rows]).reshape(len(rows), width)
    i, j = (table[:, :2].astype(int) - 1 if places is None else places).T
    values = table[:, indices:] @ np.array([1, 1j][: _FIELDS[field]]) + (field == "pattern")
    _check_repeats(i, j, [line for line, _ in rows], symmetry, doubts)
    if symmetry in _MIRRORS:
        off = i != j
        i, j, values = (
            np.r_[i, j[off]],
            np.r_[j, i[off]],
            np.r_[values, _MIRRORS[symmetry](values[off])],
        )
    return coo_array((values, (i, j)), shape=(sites, sites))


def _array_places(sites: int, symmetry: str) -> np.ndarray:
    """Return the row and column of each element of an array, which is listed by columns."""
    lowest = {"general": -sites, "skew-symmetric": 1}.get(symmetry, 0)
    return np.stack(np.triu_indices(sites, lowest)[::-1], axis=1)


def _check_repeats(
    i: np.ndarray, j: np.ndarray, lines: list[int], symmetry: str, doubts: Doubts
) -> None:
    seen: dict[tuple[int, int], int] = {}
    repeat = None
    for row, column, line in zip(i.tolist(), j.tolist(), lines, strict=True):
        if symmetry != "general" and row != column and (column, row) in seen:
            raise ValueError(
                f"line {seen[column, row]} and line {line} mirror each other, but a {symmetry} "
                "file lists one triangle only; remove the other, or call the matrix general"
            )
        if seen.setdefault((row, column), line) != line:
            repeat = repeat or f"line {line} repeats the element of line {seen[row, column]}"
    if repeat:
        doubts.warnings.append(f"{repeat}; repeated elements were added up, as SciPy does")

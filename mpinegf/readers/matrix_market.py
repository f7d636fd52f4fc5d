"""The MatrixMarket format. SciPy's reader would take 1,5 for 1 and 5D-1 for 5 without a word."""

import re
from typing import Any

import numpy as np

from mpinegf import limits
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import Lines, counted, real_numbers
from mpinegf.readers.rows import first_repeat, real_rows

#: How many numbers spell one element.
_FIELDS = {"pattern": 0, "integer": 1, "unsigned-integer": 1, "real": 1, "double": 1, "complex": 2}
#: The element (j, i), given (i, j).
_MIRRORS = {"symmetric": np.positive, "hermitian": np.conj, "skew-symmetric": np.negative}


def read_matrix_market(lines: Lines, doubts: Doubts) -> Any:
    """Return the matrix as a sparse array."""
    from scipy.sparse import coo_array

    layout, field, symmetry = _banner(lines)
    indices = 2 if layout == "coordinate" else 0
    line, sizes = _sizes(lines)
    if len(sizes) != (3 if indices else 2) or sizes[0] != sizes[1]:
        raise ValueError(f"line {line} must give the size of a square matrix")
    sites = counted(sizes[0], limits.SITES if indices else limits.DENSE_SITES, "the size", line)
    rows = real_rows(lines, line, "%#")
    if not indices:  # An array is listed by columns.
        j, i = np.triu_indices(sites, {"general": -sites, "skew-symmetric": 1}.get(symmetry, 0))
    if len(rows) != (expected := sizes[2] if indices else len(i)):
        raise ValueError(f"line {line} announces {expected:.12g} elements, but {len(rows)} follow")
    width = indices + _FIELDS[field]
    table = rows.table(width, f"{width} in a {field} matrix")
    if indices:
        i, j = rows.indices(table[:, :2], sites, "an index").T
        _check_repeats(i.astype(int), j.astype(int), rows.lines, symmetry, doubts)
    values = np.ones(len(rows)) if field == "pattern" else table[:, indices]
    if field == "complex":
        values = values + 1j * table[:, -1]
    if symmetry in _MIRRORS:
        off = i != j
        values = np.r_[values, _MIRRORS[symmetry](values[off])]
        i, j = np.r_[i, j[off]], np.r_[j, i[off]]
    return coo_array((values, (i, j)), shape=(sites, sites))


def _banner(lines: Lines) -> tuple[str, str, str]:
    """Return the layout, the field and the symmetry."""
    banner = next(line for line in lines if line.strip()).lower().split()[1:]
    kind, layout, field, symmetry = [*banner, "", "", "", "general"][:4]
    if not (kind == "matrix" and layout in ("coordinate", "array") and field in _FIELDS) or (
        symmetry not in ("general", *_MIRRORS) or (layout, field) == ("array", "pattern")
    ):
        raise ValueError(
            "the first line must be like %%MatrixMarket matrix coordinate real general"
        )
    return layout, field, symmetry


def _sizes(lines: Lines) -> tuple[int, list[float]]:
    """Return the first line that is no comment, and its numbers."""
    for number, line in enumerate(lines, 1):
        if words := re.split("[%#]", line)[0].split():
            return number, real_numbers(words, number)
    return len(lines), []


def _check_repeats(
    i: np.ndarray, j: np.ndarray, lines: np.ndarray, symmetry: str, doubts: Doubts
) -> None:
    keys = i * limits.SITES + j
    if symmetry != "general" and np.any(i < j) and np.any(i > j):
        firsts = np.sort(np.unique(keys, return_index=True)[1])
        if mirrored := first_repeat(np.minimum(keys, j * limits.SITES + i)[firsts]):
            later, earlier = lines[firsts[list(mirrored)]]
            raise ValueError(
                f"line {earlier} and line {later} mirror each other, but a {symmetry} file lists "
                "one triangle only; remove the other, or call the matrix general"
            )
    if repeat := first_repeat(keys):
        doubts.warnings.append(
            f"line {lines[repeat[0]]} repeats the element of line {lines[repeat[1]]}; repeated "
            "elements were added up, as SciPy does"
        )

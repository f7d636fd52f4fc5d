"""Bonds from a file, a list or a hopping matrix, brought to one form."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpinegf.job import limits
from mpinegf.job.columns import COLUMNS, NAMES, bond_columns, doubt_layout, is_count
from mpinegf.job.delimited import NumberTable, read_numbers
from mpinegf.job.doubts import Doubts
from mpinegf.job.formats.lines import parse_number, read_lines
from mpinegf.job.values import count, is_list, native, real, shown
from mpinegf.solvers.method import DENSE_SITES

#: (i, j, J_ij), or (i, j, Re J_ij, Im J_ij) if the hopping is complex.
Bond = tuple[int, int, float] | tuple[int, int, float, float]

#: Two values of one hopping that differ by less than this share are the same.
_AGREEMENT = 1e-12


def bonds_from_file(path: Path, hopping: float, doubts: Doubts) -> tuple[Bond, ...]:
    """Read rows of i, j and J_ij; `hopping` stands in for a missing third column."""
    lines = read_lines(path, "bonds")
    with doubts.about(path):
        table = read_numbers(lines, NAMES, is_count, doubts)
        order = bond_columns(table, doubts)
        rows = ([row[column] for column in order] for row in table.rows)
        return _merged(zip(table.lines, rows, strict=True), "line", hopping, doubts)


def bonds_from_list(rows: Any, hopping: float, doubts: Doubts) -> tuple[Bond, ...]:
    """Read a list of [i, j], [i, j, J_ij] or [i, j, Re J_ij, Im J_ij]."""
    if not is_list(rows):
        raise ValueError(f"must be a file name or a list of [i, j, J], not {shown(rows)}")
    if len(rows[: 2 * limits.BONDS + 1]) > 2 * limits.BONDS:
        raise ValueError(f"has more than {limits.BONDS} bonds, which is the limit")
    return _merged(enumerate(rows), "entry", hopping, doubts)


def doubt_list(rows: Any, doubts: Doubts) -> None:
    """Warn if a list may be a table that was loaded with its count line or its row numbers."""
    with suppress(TypeError, ValueError, OverflowError):  # Reading it gives the reason.
        if 0 < len(rows) <= 2 * limits.BONDS and {len(row) for row in rows} in ({2}, {3}, {4}):
            numbers = [tuple(map(complex, row)) for row in rows]
            doubt_layout(NumberTable(numbers, [0]), "entry", doubts)


def bonds_from_matrix(given: Any) -> tuple[tuple[Bond, ...], np.ndarray]:
    """Return the bonds of a Hermitian matrix J, dense or sparse, and its diagonal."""
    from scipy.sparse import triu

    matrix = _sparse(given)
    if not (largest := np.abs(matrix.data).max(initial=0)) <= limits.MAGNITUDE:
        raise ValueError(f"must hold finite numbers of size up to {limits.MAGNITUDE:g}")
    asymmetry = abs(matrix - matrix.conj().T).tocoo()
    if asymmetry.data.max(initial=0) > _AGREEMENT * largest:
        worst = asymmetry.data.argmax()
        i, j = asymmetry.row[worst], asymmetry.col[worst]
        raise ValueError(
            f"is not Hermitian: J[{i}, {j}] is {matrix[i, j]} and J[{j}, {i}] is {matrix[j, i]}; "
            "each must be the complex conjugate of the other"
        )
    upper = triu(matrix, 1, "coo")
    if upper.nnz > limits.BONDS:
        raise ValueError(f"has more than {limits.BONDS} bonds, which is the limit")
    pairs = np.stack([upper.row, upper.col], axis=1)
    return bonds_from_arrays(pairs, upper.data), matrix.diagonal().real


def bonds_from_arrays(pairs: np.ndarray, hopping: np.ndarray) -> tuple[Bond, ...]:
    """Return the bonds between pairs of sites, shape (B, 2), with the hopping of each."""
    if np.abs(hopping).max(initial=0) > limits.MAGNITUDE:
        raise ValueError(f"makes a hopping larger than the limit of {limits.MAGNITUDE:g}")
    return tuple(map(_bond, *pairs.T.tolist(), hopping.tolist()))


def _sparse(given: Any) -> Any:
    """Return a copy of a square matrix that holds only its nonzero elements, in order."""
    from scipy.sparse import csr_array, issparse

    sites = max(getattr(given, "shape", None) or (len(given) if is_list(given) else 0,))
    if sites > (most := limits.SITES if issparse(given) else DENSE_SITES):
        remedy = "" if issparse(given) else " for a dense matrix; give a sparse one"
        raise ValueError(f"has more than {most} sites, which is the limit{remedy}")
    try:
        given = given if issparse(given) else np.asarray(given)
    except ValueError:
        given = np.empty(0)
    if given.shape != (sites, sites) or not sites or given.dtype.kind not in "biufc":
        raise ValueError(
            "must be one number, one for each direction of a shape, or a square matrix of "
            "numbers J_ij"
        )
    matrix = csr_array(given.astype(complex if given.dtype.kind == "c" else float))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _merged(
    rows: Iterable[tuple[int, Any]], unit: str, hopping: float, doubts: Doubts
) -> tuple[Bond, ...]:
    """Check numbered rows, and keep each bond once, in the direction first given."""
    seen: dict[tuple[int, int], tuple[int, complex]] = {}
    turned: dict[tuple[int, int], int] = {}
    repeats = []
    for number, row in rows:
        try:
            i, j, value = _checked(row, hopping)
        except ValueError as error:
            raise ValueError(f"{unit} {number}: {error}") from None
        if is_turned := (j, i) in seen:
            i, j, value = j, i, value.conjugate()
        first, earlier = seen.setdefault((i, j), (number, value))
        if abs(value - earlier) > _AGREEMENT * abs(earlier):
            raise ValueError(
                f"{unit} {first} and {unit} {number} contradict each other: they make J from site "
                f"{i} to {j} both {_spelled(earlier)} and {_spelled(value)}; keep one (J_ji is the "
                "complex conjugate of J_ij, and need not be listed)"
            )
        if (original := turned.setdefault((i, j), number) if is_turned else first) != number:
            repeats.append((number, original))
        if len(seen) > limits.BONDS:
            raise ValueError(f"{unit} {number}: more than {limits.BONDS} bonds, which is the limit")
    if repeats:
        doubts.warnings.append(
            f"{unit} {repeats[0][0]} repeats the bond of {unit} {repeats[0][1]}; {len(repeats)} "
            "repeat(s) were dropped, not added up; list each bond once, with the sum of its J if "
            "that is meant"
        )
    if turned:
        doubts.notes.append(
            f"{len(turned)} bond(s) are listed in both directions, and count once; double J "
            "where the second closes a periodic direction of length 2"
        )
    return tuple(_bond(i, j, value) for (i, j), (_, value) in seen.items())


def _checked(row: Any, hopping: float) -> tuple[int, int, complex]:
    if not is_list(row) or not 2 <= len(row[:5]) <= 4:
        raise ValueError(f"{shown(row)} is not a bond; {COLUMNS}")
    try:
        i, j = count(row[0]), count(row[1])
    except ValueError as error:
        raise ValueError(f"a site {error}") from None
    if max(i, j) >= limits.SITES:
        raise ValueError(f"site {max(i, j)} is beyond the limit of {limits.SITES} sites")
    if i == j:
        raise ValueError(f"site {i} is bonded to itself; give site energies in lattice.potential")
    if len(row) == 2:
        return i, j, complex(hopping)
    if hopping != 1:
        raise ValueError("J is given here and also by lattice.hopping; remove lattice.hopping")
    value = native(row[2])
    if isinstance(value, str) and (number := parse_number(value)) is not None:
        value = number
    parts = (value.real, value.imag) if isinstance(value, complex) else (value, 0)
    try:
        return i, j, complex(*map(real, parts if len(row) == 3 else (value, row[3])))
    except ValueError as error:
        raise ValueError(f"J {error}") from None


def _bond(i: int, j: int, hopping: complex) -> Bond:
    return (i, j, hopping.real + 0.0, hopping.imag) if hopping.imag else (i, j, hopping.real)


def _spelled(hopping: complex) -> str:
    return repr(hopping if hopping.imag else hopping.real)

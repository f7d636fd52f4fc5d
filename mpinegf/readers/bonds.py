"""Bonds from a file, a list or a matrix, brought to one form. V_ij is read as J_ij is."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from mpinegf import limits
from mpinegf.limits import DENSE_SITES
from mpinegf.readers.columns import HOPPING, Quantity, bond_columns, doubt_layout, is_count
from mpinegf.readers.delimited import NumberTable, read_numbers
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import parse_number, read_lines
from mpinegf.values import count, is_list, native, real, shown

#: (i, j, J_ij), or (i, j, Re J_ij, Im J_ij) if the hopping is complex.
Bond = tuple[int, int, float] | tuple[int, int, float, float]

#: Two values of one hopping that differ by less than this share are the same.
_AGREEMENT = 1e-12


def bonds_from_file(
    path: Path, hopping: float | None, doubts: Doubts, quantity: Quantity = HOPPING
) -> tuple[Bond, ...]:
    """Read rows of i, j and J_ij; `hopping`, if any, stands in for a missing third column."""
    lines = read_lines(path, "bonds")
    with doubts.about(path):
        table = read_numbers(lines, quantity.names, is_count, doubts)
        order = bond_columns(table, doubts, quantity)
        if len(order) == 2 and hopping is None:
            raise ValueError(f"line {table.lines[0]}: a column is missing; {quantity.columns}")
        rows = ([row[column] for column in order] for row in table.rows)
        return _merged(zip(table.lines, rows, strict=True), "line", hopping, doubts, quantity)


def bonds_from_list(
    rows: Any, hopping: float | None, doubts: Doubts, quantity: Quantity = HOPPING
) -> tuple[Bond, ...]:
    """Read a list of [i, j], [i, j, J_ij] or [i, j, Re J_ij, Im J_ij]."""
    if not is_list(rows):
        raise ValueError(f"must be a file name or a list of [i, j, J], not {shown(rows)}")
    if len(rows[: 2 * limits.BONDS + 1]) > 2 * limits.BONDS:
        raise ValueError(f"has more than {limits.BONDS} bonds, which is the limit")
    return _merged(enumerate(rows), "entry", hopping, doubts, quantity)


def doubt_list(rows: Any, doubts: Doubts) -> None:
    """Warn if a list may be a table that was loaded with its count line or its row numbers."""
    with suppress(TypeError, ValueError, OverflowError):  # Reading it gives the reason.
        if 0 < len(rows) <= 2 * limits.BONDS and {len(row) for row in rows} in ({2}, {3}, {4}):
            numbers = [tuple(map(complex, row)) for row in rows]
            doubt_layout(NumberTable(numbers, [0]), "entry", doubts, HOPPING)


def bonds_from_matrix(
    given: Any, quantity: Quantity = HOPPING
) -> tuple[tuple[Bond, ...], np.ndarray]:
    """Return the bonds of a Hermitian matrix J, dense or sparse, and its diagonal."""
    from scipy.sparse import triu

    matrix, symbol = _sparse(given, quantity), quantity.symbol
    if not (largest := np.abs(matrix.data).max(initial=0)) <= limits.MAGNITUDE:
        raise ValueError(f"must hold finite numbers of size up to {limits.MAGNITUDE:g}")
    if quantity.real and matrix.data.imag.any():
        raise ValueError("must hold real numbers, but has complex ones")
    asymmetry = abs(matrix - matrix.conj().T).tocoo()
    if asymmetry.data.max(initial=0) > _AGREEMENT * largest:
        worst = asymmetry.data.argmax()
        i, j = asymmetry.row[worst], asymmetry.col[worst]
        raise ValueError(
            f"is not {'symmetric' if quantity.real else 'Hermitian'}: {symbol}[{i}, {j}] is "
            f"{matrix[i, j]} and {symbol}[{j}, {i}] is {matrix[j, i]}; each must be "
            f"{quantity.mirror} the other"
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


def _sparse(given: Any, quantity: Quantity) -> Any:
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
        others = " one for each direction of a shape," * (quantity is HOPPING)
        raise ValueError(
            f"must be one number,{others} or a square matrix of numbers {quantity.symbol}_ij"
        )
    matrix = csr_array(given.astype(complex if given.dtype.kind == "c" else float))
    matrix.sum_duplicates()
    matrix.eliminate_zeros()
    return matrix


def _merged(
    rows: Iterable[tuple[int, Any]],
    unit: str,
    hopping: float | None,
    doubts: Doubts,
    quantity: Quantity,
) -> tuple[Bond, ...]:
    """Check numbered rows, and keep each bond once, in the direction first given."""
    seen: dict[tuple[int, int], tuple[int, complex]] = {}
    turned: dict[tuple[int, int], int] = {}
    repeats, symbol = [], quantity.symbol
    for number, row in rows:
        try:
            i, j, value = _checked(row, hopping, quantity)
        except ValueError as error:
            raise ValueError(f"{unit} {number}: {error}") from None
        if is_turned := (j, i) in seen:
            i, j, value = j, i, value.conjugate()
        first, earlier = seen.setdefault((i, j), (number, value))
        if abs(value - earlier) > _AGREEMENT * abs(earlier):
            raise ValueError(
                f"{unit} {first} and {unit} {number} contradict each other: they make {symbol} "
                f"from site {i} to {j} both {_spelled(earlier)} and {_spelled(value)}; keep one "
                f"({symbol}_ji is {quantity.mirror} {symbol}_ij, and need not be listed)"
            )
        if (original := turned.setdefault((i, j), number) if is_turned else first) != number:
            repeats.append((number, original))
        if len(seen) > limits.BONDS:
            raise ValueError(f"{unit} {number}: more than {limits.BONDS} bonds, which is the limit")
    if repeats:
        doubts.warnings.append(
            f"{unit} {repeats[0][0]} repeats the bond of {unit} {repeats[0][1]}; {len(repeats)} "
            "repeat(s) were dropped, not added up; list each bond once, with the sum of its "
            f"{symbol} if that is meant"
        )
    if turned:
        doubts.notes.append(
            f"{len(turned)} bond(s) are listed in both directions, and count once; "
            f"{quantity.both_ways}"
        )
    return tuple(_bond(i, j, value) for (i, j), (_, value) in seen.items())


def _checked(row: Any, hopping: float | None, quantity: Quantity) -> tuple[int, int, complex]:
    if not is_list(row) or not 2 + (hopping is None) <= len(row[:5]) <= 4 - quantity.real:
        raise ValueError(f"{shown(row)} is not a bond; {quantity.columns}")
    try:
        i, j = count(row[0]), count(row[1])
    except ValueError as error:
        raise ValueError(f"a site {error}") from None
    if max(i, j) >= limits.SITES:
        raise ValueError(f"site {max(i, j)} is beyond the limit of {limits.SITES} sites")
    if i == j:
        raise ValueError(f"site {i} is bonded to itself; {quantity.diagonal}")
    if len(row) == 2 and hopping is not None:
        return i, j, complex(hopping)
    if hopping not in (None, 1):
        raise ValueError("J is given here and also by lattice.hopping; remove lattice.hopping")
    value = native(row[2])
    if isinstance(value, str) and (number := parse_number(value)) is not None:
        value = number
    two_parts = isinstance(value, complex) and not quantity.real
    parts = (value.real, value.imag) if two_parts else (value, 0)
    try:
        return i, j, complex(*map(real, parts if len(row) == 3 else (value, row[3])))
    except ValueError as error:
        raise ValueError(f"{quantity.symbol} {error}") from None


def _bond(i: int, j: int, hopping: complex) -> Bond:
    return (i, j, hopping.real + 0.0, hopping.imag) if hopping.imag else (i, j, hopping.real)


def _spelled(hopping: complex) -> str:
    return repr(hopping if hopping.imag else hopping.real)

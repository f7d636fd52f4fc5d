"""Bonds from a file, a list or a hopping matrix, brought to one form."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpinegf.job import limits
from mpinegf.job.delimited import NumberTable, parse_number, read_numbers
from mpinegf.job.values import count, folded, is_list, native, real, shown

#: (i, j, J_ij), or (i, j, Re J_ij, Im J_ij) if the hopping is complex.
Bond = tuple[int, int, float] | tuple[int, int, float, float]

#: Two values of one hopping that differ by less than this share are the same.
_AGREEMENT = 1e-12
_FIRST = frozenset({"i", "sitei", "site1", "from", "source", "i1", "row"})
_SECOND = frozenset({"j", "sitej", "site2", "to", "target", "i2", "col"})
_HOPPING = frozenset({"j", "jij", "t", "tij", "hopping", "weight", "value", "amplitude"})
_COLUMNS = "the columns are i, j, J or i, j, Re J, Im J"


def bonds_from_file(path: Path, hopping: float) -> tuple[Bond, ...]:
    """Read rows of i, j and J_ij; `hopping` stands in for a missing third column."""
    table = read_numbers(path, _FIRST | _SECOND | _HOPPING)
    try:
        order = _column_order(table)
        rows = ([row[column] for column in order] for row in table.rows)
        return _merged(zip(table.lines, rows, strict=True), "line", hopping)
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None


def bonds_from_list(rows: Any, hopping: float) -> tuple[Bond, ...]:
    """Read a list of [i, j], [i, j, J_ij] or [i, j, Re J_ij, Im J_ij]."""
    if not is_list(rows):
        raise ValueError(f"must be a file name or a list of [i, j, J], not {shown(rows)}")
    if len(rows[: 2 * limits.BONDS + 1]) > 2 * limits.BONDS:
        raise ValueError(f"has more than {limits.BONDS} bonds, which is the limit")
    return _merged(enumerate(rows), "entry", hopping)


def bonds_from_matrix(given: Any) -> tuple[tuple[Bond, ...], np.ndarray]:
    """Return the bonds of a Hermitian matrix J, dense or sparse, and its diagonal."""
    if max(getattr(given, "shape", None) or (len(given),)) > limits.SITES:
        raise ValueError(f"has more than {limits.SITES} sites, which is the limit")
    try:
        matrix = np.asarray(given.toarray() if hasattr(given, "toarray") else given)
    except ValueError:
        matrix = np.empty(0)
    if (
        matrix.ndim != 2
        or not 0 < len(matrix) == matrix.shape[1]
        or matrix.dtype.kind not in "biufc"
    ):
        raise ValueError("must be one number, or a square matrix of numbers J_ij")
    matrix = matrix.astype(np.result_type(matrix, float), copy=False)
    if not (largest := np.abs(matrix).max()) <= limits.MAGNITUDE:
        raise ValueError(f"must hold finite numbers of size up to {limits.MAGNITUDE:g}")
    asymmetry = np.abs(matrix - matrix.conj().T)
    if asymmetry.max() > _AGREEMENT * largest:
        i, j = np.unravel_index(asymmetry.argmax(), matrix.shape)
        raise ValueError(
            f"is not Hermitian: J[{i}, {j}] is {matrix[i, j]} and J[{j}, {i}] is {matrix[j, i]}; "
            "each must be the complex conjugate of the other"
        )
    upper = np.triu(matrix, 1)
    if np.count_nonzero(upper) > limits.BONDS:
        raise ValueError(f"has more than {limits.BONDS} bonds, which is the limit")
    bonds = tuple(_bond(int(i), int(j), complex(upper[i, j])) for i, j in np.argwhere(upper))
    return bonds, matrix.diagonal().real


def _column_order(table: NumberTable) -> list[int]:
    """Return which columns hold i, j, Re J and Im J, as far as there are any."""
    columns = len(table.rows[0])
    if not 2 <= columns <= 4:
        raise ValueError(f"line {table.lines[0]} has {columns} column(s); {_COLUMNS}")
    if table.header is None:
        if columns == 4 and table.commas and all(row[3].real >= 0 for row in table.rows):
            for line, row in zip(table.lines, table.rows, strict=True):
                if row[3]:
                    raise ValueError(
                        f"line {line} is ambiguous: its last comma may be a decimal comma or part "
                        "Re J from Im J; write decimal points, or add the header i,j,re,im"
                    )
        return list(range(columns))
    roles = _roles(table.header)
    if columns < 4 and roles.count(None) >= columns - 1:
        return list(range(columns))  # One known word, as in a title, does not reorder columns.
    free = [role for role in range(min(columns, 3)) if role not in roles]
    roles = [free.pop(0) if role is None and free else role for role in roles]
    if set(roles) != set(range(columns)):
        raise ValueError(f"the header {shown(', '.join(table.header))} is unclear; {_COLUMNS}")
    return [roles.index(role) for role in range(columns)]


def _roles(header: Sequence[str]) -> list[int | None]:
    """Tell from its name whether each column is i (0), j (1), Re J (2) or Im J (3)."""
    names = [folded(name) for name in header]
    roles: list[int | None] = []
    for name, spelled in zip(names, header, strict=True):
        if name in ("h", "hij"):
            raise ValueError(
                f"the header names {shown(spelled)}, but the file must hold J_ij = -h_ij; "
                "check the sign, and call the column J"
            )
        if name == "j" and len(names) > 2:
            # The site j comes before the hopping J, unless a capital J opens the header.
            site_is_taken = 1 in roles or any(other in _SECOND - {"j"} for other in names)
            leads = not roles and spelled == "J" and names.count("j") > 1 and header[-1] != "J"
            roles.append(2 if site_is_taken or leads else 1)
        elif name in _FIRST or name in _SECOND:
            roles.append(int(name in _SECOND))
        elif re.search(r"^im|im(ag)?\W*$", name):
            roles.append(3)
        else:
            roles.append(2 if name in _HOPPING or re.search(r"^re|re(al)?\W*$", name) else None)
    return roles


def _merged(rows: Iterable[tuple[int, Any]], unit: str, hopping: float) -> tuple[Bond, ...]:
    """Check numbered rows, and keep each bond once, in the direction first given."""
    seen: dict[tuple[int, int], tuple[int, complex]] = {}
    for number, row in rows:
        try:
            i, j, value = _checked(row, hopping)
        except ValueError as error:
            raise ValueError(f"{unit} {number}: {error}") from None
        if (j, i) in seen:
            i, j, value = j, i, value.conjugate()
        first, earlier = seen.setdefault((i, j), (number, value))
        if abs(value - earlier) > _AGREEMENT * abs(earlier):
            raise ValueError(
                f"{unit} {first} and {unit} {number} contradict each other: they make J from site "
                f"{i} to {j} both {_spelled(earlier)} and {_spelled(value)}; keep one (J_ji is the "
                "complex conjugate of J_ij, and need not be listed)"
            )
        if len(seen) > limits.BONDS:
            raise ValueError(f"{unit} {number}: more than {limits.BONDS} bonds, which is the limit")
    return tuple(_bond(i, j, value) for (i, j), (_, value) in seen.items())


def _checked(row: Any, hopping: float) -> tuple[int, int, complex]:
    if not is_list(row) or not 2 <= len(row[:5]) <= 4:
        raise ValueError(f"{shown(row)} is not a bond; {_COLUMNS}")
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

"""Bonds from a file or a list, brought to one form. V_ij is read as J_ij is."""

from collections.abc import Sequence
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from mpinegf import limits
from mpinegf.readers.census import fewest_bonds
from mpinegf.readers.columns import HOPPING, Quantity, bond_columns, doubt_layout, is_count
from mpinegf.readers.delimited import NumberTable, is_whole, read_numbers
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import Lines, parse_number
from mpinegf.readers.rows import distinct, first_of, first_repeat
from mpinegf.values import count, is_list, native, real, shown

#: (i, j, J_ij), or (i, j, Re J_ij, Im J_ij) if the hopping is complex.
Bond = tuple[int, int, float] | tuple[int, int, float, float]

#: Two values of one hopping that differ by less than this share are the same.
AGREEMENT = 1e-12


class Bonds(NamedTuple):
    """B pairs of sites, shape (B, 2), and the real or complex value of each, shape (B,)."""

    pairs: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[Sequence[float]]) -> "Bonds":
        """Undo `listed`. The values are complex."""
        table = _padded(rows)
        return cls(table[:, :2].astype(int), table[:, 2:].copy().view(complex)[:, 0])

    def listed(self) -> tuple[Bond, ...]:
        """Return the bonds as a job holds them."""
        if np.abs(self.values).max(initial=0) > limits.MAGNITUDE:
            raise ValueError(f"makes a hopping larger than the limit of {limits.MAGNITUDE:g}")
        # All bonds of a site share one Python integer.
        sites = np.arange(self.pairs.max(initial=0) + 1).astype(object)[self.pairs.T].tolist()
        columns = [*sites, (self.values.real + 0.0).tolist()]
        if not self.values.imag.any():
            return tuple(zip(*columns, strict=True))
        rows = zip(*columns, self.values.imag.tolist(), strict=True)
        return tuple(row if row[3] else row[:3] for row in rows)


def check_bond_count(bonds: int, most: int | None = None) -> None:
    """Refuse more bonds than the `most`, or than the limit."""
    if bonds > (most := most or limits.BONDS):
        raise ValueError(f"has more than {most} bonds, which is the limit")


def bonds_from_table(
    path: Path, lines: Lines, hopping: float | None, doubts: Doubts, quantity: Quantity = HOPPING
) -> Bonds:
    """Read rows of i, j and J_ij; `hopping`, if any, stands in for a missing third column."""
    with doubts.about(path):
        if len(lines) > limits.BONDS:
            check_bond_count(fewest_bonds(lines, quantity))
        table = read_numbers(lines, quantity.names, is_count, doubts)
        order = bond_columns(table, doubts, quantity)
        if len(order) == 2 and hopping is None:
            raise ValueError(f"line {table.lines[0]}: a column is missing; {quantity.columns}")
        rows = table.rows if order == [*range(table.rows.shape[1])] else table.rows[:, order]
        return _Listing("line", table.lines, hopping, quantity).read(rows, doubts)


def bonds_from_list(
    rows: Any, hopping: float | None, doubts: Doubts, quantity: Quantity = HOPPING
) -> Bonds:
    """Read a list of [i, j], [i, j, J_ij] or [i, j, Re J_ij, Im J_ij]."""
    if not is_list(rows):
        raise ValueError(f"must be a file name or a list of [i, j, J], not {shown(rows)}")
    check_bond_count((len(rows[: 2 * limits.BONDS + 1]) + 1) // 2)
    return _Listing("entry", np.arange(len(rows)), hopping, quantity).read(rows, doubts)


def doubt_list(rows: Any, doubts: Doubts) -> None:
    """Warn if a list may be a table that was loaded with its count line or its row numbers."""
    with suppress(TypeError, ValueError, OverflowError):  # Reading it gives the reason.
        if 0 < len(rows) <= 2 * limits.BONDS:
            table = np.asarray(rows, None if _is_table(rows) else complex)
            if table.shape[1:] in ((2,), (3,), (4,)):
                doubt_layout(NumberTable(table, np.zeros(1, int)), "entry", doubts, HOPPING)


class _Listing(NamedTuple):
    """How some rows are to be read, and what a message calls each: a `unit` and its number."""

    unit: str
    numbers: np.ndarray
    hopping: float | None
    quantity: Quantity

    def read(self, rows: Any, doubts: Doubts) -> Bonds:
        """Check the rows, and keep each bond once, in the direction first given."""
        table, widths = _as_table(rows)
        values = table[:, 2] + 0.0
        if table.shape[1] == 4:
            values = values.astype(complex)
            values.imag += table[:, 3].real
        if self.hopping is not None:
            values[widths == 2] = self.hopping
        pairs = table[:, :2]
        for index in np.flatnonzero(~self._is_plain(table, widths)):
            values = values.astype(complex, copy=False)
            row = rows[index]
            try:
                i, j, values[index] = self._checked(row.tolist() if _is_table(rows) else row)
            except ValueError as error:
                raise ValueError(f"{self._name(int(index))}: {error}") from None
            pairs[index] = i, j
        return self._merged(pairs.real.astype(int), values, doubts)

    def _is_plain(self, table: np.ndarray, widths: np.ndarray) -> np.ndarray:
        """Tell in bulk which rows `_checked` would take as they stand."""
        allowed = [] if self.hopping is None else [2]
        if self.hopping in (None, 1):
            allowed += [3] if self.quantity.real else [3, 4]
        plain = np.isin(widths, allowed) & (table[:, 0] != table[:, 1])
        for sites in table.T[:2]:
            plain &= is_whole(sites) & (sites.real < limits.SITES)
        for values in table.T[2:]:
            plain &= np.abs(values) <= limits.MAGNITUDE
            plain &= np.isreal(values) | ((widths == 3) & (not self.quantity.real))
        return plain

    def _checked(self, row: Any) -> tuple[int, int, complex]:
        hopping, quantity = self.hopping, self.quantity
        shortest, longest = 3 if hopping is None else 2, 3 if quantity.real else 4
        if not is_list(row) or not shortest <= len(row[:5]) <= longest:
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

    def _merged(self, pairs: np.ndarray, values: np.ndarray, doubts: Doubts) -> Bonds:
        keys = np.minimum(*pairs.T) * limits.SITES + np.maximum(*pairs.T)
        check_bond_count(bonds := distinct(keys))
        if bonds == len(keys):
            return Bonds(pairs, values)
        symbol = self.quantity.symbol
        _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
        first = firsts[owners]
        turned = pairs[:, 0] != pairs[first, 0]
        values, earlier = np.where(turned, values.conj(), values), values[first]
        if (row := first_of(abs(values - earlier) > AGREEMENT * abs(earlier))) is not None:
            i, j = pairs[first[row]]
            raise ValueError(
                f"{self._name(first[row])} and {self._name(row)} contradict each other: they make "
                f"{symbol} from site {i} to {j} both {_spelled(earlier[row])} and "
                f"{_spelled(values[row])}; keep one ({symbol}_ji is {self.quantity.mirror} "
                f"{symbol}_ij, and need not be listed)"
            )
        if repeat := first_repeat(directed := 2 * owners + turned):
            doubts.warnings.append(
                f"{self._name(repeat[0])} repeats the bond of {self._name(repeat[1])}; "
                f"{len(keys) - distinct(directed)} repeat(s) were dropped, not added up; list each "
                f"bond once, with the sum of its {symbol} if that is meant"
            )
        if turned.any():
            doubts.notes.append(
                f"{distinct(owners[turned])} bond(s) are listed in both directions, and count "
                f"once; {self.quantity.both_ways}"
            )
        firsts.sort()
        return Bonds(pairs[firsts], values[firsts])

    def _name(self, index: int) -> str:
        return f"{self.unit} {self.numbers[index]}"


def _is_table(rows: Any) -> bool:
    return type(rows) is np.ndarray and rows.ndim == 2 and rows.dtype.kind in "iufc"


def _as_table(rows: Any) -> tuple[np.ndarray, np.ndarray]:
    """Copy rows into three or four columns, and give their lengths: 0 unless they are numbers."""
    if _is_table(rows) and 2 <= (width := rows.shape[1]) <= 4:
        table = np.zeros((len(rows), max(width, 3)), complex if rows.dtype.kind == "c" else float)
        table[:, :width] = rows
        return table, np.full(len(rows), width, np.int8)
    are_short = set(map(type, rows)) <= {list, tuple} and set(map(len, rows)) <= {2, 3, 4}
    if are_short and set(map(type, chain.from_iterable(rows))) <= {int, float}:
        with suppress(OverflowError):
            return _padded(rows), np.fromiter(map(len, rows), np.int8)
    return np.zeros((len(rows), 3)), np.zeros(len(rows), np.int8)


def _padded(rows: Sequence[Sequence[float]]) -> np.ndarray:
    """Fill rows of real numbers up with zeros; shape (B, 4)."""
    table, widths = np.zeros((len(rows), 4)), np.fromiter(map(len, rows), np.int8)
    table[np.arange(4) < widths[:, None]] = np.fromiter(chain.from_iterable(rows), float)
    return table


def _spelled(hopping: complex) -> str:
    return repr(complex(hopping) if hopping.imag else float(hopping.real))

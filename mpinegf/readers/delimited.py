"""Tables of numbers as spreadsheets, scripts and people write them."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from mpinegf.readers.cells import (
    Row,
    cells_of,
    names_of,
    plain_name,
    resembles_row,
    without_comment,
)
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import Lines
from mpinegf.readers.rows import Rows, distinct, first_of
from mpinegf.readers.scan import REMARKS, Scan, not_a_row
from mpinegf.values import folded

#: The names of a column that numbers the rows, as `plain_name` spells them.
ROW_LABELS = re.compile(r"|unnamed:\d+|index|idx|level0|(bond|edge|row)?(id|no\.?|nr\.?|number)?")

#: Tells whether a first row says how many the other rows are.
CountTest = Callable[[Row, np.ndarray], bool]

_PROSE = frozenset({"of", "the", "for", "with", "between", "and", "by", "in", "on", "my"})


@dataclass
class NumberTable:
    """The rows of numbers in a file, all of one length.

    Attributes
    ----------
    rows : (rows, columns) float or complex
    lines : (rows,) int
        The line number of each row, from 1.
    header
        The names of the columns; empty if the file has none.
    commas
        Whether plain commas part whole numbers only, so that some may be decimal commas.
    """

    rows: np.ndarray
    lines: np.ndarray
    header: list[str] = field(default_factory=list)
    commas: bool = True

    def is_numbered(self) -> bool:
        """Whether the first column counts the rows, from 0 or from 1."""
        labels = self.rows[:, 0]
        return labels[0] in (0, 1) and np.array_equal(labels, labels[0] + np.arange(len(labels)))

    def may_be_indexed(self) -> bool:
        """Whether the first column may be row numbers, after sorting or filtering."""
        labels = self.rows[:, 0]
        return bool(is_whole(labels).all()) and distinct(labels.real) == len(labels)

    def drop_first_row(self) -> None:
        """Forget a row that turned out to be no data."""
        self.rows, self.lines = self.rows[1:], self.lines[1:]


def is_whole(numbers: np.ndarray) -> np.ndarray:
    """Tell of each number whether it is one of 0, 1, 2, ..."""
    return np.isfinite(numbers) & (numbers == np.floor(np.abs(numbers.real)))


def read_numbers(
    lines: Lines, names: frozenset[str], is_count: CountTest, doubts: Doubts
) -> NumberTable:
    """Read a table, past its title, header, comments, remarks and empty rows.

    Parameters
    ----------
    names
        The usual names of its columns, by which a header is recognised.
    is_count
        Tells whether a first row that is shorter than the others says how many they are.
    """
    scan = Scan(names)
    rows = Rows.joined(scan.block(first, text) for first, text in lines.blocks())
    for number, cells in scan.preamble:
        if resembles_row(cells, scan.columns or len(cells)):
            raise not_a_row(number, cells)
    if not len(rows):
        raise ValueError("there are no rows of numbers")
    table = NumberTable(*_even(rows, lines[rows.lines[0] - 1], is_count), scan.header, scan.commas)
    _settle_header(table, without_comment(lines[table.lines[0] - 1])[0], scan.above, names)
    if not table.header:
        _doubt_first_row(table, lines, doubts)
    return table


def _even(rows: Rows, first: str, is_count: CountTest) -> tuple[np.ndarray, np.ndarray]:
    """Drop a short first row that counts the others or numbers the columns; refuse any other."""
    top, rest = tuple(rows.between(0, 1).values.tolist()), rows.between(1)
    if len(rest) and len(top) < rest.widths.min() == rest.widths.max():
        table = rest.values.reshape(len(rest), -1)
        if cells_of(first) == ["", *map(str, range(table.shape[1] - 1))]:
            return table[:, 1:], rest.lines  # As pandas writes a table without names.
        if is_count(top, table):
            return table, rest.lines
    if (row := first_of(rows.widths != len(top))) is not None:
        raise _uneven(rows.lines[row], rows.widths[row], f"line {rows.lines[0]}", len(top))
    return rows.values.reshape(len(rows), -1), rows.lines


def _settle_header(
    table: NumberTable, first: str, above: list[tuple[str, str]], names: frozenset[str]
) -> None:
    """Keep the header if it fits the rows. Else look for one with unknown names above `first`.

    That is a line which is parted like the rows, or one whose words are names or letters, but
    for the last. Any other is a title.
    """
    columns = len(table.rows[0])
    header = _trimmed(table.header, columns)
    opens_with_names = len(header) > 1 and set(map(folded, header[:2])) <= names
    if opens_with_names and columns == 3 and len(header) > 4:  # The last name has several words.
        header = [*header[:2], " ".join(header[2:])]
    if opens_with_names and columns != len(header) <= 4:
        if len(header) == columns - 1 and len(table.rows) > 2 and table.is_numbered():
            raise ValueError(
                f"the header names {len(header)} of {columns} columns; if the first numbers the "
                "rows, call it index, and use no decimal commas if commas also part the columns"
            )
        raise _uneven(table.lines[0], columns, "the header", len(header))
    if len(header) != columns or sum(plain_name(name) in names for name in header) < 2:
        marks = [mark for mark in ";|,\t" if mark in first][:1]
        header = []
        for content, comment in above:
            words = _trimmed(names_of(content or comment), columns)
            is_prose = not marks and not _PROSE.isdisjoint(map(folded, words))
            alike = content and all(mark in content for mark in marks) and not is_prose
            known = [_is_name(word, names) for word in words]
            named = all(known[: max(2, columns - 1)]) and columns > 1
            if len(words) == columns and (alike or named) and words.count("") <= 1:
                header = max(words, header, key=lambda cells: sum(map(bool, cells)))
    table.header = header


def _is_name(word: str, names: frozenset[str]) -> bool:
    name = plain_name(word)
    return name in names or (len(name) == 1 and name.isalpha()) or bool(ROW_LABELS.fullmatch(name))


def _trimmed(header: list[str], columns: int) -> list[str]:
    """Drop the remarks from a header, and the empty cells that lie to the left of the table."""
    header = [name for name in header if folded(name) not in REMARKS]
    while len(header) > columns and not header[0]:
        header = header[1:]
    return header


def _doubt_first_row(table: NumberTable, lines: Lines, doubts: Doubts) -> None:
    """Warn of a first row 0,1,2 that is spelled unlike the rest: pandas may have put it there."""
    columns = len(table.rows[0])
    if columns < 2 or len(table.rows) < 2 or table.rows[0].tolist() != [*range(columns)]:
        return
    top, *rest = (cells_of(lines[line - 1]) for line in table.lines[:100])
    if columns == 2:
        unlike = all("." in cell for cells in rest for cell in cells)
    else:
        unlike = not any(cells[-1:] == top[-1:] for cells in rest)
    if unlike and top == list(map(str, range(columns))):
        doubts.warnings.append(
            f"line {table.lines[0]} was read as data, but {','.join(top)} may be the column "
            "numbers that pandas writes; replace it by names if so, or else add names above it"
        )


def _uneven(line: int, columns: int, other: str, expected: int) -> ValueError:
    return ValueError(
        f"line {line} has {columns} columns, but {other} has {expected}; fill every cell, "
        "and use no decimal commas if commas also part the columns"
    )

"""Tables of numbers as spreadsheets, scripts and people write them."""

import re
from collections.abc import Callable, Iterator, Sequence, Sized
from dataclasses import dataclass, field

from mpinegf import limits
from mpinegf.readers.cells import (
    Row,
    cells_of,
    names_of,
    numbers_in,
    numeric,
    plain_name,
    resembles_row,
    without_attributes,
    without_comment,
)
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import parse_number
from mpinegf.values import folded, shown

#: The names of a column that numbers the rows, as `plain_name` spells them.
ROW_LABELS = re.compile(r"|unnamed:\d+|index|idx|level0|(bond|edge|row)?(id|no\.?|nr\.?|number)?")

_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "label", "name")
_PROSE = frozenset({"of", "the", "for", "with", "between", "and", "by", "in", "on", "my"})


@dataclass
class NumberTable:
    """The rows of numbers in a file, all of one length.

    Attributes
    ----------
    lines
        The line number of each row, from 1.
    header
        The names of the columns; empty if the file has none.
    commas
        Whether plain commas part whole numbers only, so that some may be decimal commas.
    """

    rows: list[Row] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)
    header: list[str] = field(default_factory=list)
    commas: bool = True

    def is_numbered(self) -> bool:
        """Whether the first column counts the rows, from 0 or from 1."""
        first = self.rows[0][0]
        return first in (0, 1) and all(row[0] == first + n for n, row in enumerate(self.rows))

    def may_be_indexed(self) -> bool:
        """Whether the first column may be row numbers, after sorting or filtering."""
        labels = {row[0] for row in self.rows}
        return len(labels) == len(self.rows) and all(map(is_whole, labels))

    def drop_first_row(self) -> None:
        """Forget a row that turned out to be no data."""
        del self.rows[0], self.lines[0]


def is_whole(number: complex) -> bool:
    """Whether a number is one of 0, 1, 2, ..."""
    return number == abs(number.real) and number.real.is_integer()


def read_numbers(
    lines: Sequence[str],
    names: frozenset[str],
    is_count: Callable[[Row, list[Row]], bool],
    doubts: Doubts,
) -> NumberTable:
    """Read a table, past its title, header, comments, remarks and empty rows.

    Parameters
    ----------
    names
        The usual names of its columns, by which a header is recognised.
    is_count
        Tells whether a first row that is shorter than the others says how many they are.
    """
    table = NumberTable()
    preamble: list[tuple[int, list[str]]] = []
    above: list[tuple[str, str]] = []
    remarks: list[int] = []
    for number, content, comment in _contents(lines, table):
        if not (cells := cells_of(content)):
            words = [] if table.rows or table.header else names_of(comment)
            if len(words) > 1 and {folded(word) for word in words[:2]} <= names:
                table.header = words  # As numpy.savetxt writes it.
            above += [("", comment)] if words else []
            continue
        kept = [cell for column, cell in enumerate(cells) if column not in remarks]
        if row := numbers_in(kept):
            table.rows.append(row)
            table.lines.append(number)
            table.commas &= re.fullmatch(r"[-\d]+(,-?\d+)+,*\s*", content) is not None
        elif not table.rows:
            # Below a header only units may follow, and those hold no number.
            below_header = preamble and table.header and len(kept) == len(table.header)
            if len(preamble) == limits.TITLE_LINES or (below_header and any(numeric(kept))):
                raise _not_a_row(number, kept)
            preamble.append((number, kept))
            above.append((content, ""))
            if any(folded(cell) in names for cell in cells):
                remarks = [column for column, cell in enumerate(cells) if folded(cell) in _REMARKS]
                table.header = [cell for cell in names_of(content) if folded(cell) not in _REMARKS]
        elif kept not in (table.header, *(cells for _, cells in preamble[-1:])):
            raise _not_a_row(number, kept)  # But joined files may repeat their header.
    for number, cells in preamble:
        if resembles_row(cells, len(table.rows[-1]) if table.rows else len(cells)):
            raise _not_a_row(number, cells)
    if not table.rows:
        raise ValueError("there are no rows of numbers")
    _make_even(table, lines[table.lines[0] - 1], is_count)
    _settle_header(table, without_comment(lines[table.lines[0] - 1])[0], above, names)
    if not table.header:
        _doubt_first_row(table, lines, doubts)
    return table


def _contents(lines: Sequence[str], table: NumberTable) -> Iterator[tuple[int, str, str]]:
    """Yield the number, the content and the comment of each line.

    NetworkX names the columns on every line, as in 0 1 {'weight': 2}; that sets the header.
    """
    for number, line in enumerate(lines, 1):
        content, comment = without_comment(line)
        content, attributes = without_attributes(content)
        if attributes is not None:
            if table.rows and table.header[2:] != attributes:
                raise ValueError(f"line {number} has other attributes than line {table.lines[0]}")
            table.header = ["i", "j", *attributes]
        yield number, content, comment


def _make_even(table: NumberTable, first: str, is_count: Callable[[Row, list[Row]], bool]) -> None:
    """Drop a short first row that counts the others or numbers the columns; refuse any other."""
    top, *rest = table.rows
    if rest and len(top) < len(rest[0]) and len(set(map(len, rest))) == 1:
        numbered = ["", *map(str, range(len(rest[0]) - 1))]
        if cells_of(first) == numbered:  # As pandas writes a table without names.
            table.rows, table.lines = [row[1:] for row in rest], table.lines[1:]
        elif is_count(top, rest):
            table.drop_first_row()
    for line, row in zip(table.lines, table.rows, strict=True):
        if len(row) != len(table.rows[0]):
            raise _uneven(line, row, f"line {table.lines[0]}", table.rows[0])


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
        raise _uneven(table.lines[0], table.rows[0], "the header", header)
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
    header = [name for name in header if folded(name) not in _REMARKS]
    while len(header) > columns and not header[0]:
        header = header[1:]
    return header


def _doubt_first_row(table: NumberTable, lines: Sequence[str], doubts: Doubts) -> None:
    """Warn of a first row 0,1,2 that is spelled unlike the rest: pandas may have put it there."""
    columns = len(table.rows[0])
    if columns < 2 or len(table.rows) < 2 or table.rows[0] != tuple(range(columns)):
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


def _not_a_row(line: int, cells: list[str]) -> ValueError:
    cell = next((each for each in cells if each and parse_number(each) is None), "")
    cause = f"{shown(cell)} is not a number" if cell else "a cell is empty"
    return ValueError(f"line {line}: {cause}; correct it, or put # before a remark")


def _uneven(line: int, row: Sized, other: str, expected: Sized) -> ValueError:
    return ValueError(
        f"line {line} has {len(row)} columns, but {other} has {len(expected)}; fill every cell, "
        "and use no decimal commas if commas also part the columns"
    )

"""One pass over the lines of a table, which tells its rows from what lies above and between."""

import re
from dataclasses import dataclass, field

from mpinegf import limits
from mpinegf.readers.cells import (
    Row,
    cells_of,
    names_of,
    numbers_in,
    numeric,
    plain_cells,
    without_attributes,
    without_comment,
    without_comments,
)
from mpinegf.readers.lines import parse_number
from mpinegf.readers.rows import Rows
from mpinegf.values import folded, shown

#: The names of a column that is skipped.
REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "label", "name")

_WHOLE_NUMBERS = re.compile(r"[-\d]+(,-?\d+)+,*\s*")


@dataclass
class Scan:
    """What has been learned from the lines so far.

    Attributes
    ----------
    names
        The usual names of the columns, by which a header is recognised.
    header, commas
        As in `NumberTable`. The header need not fit the rows yet.
    preamble
        The number and the cells of each line above the rows that is no comment.
    above
        The content and the comment of each line above the rows.
    remarks
        The columns that are skipped.
    first_line, columns
        The line of the first row, and the length of the latest; 0 before there is one.
    """

    names: frozenset[str]
    header: list[str] = field(default_factory=list)
    commas: bool = True
    preamble: list[tuple[int, list[str]]] = field(default_factory=list)
    above: list[tuple[str, str]] = field(default_factory=list)
    remarks: list[int] = field(default_factory=list)
    first_line: int = 0
    columns: int = 0

    def block(self, first: int, text: str) -> Rows:
        """Return the rows in the next lines, which begin with line `first`."""
        if self.columns and (rows := self._in_bulk(first, text)) is not None:
            return rows
        numbered = list(enumerate(text.split("\n"), first))
        if first > 1 and not without_comments(text).strip():
            del numbered[: -limits.TITLE_LINES]  # The last comments may hold a header.
        found = {number: row for number, line in numbered if (row := self._line(number, line))}
        return Rows.of(list(found.values()), found)

    def _in_bulk(self, first: int, text: str) -> Rows | None:
        """Read lines that are like the latest row, or return None."""
        if self.remarks not in ([], [self.columns]):
            return None
        text = without_comments(text)
        if "{" in text and self.header[:2] == ["i", "j"] and len(self.header) < 4:
            opening = "{" + "".join(f"'{name}':" for name in self.header[2:])
            text = text.replace(opening, "").replace("}", "")
        rows = plain_cells(text, first, self.columns, remarked=bool(self.remarks))
        if rows is not None and self.commas:
            self.commas = all(map(_WHOLE_NUMBERS.fullmatch, text.split()))
        return rows

    def _line(self, number: int, line: str) -> Row | None:
        content, comment = without_comment(line)
        content, attributes = without_attributes(content)
        if attributes is not None:  # NetworkX names the columns on every line.
            if self.columns and self.header[2:] != attributes:
                raise ValueError(f"line {number} has other attributes than line {self.first_line}")
            self.header = ["i", "j", *attributes]
        if not (cells := cells_of(content)):
            self._comment(comment)
            return None
        kept = [cell for column, cell in enumerate(cells) if column not in self.remarks]
        if row := numbers_in(kept):
            self.first_line, self.columns = self.first_line or number, len(row)
            self.commas = self.commas and _WHOLE_NUMBERS.fullmatch(content) is not None
        elif not self.columns:
            self._title(number, content, cells, kept)
        elif kept not in (self.header, *(cells for _, cells in self.preamble[-1:])):
            raise not_a_row(number, kept)  # But joined files may repeat their header.
        return row

    def _comment(self, comment: str) -> None:
        if words := [] if self.columns or self.header else names_of(comment):
            self.above.append(("", comment))
            if len(words) > 1 and {folded(word) for word in words[:2]} <= self.names:
                self.header = words  # As numpy.savetxt writes it.

    def _title(self, number: int, content: str, cells: list[str], kept: list[str]) -> None:
        # Below a header only units may follow, and those hold no number.
        below_header = self.preamble and self.header and len(kept) == len(self.header)
        if len(self.preamble) == limits.TITLE_LINES or (below_header and any(numeric(kept))):
            raise not_a_row(number, kept)
        self.preamble.append((number, kept))
        self.above.append((content, ""))
        if any(folded(cell) in self.names for cell in cells):
            self.remarks = [column for column, cell in enumerate(cells) if folded(cell) in REMARKS]
            self.header = [cell for cell in names_of(content) if folded(cell) not in REMARKS]


def not_a_row(line: int, cells: list[str]) -> ValueError:
    """Return the refusal of a line whose cells should be numbers."""
    cell = next((each for each in cells if each and parse_number(each) is None), "")
    cause = f"{shown(cell)} is not a number" if cell else "a cell is empty"
    return ValueError(f"line {line}: {cause}; correct it, or put # before a remark")

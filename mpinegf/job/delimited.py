"""Tables of numbers as spreadsheets, scripts and people write them."""

import csv
import re
from collections.abc import Iterator, Sized
from dataclasses import dataclass
from functools import lru_cache
from itertools import dropwhile
from pathlib import Path

from mpinegf.errors import InputError
from mpinegf.job import limits
from mpinegf.job.text import plain_characters, read_text
from mpinegf.job.values import folded, shown

_UNSIGNED = r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:[ed][-+]?[0-9]+)?"
_NUMBER = re.compile(
    rf"[-+]?(?:{_UNSIGNED}|nan|inf|infinity)"
    rf"|(?:[-+]?{_UNSIGNED} *(?:\+-|[-+]) *(?:{_UNSIGNED})?|[-+]?{_UNSIGNED}|[-+]) *\*?(?:[ij]|im)"
)
# A spreadsheet's error, such as #REF! or #N/A, is no comment.
_HASH = r"#(?![A-ZÄÖÜ/0]+[!?](?:[,;\s]|$)|N/A|NV\b|INF\b|IND\b|QNAN)"
_COMMENT = re.compile(rf"""^["']?(?:{_HASH}|%|!|//|```)|{_HASH}|\s(?:!|//)""")
_REMARKS = ("remark", "remarks", "note", "notes", "comment", "comments", "label", "name")
_ROW_LABELS = ("", "unnamed:0", "row", "no", "no.", "nr", "bond", "id")


@dataclass(frozen=True)
class NumberTable:
    """The rows of numbers in a file, all of one length.

    Attributes
    ----------
    lines
        The line number of each row, from 1.
    header
        The names of the columns, if the file has them.
    commas
        Whether plain commas part whole numbers only, so that some may be decimal commas.
    """

    rows: list[tuple[complex, ...]]
    lines: list[int]
    header: tuple[str, ...] | None
    commas: bool

    def is_numbered(self) -> bool:
        """Whether the first column counts the rows, from 0 or from 1."""
        first = self.rows[0][0]
        return first in (0, 1) and all(row[0] == first + n for n, row in enumerate(self.rows))


def parse_number(text: str) -> complex | None:
    """Read 1, 0.5, 0,5, 1d-3, 1+2j, (1+2j) or 2i; return None for anything else."""
    return _parse_number(text.strip().lower()) if len(text) <= 200 else None


@lru_cache(maxsize=2 * limits.SITES)
def _parse_number(text: str) -> complex | None:
    # Brackets may hold a complex number. Around a real one they are a spreadsheet's minus.
    if text.startswith("(") and text.endswith(("j)", "i)")):
        text = text[1:-1].strip()
    if not _NUMBER.fullmatch(text):
        return None
    text = re.sub(r"\*?im?$", "j", text.replace(" ", "")).replace("*", "")
    return complex(text.replace(",", ".").replace("d", "e").replace("+-", "-"))


def read_numbers(path: Path, names: frozenset[str]) -> NumberTable:
    """Read a table, past its title, header, comments, remarks and empty rows.

    `names` are the usual names of its columns, folded, by which a header is recognised.
    """
    rows: list[tuple[complex, ...]] = []
    lines: list[int] = []
    preamble: list[tuple[int, list[str]]] = []
    header: list[str] = []
    remarks: list[int] = []
    commas = True
    for number, content, comment in _lines(path):
        if not (cells := _cells(content)):
            words = [] if rows or header else _cells(comment)
            if len(words) > 1 and {folded(word) for word in words[:2]} <= names:
                header = words  # As numpy.savetxt writes it.
            continue
        kept = [cell for column, cell in enumerate(cells) if column not in remarks]
        if row := _numbers(kept):
            if rows and len(row) != len(rows[0]):
                raise _uneven(f"{path}, line {number}", row, f"line {lines[0]}", rows[0])
            rows.append(row)
            lines.append(number)
            commas = commas and re.fullmatch(r"[-\d]+(,-?\d+)+,*\s*", content) is not None
        elif not rows:
            # Below a header only units may follow, and those hold no number.
            below_header = preamble and header and len(kept) == len(header)
            if len(preamble) == limits.TITLE_LINES or (below_header and any(_numeric(kept))):
                raise _not_a_row(f"{path}, line {number}", kept)
            preamble.append((number, kept))
            if any(folded(cell) in names for cell in cells):
                remarks = [column for column, cell in enumerate(cells) if folded(cell) in _REMARKS]
                header = [cell for cell in cells if folded(cell) not in _REMARKS]
        elif kept != header:  # Joined files repeat their header.
            raise _not_a_row(f"{path}, line {number}", kept)
    for number, cells in preamble:
        if _resembles_row(cells, len(rows[0]) if rows else len(cells)):
            raise _not_a_row(f"{path}, line {number}", cells)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers")
    return _with_header(path, NumberTable(rows, lines, None, commas), header, names)


def _lines(path: Path) -> Iterator[tuple[int, str, str]]:
    """Yield the number, the content and the comment of each line."""
    text = plain_characters(read_text(path, limits.TABLE_BYTES))
    if text.count("\n") > limits.TABLE_LINES:
        raise InputError(f"{path} has more than {limits.TABLE_LINES} lines, which is the limit")
    for number, line in enumerate(text.split("\n"), 1):
        if len(line) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {number} is longer than {limits.LINE_CHARACTERS} characters"
            )
        content, *comment = _COMMENT.split(line.strip(), maxsplit=1)
        yield number, content, "".join(comment)


def _with_header(
    path: Path, table: NumberTable, header: list[str], names: frozenset[str]
) -> NumberTable:
    """Name the columns, unless the header is only a title; drop a column that numbers the rows."""
    columns = len(table.rows[0])
    if len(header) == columns > 1 and folded(header[0]) in _ROW_LABELS and table.is_numbered():
        return NumberTable([row[1:] for row in table.rows], table.lines, tuple(header[1:]), False)
    header = list(dropwhile(lambda cell: not cell, header))
    if len(header) == columns:
        return NumberTable(table.rows, table.lines, tuple(header), False)
    if 1 < len(header) <= 4 and {folded(cell) for cell in header[:2]} <= names:
        raise _uneven(f"{path}, line {table.lines[0]}", table.rows[0], "the header", header)
    return table


def _cells(line: str) -> list[str]:
    """Split a line at semicolons, bars, commas, tabs or spaces: the first that gives numbers."""
    delimiters = [each for each in ";|,\t" if each in line]
    splits = []
    for delimiter in [*delimiters, " "]:
        spaced = " ".join(line.split()) if delimiter == " " else line
        cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if not cells or _numbers(cells) is not None:
            return cells
        splits.append(cells)
        if delimiter in ";|":
            break
    return max(splits, key=lambda cells: sum(_numeric(cells)))


def _numbers(cells: list[str]) -> tuple[complex, ...] | None:
    """Read all cells, but for empty ones on the left; return None unless they are numbers."""
    row = []
    for cell in cells:
        if (number := parse_number(cell)) is not None:
            row.append(number)
        elif cell or row:
            return None
    return tuple(row)


def _numeric(cells: list[str]) -> list[bool]:
    """Tell of each cell that is not empty whether it is a number."""
    return [parse_number(cell) is not None for cell in cells if cell]


def _resembles_row(cells: list[str], columns: int) -> bool:
    """Whether a line is more likely a mistyped row than a title."""
    numeric = _numeric(cells) or [False]
    if numeric[0] and (numeric[1:2] == [True] or len(cells) == columns):
        return True
    return 2 * sum(numeric) >= len(numeric) and (sum(numeric) > 1 or len(cells) == columns)


def _not_a_row(where: str, cells: list[str]) -> InputError:
    cell = next((each for each in cells if each and parse_number(each) is None), "")
    cause = f"{shown(cell)} is not a number" if cell else "a cell is empty"
    return InputError(f"{where}: {cause}; correct it, or put # before a remark")


def _uneven(where: str, row: Sized, other: str, expected: Sized) -> InputError:
    return InputError(
        f"{where} has {len(row)} columns, but {other} has {len(expected)}; fill every cell, "
        "and use no decimal commas if commas also part the columns"
    )

"""Tables of numbers as spreadsheets, scripts and people write them."""

import csv
import re
from dataclasses import dataclass
from functools import lru_cache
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
_COMMENT = re.compile(r"""^["']?(?:#|%|!|//)|#(?![A-Z/]+[!?0A])|\s(?:!|//)""")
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


def parse_number(text: str) -> complex | None:
    """Read 1, 0.5, 0,5, 1d-3, 1+2j, (1+2j) or 2i; return None for anything else."""
    return _parse_number(text.strip().lower()) if len(text) <= 200 else None


@lru_cache(maxsize=2 * limits.SITES)
def _parse_number(text: str) -> complex | None:
    if text.startswith("(") and text.endswith(")"):
        text = text[1:-1].strip()
    if not _NUMBER.fullmatch(text):
        return None
    text = re.sub(r"\*?im?$", "j", text.replace(" ", "")).replace("*", "")
    return complex(text.replace(",", ".").replace("d", "e").replace("+-", "-"))


def read_numbers(path: Path, names: frozenset[str]) -> NumberTable:
    """Read a table, past its title, header, comments and empty rows.

    A comment above the first row counts as the header if it starts with two of `names`.
    """
    text = plain_characters(read_text(path, limits.TABLE_BYTES))
    if text.count("\n") > limits.TABLE_LINES:
        raise InputError(f"{path} has more than {limits.TABLE_LINES} lines, which is the limit")
    rows: list[tuple[complex, ...]] = []
    lines: list[int] = []
    preamble: list[tuple[int, list[str]]] = []
    commented: list[str] = []
    commas = True
    for number, line in enumerate(text.split("\n"), 1):
        where = f"{path}, line {number}"
        if len(line) > limits.LINE_CHARACTERS:
            raise InputError(f"{where} is longer than {limits.LINE_CHARACTERS} characters")
        content, *comment = _COMMENT.split(line.strip(), maxsplit=1)
        cells = _cells(content)
        if not cells:
            words = _cells(comment[0]) if comment and not rows else []
            if len(words) > 1 and {folded(word) for word in words[:2]} <= names:
                commented = words
        elif (row := _numbers(cells)) is not None:
            if rows and len(row) != len(rows[0]):
                raise InputError(
                    f"{where} has {len(row)} columns, but line {lines[0]} has {len(rows[0])}; "
                    "give all rows the same columns, and use decimal commas only between semicolons"
                )
            rows.append(row)
            lines.append(number)
            commas = commas and re.fullmatch(r"[-\d]+(,-?\d+)+,*\s*", content) is not None
        elif rows:
            if not preamble or cells != preamble[-1][1]:  # Joined files repeat their header.
                raise _not_a_row(where, cells)
        else:
            preamble.append((number, cells))
    for number, cells in preamble:
        if _resembles_row(cells, len(rows[0]) if rows else len(cells)):
            raise _not_a_row(f"{path}, line {number}", cells)
    if not rows:
        raise InputError(f"{path} holds no rows of numbers")
    candidates = [commented, *(cells for _, cells in preamble)]
    return _with_header(NumberTable(rows, lines, None, commas), candidates, names)


def _with_header(
    table: NumberTable, candidates: list[list[str]], names: frozenset[str]
) -> NumberTable:
    """Pick the header among the lines above the rows, and drop a column that numbers the rows."""
    columns, first = len(table.rows[0]), table.rows[0][0]
    counted = first in (0, 1) and all(row[0] == first + n for n, row in enumerate(table.rows))
    for cells in reversed(candidates):
        if not any(folded(cell) in names for cell in cells):
            continue
        unlabelled = len(cells) == columns - 1 and all(folded(cell) in names for cell in cells)
        labelled = len(cells) == columns and folded(cells[0]) in _ROW_LABELS
        if counted and columns > 1 and (labelled or unlabelled):
            rows = [row[1:] for row in table.rows]
            return NumberTable(rows, table.lines, tuple(cells[1 - columns :]), False)
        cells = cells[next(n for n, cell in enumerate(cells) if cell) :]
        if len(cells) == columns:
            return NumberTable(table.rows, table.lines, tuple(cells), False)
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
    return max(splits, key=lambda cells: sum(parse_number(cell) is not None for cell in cells))


def _numbers(cells: list[str]) -> tuple[complex, ...] | None:
    """Read all cells, but for empty ones on the left; return None unless they are numbers."""
    row = []
    for cell in cells:
        if (number := parse_number(cell)) is not None:
            row.append(number)
        elif cell or row:
            return None
    return tuple(row)


def _resembles_row(cells: list[str], columns: int) -> bool:
    """Whether a line is more likely a mistyped row than a title."""
    numeric = [parse_number(cell) is not None for cell in cells if cell]
    if numeric[0] and (numeric[1:2] == [True] or len(cells) == columns):
        return True
    return 2 * sum(numeric) >= len(numeric) and (sum(numeric) > 1 or len(cells) == columns)


def _not_a_row(where: str, cells: list[str]) -> InputError:
    cell = next((each for each in cells if each and parse_number(each) is None), "")
    cause = f"{shown(cell)} is not a number" if cell else "a cell is empty"
    return InputError(f"{where}: {cause}; correct it, or put # before a remark")

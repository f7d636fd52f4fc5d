"""One line of a table: its comment, its cells, and the numbers or names in them."""

import csv
import re

from mpinegf.readers.lines import parse_number
from mpinegf.readers.rows import Rows, plain_rows
from mpinegf.values import folded

Row = tuple[complex, ...]

# A spreadsheet's error, such as #REF! or #N/A, is no comment.
_HASH = r"#(?![A-ZÄÖÜ/0]+[!?](?:[,;\s]|$)|N/A|NV\b|INF\b|IND\b|QNAN)"
_COMMENT = re.compile(rf"""^["']?(?:{_HASH}|%|!|//|```)|{_HASH}|\s(?:!|//)""")
_HASH_COMMENTS = re.compile(f"{_HASH}.*", re.MULTILINE)
_OTHER_COMMENTS = re.compile(r"^[ \t]*[%!].*|[ \t]!.*", re.MULTILINE)
# A pattern that begins with a plain character is searched for many times faster.
_SPACED_COMMA = re.compile(r",(?:\s|(?<=\s,))")
_UNIT = re.compile(r"[(\[].*[)\]]$")
_NUMPY_SCALAR = re.compile(r"np\.[a-z]+\d+\(([^()]*)\)")
_PART = r"([\d.]+(?:[eEdD][-+]?\d+)?)"
_FORTRAN_COMPLEX = re.compile(rf"(?<=.)\( *([-+]?){_PART} *, *([-+]?){_PART} *\)")
_ATTRIBUTES = re.compile(r"\{(|'[^{}]*)\}\s*$")


def without_comment(line: str) -> tuple[str, str]:
    """Return the content and the comment. Fortran's (1.0,2.0) becomes 1.0+2.0j."""
    content, *comment = _COMMENT.split(line.strip(), maxsplit=1)
    if "(" in content:
        content = _NUMPY_SCALAR.sub(r"\1", content)
        if "." in content or not re.search('[;\t"]', content):  # Or else (1,5) may be -1.5.
            content = _FORTRAN_COMPLEX.sub(lambda m: f"{m[1]}{m[2]}{m[3] or '+'}{m[4]}j", content)
    return content, "".join(comment)


def without_comments(block: str) -> str:
    """Take the usual kinds of comment off many lines at once."""
    if "#" in block:
        block = _HASH_COMMENTS.sub("", block)
    return _OTHER_COMMENTS.sub("", block) if "%" in block or "!" in block else block


def plain_cells(block: str, first: int, columns: int, remarked: bool) -> Rows | None:
    """Do in bulk what `cells_of` and `numbers_in` do, or return None if that is not certain.

    The lines of the block, from line `first` on, must have as many `columns` of numbers, and
    a remark after them if they are `remarked`.
    """
    marks = [mark for mark in ";|," if mark in block][:1]
    if not marks or (marks == [","] and columns > 1 and not _SPACED_COMMA.search(block)):
        marks.append("")
    for mark in marks:
        text = block if mark == "," else block.replace(",", ".")
        if remarked:
            parting = re.escape(mark or "\t")
            text = re.sub(f"(?m){parting}[^{parting}\n]*$", "", text)
        kind = complex if "j" in text or "i" in text else float
        rows = plain_rows(text, first, mark, kind)
        if rows is not None and (rows.widths == columns).all():
            return rows
    return None


def without_attributes(content: str) -> tuple[str, list[str] | None]:
    """Turn the {'weight': 2} of a NetworkX edge list into cells, and return their names too."""
    if not (match := _ATTRIBUTES.search(content)):
        return content, None
    attributes = dict(sorted(re.findall(r"'([^']*)': *([^,]*)", match[1])))
    return ";".join([*cells_of(content[: match.start()]), *attributes.values()]), list(attributes)


def plain_name(name: str) -> str:
    """Fold the name of a column, and take off a unit as in "x (nm)", "t/eV" or "J_meV"."""
    return folded(re.sub(r"(?i)(/|[ _](in )?)(m?eV|nm|Å)$", "", _UNIT.sub("", name) or name))


def names_of(line: str) -> list[str]:
    """Split a header. Between spaces, a unit in brackets is no column of its own."""
    cells = cells_of(line)
    return re.split(r"\s+(?![\s(\[])", line.strip()) if cells and cells == line.split() else cells


def cells_of(line: str) -> list[str]:
    """Split a line at semicolons, bars, commas, tabs or spaces: the first that gives numbers."""
    delimiters = [each for each in ";|,\t" if each in line]
    splits = []
    for delimiter in [*delimiters, " "]:
        spaced = " ".join(line.split()) if delimiter == " " else line
        cells = next(csv.reader([spaced], delimiter=delimiter, skipinitialspace=True))
        cells = [cell.strip().strip("'") for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if not cells or numbers_in(cells) is not None:
            return cells
        splits.append(cells)
        if delimiter in ";|":
            break
    return max(splits, key=lambda cells: sum(numeric(cells)))


def numbers_in(cells: list[str]) -> Row | None:
    """Read all cells, but for empty ones on the left; return None unless they are numbers."""
    row = []
    for cell in cells:
        if (number := parse_number(cell)) is not None:
            row.append(number)
        elif cell or row:
            return None
    return tuple(row)


def numeric(cells: list[str]) -> list[bool]:
    """Tell of each cell that is not empty whether it is a number."""
    return [parse_number(cell) is not None for cell in cells if cell]


def resembles_row(cells: list[str], columns: int) -> bool:
    """Whether a line is more likely a mistyped row than a title."""
    flags = numeric(cells) or [False]
    if flags[0] and (flags[1:2] == [True] or len(cells) == columns):
        return True
    return 2 * sum(flags) >= len(flags) and (sum(flags) > 1 or len(cells) == columns)

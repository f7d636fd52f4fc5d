"""The lines of a text file of numbers, its format, and the spellings of a number."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.readers.text import plain_characters, read_text
from mpinegf.values import real, shown

_UNSIGNED = r"(?:[0-9]+(?:[.,][0-9]*)?|[.,][0-9]+)(?:(?:[ed]|\*\^)[-+]?[0-9]+)?"
_NUMBER = re.compile(
    rf"[-+]?(?:{_UNSIGNED}|nan|inf|infinity)"
    rf"|(?:[-+]?{_UNSIGNED} *(?:\+-|[-+]) *(?:{_UNSIGNED})?|[-+]?{_UNSIGNED}|[-+]) *\*?(?:[ij]|im)"
)
#: The format that each key of the lattice takes.
_FORMATS = {
    "hopping": "a MatrixMarket file",
    "wannier90": "a Wannier90 _hr.dat file",
    "positions": "an xyz file",
}


def read_lines(path: Path, key: str) -> list[str]:
    """Return the lines of the file that `key` names, unless its format belongs to another key."""
    text = plain_characters(read_text(path, limits.TABLE_BYTES))
    if text.count("\n") > limits.TABLE_LINES:
        raise InputError(f"{path} has more than {limits.TABLE_LINES} lines, which is the limit")
    lines = text.split("\n")
    for number, line in enumerate(lines, 1):
        if len(line) > limits.LINE_CHARACTERS:
            raise InputError(
                f"{path}, line {number} is longer than {limits.LINE_CHARACTERS} characters"
            )
    if (home := home_of(lines)) not in (None, key):
        raise InputError(f"{path} is {_FORMATS[home or key]}; name it in lattice.{home} instead")
    return lines


def home_of(lines: Sequence[str]) -> str | None:
    """Return the key that takes a file, if its first and last lines show one of `_FORMATS`."""
    head = [words for line in lines[: limits.TITLE_LINES] if (words := line.split())]
    if len(head) < 2:
        return None
    if head[0][0].lower().lstrip("%") == "matrixmarket":
        return "hopping"
    last = next(words for line in reversed(lines) if (words := line.split()))
    counts = [len(words) == 1 and words[0].isdecimal() for words in head]
    if counts[1:3] == [True, True] and len(last) == 7 and last[0].lstrip("-").isdecimal():
        return "wannier90"
    if counts[0] and any(map(is_atom, head[1:3])):
        return "positions"
    return None


def is_atom(words: Sequence[str]) -> bool:
    """Whether the words of a line are the name of an atom, and at least three numbers."""
    return len(words) > 3 and words[0][0].isalpha() and None not in map(parse_number, words[1:4])


def parse_number(text: str) -> complex | None:
    """Read 1, 0.5, 0,5, 1d-3, 1*^-3, 1+2j, (1+2j) or 2i; return None for anything else."""
    return _parse_number(text.strip().lower()) if len(text) <= 200 else None


@lru_cache(maxsize=2**13)
def _parse_number(text: str) -> complex | None:
    # Brackets may hold a complex number. Around a real one they are a spreadsheet's minus.
    if text.startswith("(") and text.endswith(("j)", "i)")):
        text = text[1:-1].strip()
    if not _NUMBER.fullmatch(text):
        return None
    text = re.sub(r"\*?im?$", "j", text.replace(" ", "")).replace("*^", "e").replace("*", "")
    return complex(text.replace(",", ".").replace("d", "e").replace("+-", "-"))


def real_numbers(words: Sequence[str], line: int) -> list[float]:
    """Read words of a line that must be real numbers."""
    numbers = []
    for word in words:
        if (number := parse_number(word)) is None:
            raise ValueError(f"line {line}: {shown(word)} is not a number")
        try:
            numbers.append(real(number))
        except ValueError:
            raise ValueError(
                f"line {line}: {shown(word)} must be a finite real number of size up to "
                f"{limits.MAGNITUDE:g}"
            ) from None
    return numbers


def counted(number: float, most: int, what: str, line: int) -> int:
    """Check a number that counts from 1."""
    if not (number.is_integer() and 1 <= number <= most):
        raise ValueError(
            f"line {line}: {what} must be a whole number from 1 to the limit of {most}, "
            f"not {number:.12g}"
        )
    return int(number)

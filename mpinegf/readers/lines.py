"""The lines of a text file of numbers, its format, and the spellings of a number."""

import re
from collections.abc import Iterator, Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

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
    "wannier90": "a Wannier90 model",
    "positions": "an xyz file",
}
#: How many lines are parsed at once.
BLOCK_LINES = 2**12
#: How many bytes are searched for line ends at once, so that they stay in the cache.
_STRETCH = 2**18


class Lines:
    """The lines of a text. Millions take little room, as a line becomes a string only on demand."""

    def __init__(self, text: str) -> None:
        self._data = text.encode(errors="replace")
        codes = np.frombuffer(self._data, np.uint8)
        starts = (
            np.flatnonzero(codes[first : first + _STRETCH] == ord("\n")).astype(np.int32)
            + first
            + 1
            for first in range(0, len(codes), _STRETCH)
        )
        self._starts = np.concatenate([[0], *starts, [len(codes) + 1]], dtype=np.int32)

    def __len__(self) -> int:
        return len(self._starts) - 1

    def __getitem__(self, index: int) -> str:
        return self._text(index, index + 1)

    def __iter__(self) -> Iterator[str]:
        for _, text in self.blocks():
            yield from text.split("\n")

    def blocks(self, start: int = 0) -> Iterator[tuple[int, str]]:
        """Yield the text from index `start` on in blocks, with the number of each first line."""
        for index in range(start, len(self), BLOCK_LINES):
            yield index + 1, self._text(index, index + BLOCK_LINES)

    def head(self) -> list[str]:
        """Return the lines among which a title must end."""
        return self._text(0, limits.TITLE_LINES).split("\n")

    def last(self) -> str:
        """Return the last line that is not blank."""
        data = self._data.rstrip()
        return data[data.rfind(b"\n") + 1 :].decode()

    def longer_than(self, characters: int) -> int | None:
        """Return the number of the first line that has more characters, if any has."""
        suspects = map(int, np.flatnonzero(np.diff(self._starts) > characters + 1))
        return next((index + 1 for index in suspects if len(self[index]) > characters), None)

    def _text(self, start: int, stop: int) -> str:
        return self._data[self._starts[start] : self._starts[min(stop, len(self))] - 1].decode()


def read_lines(path: Path, *keys: str, most: int = limits.TABLE_LINES) -> Lines:
    """Return the lines of a file, unless its format belongs to another key than these `keys`."""
    text = plain_characters(read_text(path, limits.TABLE_BYTES))
    if text.count("\n") > most:
        raise InputError(f"{path} has more than {most} lines, which is the limit")
    lines = Lines(text)
    if number := lines.longer_than(limits.LINE_CHARACTERS):
        raise InputError(
            f"{path}, line {number} is longer than {limits.LINE_CHARACTERS} characters"
        )
    if (home := home_of(lines)) and home not in keys:
        raise InputError(f"{path} is {_FORMATS[home]}; name it in lattice.{home} instead")
    return lines


def home_of(lines: Lines) -> str | None:
    """Return the key that takes a file, if its first and last lines show one of `_FORMATS`."""
    head = [words for line in lines.head() if (words := line.split())]
    if len(head) < 2:
        return None
    if head[0][0].lower().lstrip("%") == "matrixmarket":
        return "hopping"
    counts = list(map(is_lone_count, head))
    # An _hr.dat file has its counts below the comment, and a _tb.dat file below the cell.
    for start, width in ((1, 7), (4, 8)):
        if counts[start : start + 2] == [True, True]:
            last = lines.last().split()
            if len(last) == width and last[0].lstrip("-").isdecimal():
                return "wannier90"
    if len(head[0]) == 1 and counts[0] and any(map(is_atom, head[1:3])):
        return "positions"
    return None


def is_lone_count(words: Sequence[str]) -> bool:
    """Whether the words of a line are a whole number, and perhaps a remark."""
    is_whole = bool(words) and words[0].rstrip(",").isdecimal()
    return is_whole and (len(words) == 1 or parse_number(words[1]) is None)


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

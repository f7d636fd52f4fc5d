"""Rows of numbers from lines of text, in bulk where they are spelled plainly.

The bulk path takes a block of lines only if it can give what `parse_number` would. Any other
block is left to be read word by word, which knows more spellings and words the errors.
"""

import re
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from itertools import chain
from typing import Self

import numpy as np

from mpinegf import limits
from mpinegf.readers.lines import Lines, counted, real_numbers

_REAL_CHARACTERS = b"0123456789+-.e \t\n"


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of numbers, which may differ in length.

    Attributes
    ----------
    values : (sum of widths,) float or complex
        The numbers of all rows, one row after the other.
    widths, lines : (rows,) int
        How many numbers each row has, and the number of its line.
    """

    values: np.ndarray
    widths: np.ndarray
    lines: np.ndarray

    @classmethod
    def of(cls, rows: Sequence[Sequence[complex]], lines: Iterable[int]) -> Self:
        """Pack the rows of some lines. They are real unless a number has an imaginary part."""
        values = np.array(list(chain.from_iterable(rows)), complex)
        widths = np.fromiter(map(len, rows), np.int32)
        return cls(
            values if values.imag.any() else values.real, widths, np.fromiter(lines, np.int32)
        )

    @classmethod
    def joined(cls, parts: Iterable["Rows"]) -> Self:
        """Put rows one below the other."""
        fields = (vars(part).values() for part in chain([cls.of([], [])], parts))
        return cls(*map(np.concatenate, zip(*fields, strict=True)))

    def __len__(self) -> int:
        return len(self.widths)

    def between(self, start: int, stop: int | None = None) -> "Rows":
        """Return the rows from `start` up to `stop`, without a copy."""
        widths, first = self.widths[start:stop], self.widths[:start].sum()
        return Rows(self.values[first : first + widths.sum()], widths, self.lines[start:stop])

    def where(self, chosen: np.ndarray) -> "Rows":
        """Return the rows that a mask chooses."""
        values = self.values[chosen.repeat(self.widths)]
        return Rows(values, self.widths[chosen], self.lines[chosen])

    def table(self, width: int, content: str) -> np.ndarray:
        """Return the rows, shape (rows, width), or refuse one that does not hold this `content`."""
        if (row := first_of(self.widths != width)) is not None:
            raise ValueError(
                f"line {self.lines[row]} has {self.widths[row]} numbers, but must hold {content}"
            )
        return self.values.reshape(len(self), width)

    def indices(self, columns: np.ndarray, most: int, what: str) -> np.ndarray:
        """Check some columns of these rows that count from 1, and let them count from 0."""
        wrong = (columns < 1) | (columns > most) | (columns != np.floor(columns))
        if (row := first_of(wrong.any(axis=1))) is not None:
            counted(columns[row][wrong[row]][0], most, what, self.lines[row])
        return columns.astype(np.int32) - 1


def first_of(flags: np.ndarray) -> int | None:
    """Return the index of the first flag that is set, if any is."""
    return int(flags.argmax()) if flags.any() else None


def distinct(values: np.ndarray) -> int:
    """Count the different values."""
    ordered = np.sort(values, axis=None)
    return ordered.size and 1 + int(np.count_nonzero(ordered[1:] != ordered[:-1]))


def first_repeat(keys: np.ndarray) -> tuple[int, int] | None:
    """Return the index of the first key that came before, and that of its first place."""
    if distinct(keys) == len(keys):
        return None
    _, firsts, owners = np.unique(keys, return_index=True, return_inverse=True)
    later = int(np.argmax(firsts[owners] != np.arange(len(keys))))
    return later, int(firsts[owners[later]])


def real_rows(lines: Lines, start: int, marks: str) -> Rows:
    """Read the lines from index `start` on: real numbers between spaces, up to one of `marks`."""
    parts = []
    for first, text in lines.blocks(start):
        for mark in marks:
            text = re.sub(f"{mark}.*", "", text) if mark in text else text
        rows = plain_rows(text.replace(",", "."), first)
        if rows is None or not np.all(np.abs(rows.values) <= limits.MAGNITUDE):
            split = enumerate(map(str.split, text.split("\n")), first)
            read = {number: real_numbers(words, number) for number, words in split if words}
            rows = Rows.of(list(read.values()), read)
        parts.append(rows)
    return Rows.joined(parts)


def plain_rows(text: str, first: int, delimiter: str = "", kind: type = float) -> Rows | None:
    """Read lines of numbers of some `kind`, from line `first` on; None unless they are plain.

    Without a `delimiter`, spaces part the numbers.
    """
    text, marks = text.lower().replace("d", "e"), f'{delimiter}"' if delimiter else ""
    # Brackets may hold a complex number. Around a real one they are a spreadsheet's minus.
    if kind is complex and (text := text.replace("i", "j")).count("(") == text.count("j)"):
        marks += "(j)"
    if text.encode().translate(None, _REAL_CHARACTERS + marks.encode()):
        return None
    margin = f"{delimiter} \t"
    lines = [line.strip(margin) for line in text.split("\n")]
    numbers = np.arange(first, first + len(lines), dtype=np.int32)
    if "" in lines:
        numbers = numbers[np.fromiter(map(bool, lines), bool)]
        lines = list(filter(None, lines))
    if not lines:
        return Rows.of([], [])
    with suppress(ValueError):
        table: np.ndarray = np.loadtxt(
            lines, kind, comments=None, delimiter=delimiter or None, ndmin=2, quotechar='"'
        )
        if len(table) == len(lines):
            return Rows(table.ravel(), np.full(len(table), table.shape[1], np.int32), numbers)
    if not delimiter and kind is float:
        with suppress(ValueError):
            widths = np.fromiter(map(len, map(str.split, lines)), np.int32)
            return Rows(np.array(text.split(), float), widths, numbers)
    return None

"""Long lists of numbers in TOML, which `tomllib` would take minutes over."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import numpy as np

from mpinegf import limits

_BLOCK_CHARACTERS = 2**20
_BLOCK_ROWS = 2**16
_NUMBER_CHARACTERS = b"0123456789+-.eE \t\n"
_SPACED = bytes.maketrans(b"[]\n", b"   ")
_TRAILING_COMMA = re.compile(rb",(?=\s*\])")


def parsed_list(text: str) -> Any:
    """Read a list of numbers, or of rows of numbers, as an array. Return None for any other.

    Rows of unequal length come as tuples.
    """
    data = text[:-1].rstrip().removesuffix(",").encode(errors="replace") + b"]"
    if data.count(b",") >= limits.LIST_NUMBERS:
        raise ValueError(f"a list has more than {limits.LIST_NUMBERS} numbers, which is the limit")
    with suppress(ValueError):
        return _parsed(data)
    with suppress(ValueError):
        return _parsed(_TRAILING_COMMA.sub(b"", data))
    return None


def _parsed(data: bytes) -> Any:
    marks = data.translate(None, _NUMBER_CHARACTERS)[1:-1]
    if marks.translate(None, b"[],"):
        raise ValueError("not only numbers")
    widths = _widths(marks) if marks.strip(b",") else None
    values = np.concatenate(
        [np.loadtxt([block], delimiter=",", comments=None, ndmin=1) for block in _blocks(data)]
    )
    if widths is None:
        return values
    if widths.min() == widths.max():
        return values.reshape(len(widths), -1)
    numbers, stops = tuple(values.tolist()), widths.cumsum()
    return tuple(map(numbers.__getitem__, map(slice, stops - widths, stops)))


def _widths(marks: bytes) -> np.ndarray:
    """Return the length of each row, given only their brackets and commas."""
    codes = np.frombuffer(marks, np.uint8)
    opens, closes = (np.flatnonzero(codes == bracket) for bracket in b"[]")
    if not np.array_equal(np.append(opens, len(marks) + 1), np.append(0, closes + 2)):
        raise ValueError("not only rows")
    return closes - opens


def _blocks(data: bytes) -> Iterator[str]:
    """Yield the numbers in pieces, with nothing but commas between them."""
    start = 0
    while start < len(data):
        stop = data.find(b",", start + _BLOCK_CHARACTERS) % (len(data) + 1)
        if not (block := data[start:stop].translate(_SPACED).decode()).strip():
            raise ValueError("an empty entry")
        yield block
        start = stop + 1


def toml_value(value: Any) -> str:
    """Write a value, a list of rows with one to a line. JSON spells all of these as TOML does."""
    if not (isinstance(value, tuple) and value and isinstance(value[0], tuple)):
        return json.dumps(value)
    step = 1 + _BLOCK_ROWS // max(len(value[0]), 1)
    blocks = (json.dumps(value[start : start + step]) for start in range(0, len(value), step))
    lines = (block[1:-1].replace("], [", "],\n    [") for block in blocks)
    return "".join(["[\n", *(f"    {each},\n" for each in lines), "]"])

"""The settings in the comment line of an extended xyz file."""

import re

import numpy as np

from mpinegf.readers.lines import real_numbers

Vectors = tuple[tuple[float, ...], ...]

_QUOTED = r""""(?:[^"\\]|\\.)*"|'[^']*'"""
_ARRAY = r"\{(?:[^{}]|\{[^{}]*\})*\}|\[(?:[^\[\]]|\[[^\[\]]*\])*\]"
_SETTING = re.compile(rf"""(?<!\S)["']?([^\s="']+)["']?\s*=\s*({_QUOTED}|{_ARRAY}|\S+)""")


def _setting(comment: str, name: str) -> str:
    """Return the value of name=value, without its quotes, brackets and commas."""
    values = (value for key, value in _SETTING.findall(comment) if key.lower() == name)
    return re.sub(r"""["'\[\]{},]""", " ", next(values, "")).strip()


def stated_columns(comment: str) -> tuple[int, int] | None:
    """Return the columns of the element and of x, if the comment gives them."""
    starts, column = {}, 0
    for name, width in re.findall(r"([^:]+):\w:(\d{1,4})", _setting(comment, "properties")):
        starts[name.lower()] = column
        column += int(width)
    if not starts:
        return None
    species = starts.get("species", starts.get("z"))
    if species is None or "pos" not in starts:
        raise ValueError("the Properties in its comment line must name species and pos")
    return species, starts["pos"]


def stated_cell(comment: str, line: int) -> Vectors:
    """Return the vectors of the Lattice along which the structure is periodic."""
    words = _setting(comment, "lattice").split()
    if len(words) == 9:
        vectors = np.reshape(real_numbers(words, line), (3, 3))
    elif len(words) == 3 and all(re.fullmatch(r"\d+\.?\d*", word) for word in words):
        vectors = np.diag(real_numbers(words, line))
    else:
        return ()
    flags = _setting(comment, "pbc").replace(".", " ").upper().split() or ["T"]
    stated = zip(vectors.tolist(), 3 * flags if len(flags) == 1 else flags, strict=False)
    return tuple(tuple(vector) for vector, flag in stated if flag[0] in "T1" and any(vector))

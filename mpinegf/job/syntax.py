"""TOML text to a dict, with limits before parsing and helpful messages after it."""

import re
import tomllib
from itertools import accumulate
from typing import Any

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.readers.text import plain_characters
from mpinegf.values import shown

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?|'{3}(?:[^']|'(?!''))*+(?:'{3,5})?'''
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_HINTS = {
    r"=\s*[-+]?\d+,\d": "write a decimal point, or put a list in [brackets]",
    r'"[^"]*\\': "write / for \\ in a file name",
    r"[=,\[]\s*[-+]?\.\d|\d\.(?!\d)": "write digits on both sides of a decimal point",
    r"\[[^,]*\d\s+[-+]?\d": "put commas between the entries of a list",
    r"=\s*\(": "put a list in [brackets]",
    r"=\s*(#|$)": "give a value, or remove the line",
    r"=\s*(?!true|false)\d*[A-Za-z]": 'put a name or a duration in "quotes"',
    r"^\s*\w+\s*:": "write key = value",
    r"^\s*(;|//|%|!)": "start a comment with #",
}


def parse_toml(text: str) -> dict[str, Any]:
    """Parse TOML. True, FALSE and the typography of pasted text are put right."""
    try:
        return _parse(text)
    except InputError:
        mended = plain_characters(text).replace("\f", "")
    # Strings and comments are matched too, so that nothing inside them is changed.
    words = re.compile(rf"{_STRING_OR_COMMENT.pattern}|\b((?i:true|false))\b", re.DOTALL)
    return _parse(words.sub(lambda match: match[0].lower() if match[1] else match[0], mended))


def _parse(text: str) -> dict[str, Any]:
    _check_nesting(text)
    try:
        return tomllib.loads(text)
    except ValueError as error:
        raise InputError(_syntax_message(str(error), text)) from None


def _check_nesting(text: str) -> None:
    """Refuse the deep brackets and long dotted keys that would exhaust the parser."""
    bare = _STRING_OR_COMMENT.sub("s", text)
    depths = accumulate(1 if mark in "[{" else -1 for mark in re.sub(r"[^\[\]{}]+", "", bare))
    dotted = re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{limits.NESTING}}}", bare)
    if dotted or any(depth > limits.NESTING for depth in depths):
        raise InputError(f"lists or tables are nested deeper than the limit of {limits.NESTING}")


def _syntax_message(error: str, text: str) -> str:
    lines = text.split("\n")
    match = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", error)
    if match is None:
        return "not valid TOML: a number has too many digits"
    number = int(match[1]) if match[1] else len(text.rstrip().split("\n"))
    cause, line = error[: match.start()][:100], lines[number - 1][:200].strip()
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line.split("#")[0])]
    if "twice" in cause or "overwrite" in cause:
        hints = ["give each key and table once, and head each drive with [[drive]]"]
    return "; ".join([f"line {number} is not valid TOML ({cause}): {shown(line)}", *hints[:1]])

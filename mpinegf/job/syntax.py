"""TOML text to a dict, with limits before parsing and helpful messages after it."""

import re
import tomllib
from itertools import accumulate, chain
from typing import Any

from mpinegf import limits
from mpinegf.errors import InputError
from mpinegf.job.toml_lists import parsed_list
from mpinegf.readers.lines import Lines
from mpinegf.readers.text import plain_characters
from mpinegf.values import shown

_STRING_OR_COMMENT = re.compile(
    r'''"""(?:[^"\\]|\\.|"(?!""))*+(?:"{3,5})?|'{3}(?:[^']|'(?!''))*+(?:'{3,5})?'''
    r"""|"(?:[^"\\\n]|\\.)*+"?|'[^'\n]*+'?|#[^\n]*+""",
    re.DOTALL,
)
_STRING_OR_LIST = re.compile(rf"{_STRING_OR_COMMENT.pattern}|=[ \t]*\[\s*(\[)?", re.DOTALL)
_END_OF_ROWS = re.compile(r"\][\s,]*+\]")
_END_OF_NUMBERS = re.compile(r"\]")
#: A list of more characters is read in bulk.
_LONG = 1000
#: With its index at the end, this number stands in for such a list.
_STAND_IN = "0.0_0_0e"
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
        if mended == text and not any(map(text.lower().__contains__, ("true", "false"))):
            raise
    # Strings and comments are matched too, so that nothing inside them is changed.
    words = re.compile(rf"{_STRING_OR_COMMENT.pattern}|\b((?i:true|false))\b", re.DOTALL)
    return _parse(words.sub(lambda match: match[0].lower() if match[1] else match[0], mended))


def _parse(text: str) -> dict[str, Any]:
    pieces, lists, breaks = _without_long_lists(text)

    def number(spelled: str) -> Any:
        index = spelled.removeprefix(_STAND_IN)
        return lists[int(index)] if lists and index != spelled else float(spelled)

    def joined(stand_ins: list[str]) -> str:
        return "".join(chain.from_iterable(zip(pieces, [*stand_ins, ""], strict=True)))

    _check_nesting(short := joined([f"{_STAND_IN}{index} " for index in range(len(lists))]))
    try:
        return tomllib.loads(short, parse_float=number)
    except ValueError as error:
        message = str(error)
    if lists:
        try:  # With the line breaks of the lists put back, the error has the right line.
            tomllib.loads(joined(["[" + each * "\n" + "]" for each in breaks]))
        except ValueError as error:
            message = str(error)
    raise InputError(_syntax_message(message, text))


def _without_long_lists(text: str) -> tuple[list[str], list[Any], list[int]]:
    """Return the text around the long lists of numbers, these lists, and their line breaks."""
    if len(text) < _LONG or _STAND_IN in text:
        return [text], [], []
    if "#" in text:
        text = _STRING_OR_COMMENT.sub(lambda match: "" if match[0][0] == "#" else match[0], text)
    pieces, lists, breaks = [], [], []
    done = place = tried = 0
    while match := _STRING_OR_LIST.search(text, place):
        place = match.end()
        if match[0][0] != "=" or place < tried:
            continue
        if not (end := (_END_OF_ROWS if match[1] else _END_OF_NUMBERS).search(text, place)):
            break
        start, tried = text.index("[", match.start()), end.end()
        try:
            values = parsed_list(text[start:tried]) if tried - start > _LONG else None
        except ValueError as error:
            raise InputError(f"line {text.count(chr(10), 0, start) + 1}: {error}") from None
        if values is not None:
            pieces.append(text[done:start])
            lists.append(values)
            breaks.append(text.count("\n", start, tried))
            done = place = tried
    return [*pieces, text[done:]], lists, breaks


def _check_nesting(text: str) -> None:
    """Refuse the deep brackets and long dotted keys that would exhaust the parser."""
    bare = _STRING_OR_COMMENT.sub("s", text)
    depths = accumulate(1 if mark in "[{" else -1 for mark in re.sub(r"[^\[\]{}]+", "", bare))
    dotted = re.search(rf"(?:\.[ \t]*+[\w-]++[ \t]*+){{{limits.NESTING}}}", bare)
    if dotted or any(depth > limits.NESTING for depth in depths):
        raise InputError(f"lists or tables are nested deeper than the limit of {limits.NESTING}")


def _syntax_message(error: str, text: str) -> str:
    match = re.search(r" \(at (?:line (\d+), column \d+|end of document)\)$", error)
    if match is None:
        return "not valid TOML: a number has too many digits"
    number = int(match[1]) if match[1] else text.rstrip().count("\n") + 1
    cause, line = error[: match.start()][:100], Lines(text)[number - 1][:200].strip()
    hints = [hint for pattern, hint in _HINTS.items() if re.search(pattern, line.split("#")[0])]
    if "twice" in cause or "overwrite" in cause:
        hints = ["give each key and table once, and head each drive with [[drive]]"]
    return "; ".join([f"line {number} is not valid TOML ({cause}): {shown(line)}", *hints[:1]])

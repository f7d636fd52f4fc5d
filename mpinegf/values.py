"""The kinds of value that a job holds, each with its check and its message.

A check raises `ValueError` with the cause and the remedy; the reader puts the key in front.
"""

import re
import reprlib
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from difflib import get_close_matches
from math import inf
from typing import Any, TypeVar

import numpy as np

from mpinegf import limits

Item = TypeVar("Item")


def shown(value: object) -> str:
    """Quote a user's value in a message, briefly and on one line."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, str):
        return repr(value if len(value) <= 70 else value[:67] + "...")
    if isinstance(value, int) and value.bit_length() > 100:
        return "a huge number"
    return " ".join(reprlib.repr(value).split())


def folded(word: str) -> str:
    """Reduce a key or a name to what matters: not its case, hyphens, underscores or spaces."""
    return re.sub(r"[\s_\-\u2010-\u2014]", "", word.casefold())


def nearest(word: str, known: Mapping[str, str]) -> str | None:
    """Return what the folded spelling in `known` that is most like `word` stands for, if any."""
    word = folded(word[:60])
    close = get_close_matches(word, known, 1) or [
        each for each in known if min(len(word), len(each)) > 2 and (word in each or each in word)
    ]
    return known[close[0]] if close else None


def listed(words: Iterable[str], conjunction: str = "or") -> str:
    """Join words as in "a, b or c"."""
    *first, last = words
    return f"{', '.join(first)} {conjunction} {last}" if first else last


def native(value: Any) -> Any:
    """Turn a NumPy scalar into a Python one."""
    scalar = isinstance(value, (np.generic, np.ndarray)) and value.ndim == 0
    return value.item() if scalar else value


def is_list(value: object) -> bool:
    """Whether a value is a list, or what Python callers use for one."""
    return isinstance(native(value), (list, tuple, range, np.ndarray))


def real(value: Any) -> float:
    """Check a finite number."""
    if type(value) in (float, int) and abs(value) <= limits.MAGNITUDE:
        return value + 0.0  # The short way, for lists of a million.
    value = native(value)
    if isinstance(value, complex) and value.imag == 0:
        value = value.real
    try:
        if isinstance(value, bool | bytes) or is_list(value):
            raise TypeError
        number = float(value)
    except OverflowError:
        number = inf
    except (TypeError, ValueError):
        comma = isinstance(value, str) and re.fullmatch(r"[-+]?\d+,\d+", value)
        remedy = "; write a decimal point, or put a list in [brackets]" if comma else ""
        raise ValueError(f"must be a real number, not {shown(value)}{remedy}") from None
    if not abs(number) <= limits.MAGNITUDE:
        raise ValueError(
            f"must be a finite number of size up to {limits.MAGNITUDE:g}, not {shown(value)}"
        )
    return number + 0.0  # Minus zero becomes zero.


def non_negative(value: Any) -> float:
    """Check a number that may be zero."""
    if (number := real(value)) < 0:
        raise ValueError(f"must be 0 or more, not {number:g}")
    return number


def positive(value: Any) -> float:
    """Check a number that can be divided by."""
    if (number := real(value)) < 1 / limits.MAGNITUDE:
        least = "positive" if number <= 0 else f"at least {1 / limits.MAGNITUDE:g}"
        raise ValueError(f"must be {least}, not {number:g}")
    return number


def count(value: Any) -> int:
    """Check a whole number from 0 up; 4.0 is 4."""
    if not (number := non_negative(value)).is_integer():
        raise ValueError(f"must be a whole number, not {number!r}")
    return int(number)


def flag(value: Any) -> bool:
    """Check a truth value."""
    value = native(value)
    if isinstance(value, int | float) and value in (0, 1):
        return bool(value)
    if isinstance(value, str) and folded(value) in ("true", "yes", "on", "false", "no", "off"):
        return folded(value) in ("true", "yes", "on")
    raise ValueError(f"must be true or false, not {shown(value)}")


def list_of(
    check: Callable[[Any], Item], longest: int = limits.SITES
) -> Callable[[Any], tuple[Item, ...]]:
    """Make the check of a list. A single value stands for a list of one."""

    def check_list(values: Any) -> tuple[Item, ...]:
        if not is_list(values):
            return (check(values),)
        if len(values[: longest + 1]) > longest:
            raise ValueError(f"has more than {longest} entries, which is the limit")
        if check in (real, count) and (numbers := _in_bulk(values, whole=check is count)):
            return numbers
        items = []
        for index, value in enumerate(values.tolist() if type(values) is np.ndarray else values):
            try:
                items.append(check(value))
            except ValueError as error:
                raise ValueError(f"entry {index} {error}") from None
        return tuple(items)

    return check_list


def _in_bulk(values: Any, whole: bool) -> tuple[Any, ...]:
    """Return an array as `real` or `count` would its entries, or () if it needs a closer look."""
    if type(values) is not np.ndarray or values.ndim != 1 or values.dtype.kind not in "if":
        return ()
    numbers = values.astype(float) + 0.0
    if not np.all(np.abs(numbers) <= limits.MAGNITUDE):
        return ()
    if whole and np.any(numbers != np.floor(np.abs(numbers))):
        return ()
    return tuple((numbers.astype(int) if whole else numbers).tolist())


def vector(values: Any) -> tuple[float, ...]:
    """Check the x, y and z of a vector."""
    if len(components := list_of(real)(values)) != 3:
        raise ValueError(f"must be three numbers, as [x, y, z], not {shown(values)}")
    return components


def site_list(values: Any) -> tuple[int, ...]:
    """Check a set of sites, and sort it."""
    sites = list_of(count)(list(values) if isinstance(values, set | frozenset) else values)
    if len(set(sites)) < len(sites):
        site = next(site for site, times in Counter(sites).items() if times > 1)
        raise ValueError(f"site {site} is listed twice; list each site once")
    return tuple(sorted(sites))


def one_of(aliases: Mapping[str, str]) -> Callable[[Any], str]:
    """Make the check of a name. `aliases` gives the other spellings of each, between spaces."""
    known = {
        folded(spelling): name
        for name, others in aliases.items()
        for spelling in (name, *others.split())
    }

    def check_name(value: Any) -> str:
        if isinstance(value, str) and folded(value) in known:
            return known[folded(value)]
        guess = nearest(value, known) if isinstance(value, str) else None
        advice = f"; did you mean {guess!r}? Choose" if guess else "; choose"
        raise ValueError(f"{shown(value)} is not known{advice} {listed(aliases)}")

    return check_name

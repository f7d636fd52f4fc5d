"""Spans of wall time."""

import re
from math import inf

from mpinegf.errors import InputError
from mpinegf.values import shown

_UNITS = {
    name: seconds
    for seconds, names in {
        1e-3: "ms",
        1: "s sec secs second seconds",
        60: "m min mins minute minutes",
        3600: "h hr hrs hour hours",
        86400: "d day days",
    }.items()
    for name in names.split()
}
_NUMBER = r"(?:\d+(?:\.\d*)?|\.\d+)(?:e[-+]?\d+)?"
_TERM = rf"({_NUMBER})\s*([a-z]+)\s*"


def parse_duration(text: str | float) -> float:
    """Return the seconds in 90, "10m", "1h30m", or SLURM's "12:00:00" and "1-12:00:00"."""
    spelled = str(text).strip().lower()
    seconds = _seconds(spelled) if len(spelled) <= 60 else None
    if seconds is None or not 0 < seconds < inf:
        raise InputError(
            f"{shown(text)} is not a positive duration; write seconds as a bare number, "
            "or a time such as 10m, 23h, 1h30m or 1-12:00:00"
        )
    return seconds


def _seconds(text: str) -> float | None:
    if re.fullmatch(_NUMBER, text):
        return float(text)
    if match := re.fullmatch(r"(\d+)-(\d+)(?::(\d+))?(?::(\d+))?", text):
        days, hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return ((24 * days + hours) * 60 + minutes) * 60 + seconds
    if match := re.fullmatch(r"(?:(\d+):)?(\d+):(\d+)", text):
        hours, minutes, seconds = (float(part or 0) for part in match.groups())
        return (hours * 60 + minutes) * 60 + seconds
    terms = re.findall(_TERM, text)
    if not re.sub(_TERM, "", text) and all(unit in _UNITS for _, unit in terms):
        return sum(float(number) * _UNITS[unit] for number, unit in terms)
    return None

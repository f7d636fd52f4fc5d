"""Sizes and durations as people read them."""

from decimal import Decimal


def format_bytes(count: float) -> str:
    """Write a size with a binary prefix, even if it is too large for a float."""
    size = Decimal(count if isinstance(count, int) else float(count))
    for unit in ("B", "KiB", "MiB", "GiB", "TiB", "PiB"):
        if size < 999.5:
            return f"{float(size):.3g} {unit}"
        size /= 1024
    return f"{size:.3g} EiB"


def format_seconds(seconds: float) -> str:
    """Write a duration in the unit that suits it."""
    for unit, length in (("years", 365.25 * 86400), ("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:.3g} {unit}"
    return f"{seconds:.3g} s"

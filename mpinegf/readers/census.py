"""Counting the bonds of a long table from its sites alone, long before all of it could be read."""

from contextlib import suppress

import numpy as np

from mpinegf import limits
from mpinegf.readers.cells import without_comments
from mpinegf.readers.columns import Quantity, bond_columns, is_count
from mpinegf.readers.delimited import is_whole, read_numbers
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import Lines
from mpinegf.readers.rows import distinct


def fewest_bonds(lines: Lines, quantity: Quantity) -> int:
    """Return a lower bound on the number of bonds, which is that number if the table is plain.

    The first block of lines is read in full, and shows which columns hold the sites. Any later
    block in which they are not plain numbers is passed over.
    """
    blocks = lines.blocks()
    top = Lines(next(blocks)[1])
    try:
        table = read_numbers(top, quantity.names, is_count, Doubts())
        columns = bond_columns(table, Doubts(), quantity)[:2]
    except ValueError:
        return 0
    sites = table.rows[:, columns].real
    # A remark in front of the sites, say, would put them into other columns than these.
    if not np.array_equal(
        _columns("\n".join(top[line - 1] for line in table.lines), columns), sites
    ):
        return 0
    keys = [_keys(sites), *(_keys(_columns(text, columns)) for _, text in blocks)]
    return distinct(np.concatenate(keys))


def _columns(text: str, columns: list[int]) -> np.ndarray:
    """Return two columns of some lines, or no rows unless they are plain; shape (rows, 2)."""
    if (text := without_comments(text)).strip():
        for mark in (*(mark for mark in ";|," if mark in text), None):
            with suppress(ValueError):
                return np.loadtxt(
                    text.split("\n"), comments=None, delimiter=mark, usecols=columns, ndmin=2
                )
    return np.zeros((0, 2))


def _keys(pairs: np.ndarray) -> np.ndarray:
    """Number those rows that are pairs of sites, alike in both directions."""
    low, high = np.minimum(*pairs.T), np.maximum(*pairs.T)
    valid = is_whole(low) & is_whole(high) & (low < high) & (high < limits.SITES)
    return low[valid] * limits.SITES + high[valid]

"""Where the sites of a cluster are, from a table, an xyz file or a list."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from mpinegf import limits
from mpinegf.readers.cells import Row, plain_name
from mpinegf.readers.delimited import ROW_LABELS, NumberTable, read_numbers
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import Lines, read_lines
from mpinegf.readers.rows import first_of
from mpinegf.readers.xyz import is_xyz, read_atoms
from mpinegf.values import folded, is_list, list_of, real, shown

Position = tuple[float, ...]

_AXES = ("x", "y", "z")
_SITE = ("site", "i", "index", "n")
_OTHER_SITE = re.compile(r"(site|node|atom|vertex)(id|index|number|no\.?)?")
_AXIS = re.compile(r"(?:pos(?:ition)?|coord(?:inate)?|r)?([xyz]).*")
_COLUMNS = "the columns are x, y and z, as many as the cluster has directions"


def read_positions(
    path: Path, elements: Sequence[str] | None, doubts: Doubts
) -> tuple[tuple[Position, ...], tuple[Position, ...] | None]:
    """Return the positions in a file, and its periodic vectors; None if it is no xyz file."""
    lines = read_lines(path, "positions")
    with doubts.about(path):
        if not is_xyz(path, lines):
            return _from_table(lines, doubts), None
        atoms = read_atoms(lines, doubts)
        return atoms.chosen(elements, doubts), atoms.cell


def positions_from_list(rows: Any) -> tuple[Position, ...]:
    """Read one to three coordinates for each site."""
    if not is_list(rows):
        raise ValueError(f"must be a file name or a list of [x, y], not {shown(rows)}")
    positions = list_of(list_of(real, 3))(rows)
    if len(set(map(len, positions))) != 1 or not positions[0]:
        raise ValueError("must give every site the same number of coordinates, one to three")
    return positions


def _from_table(lines: Lines, doubts: Doubts) -> tuple[Position, ...]:
    """Read a row for each site: in order, or numbered in a column that is headed `site`."""
    table = read_numbers(lines, frozenset(_AXES + _SITE), _is_count, doubts)
    if len(table.rows) > limits.SITES:
        raise ValueError(f"more than {limits.SITES} rows, which is the limit on sites")
    site, axes = _by_name(table, doubts) if table.header else _by_numbers(table, doubts)
    places = table.rows[:, axes]
    usable = (np.abs(places) <= limits.MAGNITUDE) & np.isreal(places)
    if (row := first_of(~usable.all(axis=1))) is not None:
        try:
            real(places[row][~usable[row]][0])
        except ValueError as error:
            raise ValueError(f"line {table.lines[row]}: a coordinate {error}") from None
    if site is not None:
        order = np.argsort(table.rows[:, site])
        if not np.array_equal(table.rows[order, site], np.arange(len(order))):
            raise ValueError(f"the site column must hold each of 0 to {len(order) - 1} once")
        places = places[order]
    return as_positions(places.real + 0.0)


def as_positions(places: np.ndarray) -> tuple[Position, ...]:
    """Return the rows of an array as a job holds them."""
    return tuple(zip(*places.T.tolist(), strict=True))


def _is_count(first: Row, rest: np.ndarray) -> bool:
    return first in ((len(rest),), (len(rest), len(rest[0])))


def _by_name(table: NumberTable, doubts: Doubts) -> tuple[int | None, list[int]]:
    """Return the column of the site numbers, if there is one, and those of the coordinates."""
    names = dict(enumerate(map(plain_name, table.header)))
    header = shown(", ".join(table.header))
    is_indexed = table.may_be_indexed()
    sites = [column for column, name in names.items() if name in _SITE]
    if not sites and is_indexed and _OTHER_SITE.fullmatch(names[0]):
        sites = [0]
    site = max(sites, key=lambda column: names[column] != "index", default=None)
    if site != 0 and len(names) > 1 and is_indexed and ROW_LABELS.fullmatch(names[0]):
        del names[0]
        if site is None and not table.is_numbered():
            doubts.warnings.append(
                "the first column was skipped, and the rows were taken in their order; call it "
                "site if it numbers the sites, or else remark"
            )
    columns = [column for column in names if column != site]
    axes = {match[1]: column for column in columns if (match := _AXIS.fullmatch(names[column]))}
    is_foreign = set(_AXES).isdisjoint(map(folded, table.header))
    if len(axes) == len(columns) > 0 and (not is_foreign or set(axes) == set(_AXES[: len(axes)])):
        columns = [axes[axis] for axis in sorted(axes)]
    elif is_foreign and len(columns) == len(table.header):
        site, columns = _by_numbers(table, doubts)
    elif not is_foreign or not 1 <= len(columns) <= 3:
        raise ValueError(f"the header {header} is unclear; {_COLUMNS}")
    if set(axes) != set(_AXES[: len(columns)]) and len(table.header) > 1:
        read = (f"{shown(table.header[c])} as {a}" for c, a in zip(columns, _AXES, strict=False))
        doubts.warnings.append(
            f"the header {header} is not known, and was read with {', '.join(read)}; if that is "
            "right, name the columns so"
        )
    return site, columns


def _by_numbers(table: NumberTable, doubts: Doubts) -> tuple[int | None, list[int]]:
    """Do as `_by_name`, for columns without names."""
    top, rest = tuple(table.rows[0].tolist()), table.rows[1:]
    counted = table.is_numbered()
    if len(top) == 4 and counted:
        return 0, [1, 2, 3]
    if len(top) > 3:
        raise ValueError(f"line {table.lines[0]} has {len(top)} columns; {_COLUMNS}")
    if np.any(rest[:, 1:] != top[1:]) and table.may_be_indexed():
        doubt = "it may be x, or number the sites; add a header such as x,y or site,x,y"
        if counted:
            raise ValueError(f"the first column is ambiguous: {doubt}")
        doubts.warnings.append(f"the first column was read as x, but {doubt}")
    if len(rest) and _is_count(top, rest):
        doubts.warnings.append(
            f"line {table.lines[0]} was read as a position, but may be the number of sites; "
            "remove it if so, or else add a header such as x,y"
        )
    return None, list(range(len(top)))

"""Where the sites of a cluster are, from a file or a list."""

from pathlib import Path
from typing import Any

from mpinegf.job import limits
from mpinegf.job.delimited import NumberTable, read_numbers
from mpinegf.job.values import folded, is_list, list_of, real, shown

Position = tuple[float, ...]

_AXES = ("x", "y", "z")
_SITE = ("site", "i", "index", "n")
_COLUMNS = "the columns are x, y and z, as many as the cluster has directions"


def positions_from_list(rows: Any) -> tuple[Position, ...]:
    """Read one to three coordinates for each site."""
    if not is_list(rows):
        raise ValueError(f"must be a file name or a list of [x, y], not {shown(rows)}")
    positions = list_of(list_of(real, 3))(rows)
    if len(set(map(len, positions))) != 1 or not positions[0]:
        raise ValueError("must give every site the same number of coordinates, one to three")
    return positions


def positions_from_file(path: Path) -> tuple[Position, ...]:
    """Read a row for each site: in order, or numbered in a column that is headed `site`."""
    table = read_numbers(path, frozenset(_AXES + _SITE))
    try:
        if len(table.rows) > limits.SITES:
            raise ValueError(f"more than {limits.SITES} rows, which is the limit on sites")
        site, axes = _columns(table)
        positions = [_position(*each, axes) for each in zip(table.lines, table.rows, strict=True)]
        if site is None:
            return tuple(positions)
        by_site = {row[site]: place for row, place in zip(table.rows, positions, strict=True)}
        if set(by_site) != set(range(len(positions))):
            raise ValueError(f"the site column must hold each of 0 to {len(positions) - 1} once")
        return tuple(by_site[number] for number in range(len(positions)))
    except ValueError as error:
        raise ValueError(f"{path}, {error}") from None


def _position(line: int, row: tuple[complex, ...], axes: list[int]) -> Position:
    try:
        return tuple(real(row[axis]) for axis in axes)
    except ValueError as error:
        raise ValueError(f"line {line}: a coordinate {error}") from None


def _columns(table: NumberTable) -> tuple[int | None, list[int]]:
    """Return the column of the site numbers, if there is one, and those of the coordinates."""
    columns = len(table.rows[0])
    if table.header is not None:
        names = [folded(name) for name in table.header]
        site = next((column for column, name in enumerate(names) if name in _SITE), None)
        axes = [column for column in range(columns) if column != site]
        axes.sort(key=lambda column: names[column])
        if not axes or [names[column][:1] for column in axes] != list(_AXES[: len(axes)]):
            raise ValueError(f"the header {shown(', '.join(table.header))} is unclear; {_COLUMNS}")
        return site, axes
    counted = table.is_numbered()
    if columns == 4 and counted:
        return 0, [1, 2, 3]
    if columns > 3:
        raise ValueError(f"line {table.lines[0]} has {columns} columns; {_COLUMNS}")
    if counted and len({row[1:] for row in table.rows}) > 1:
        raise ValueError(
            "the first column is ambiguous: it may be x, or number the sites; "
            "add a header such as x,y or site,x,y"
        )
    return None, list(range(columns))

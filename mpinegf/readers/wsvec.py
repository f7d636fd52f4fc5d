"""The file seedname_wsvec.dat of Wannier90.

A mesh of k points fixes the R of an element only up to a vector T of the mesh's supercell. For
each element, this file lists the T that bring its two orbitals closest. The element is shared
equally between those R + T.
"""

import re
from pathlib import Path

import numpy as np

from mpinegf import limits
from mpinegf.model.crystal import Crystal
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import Lines, read_lines
from mpinegf.readers.rows import Rows, first_of, first_repeat, real_rows

#: What the first line says if there are no shifts, or if the model holds them already.
_NOTHING_TO_DO = re.compile(r"(?i)use_ws_distance\s*=\s*\.?f|write_ndegen_applied\s*=\s*\.?t")


def shift_lines(path: Path) -> Lines:
    """Return the lines of a file, or refuse one that is beyond a limit."""
    return read_lines(path, most=limits.SHIFT_LINES)


def shifted(crystal: Crystal, path: Path, doubts: Doubts) -> Crystal:
    """Return a crystal with the shifts of a file applied."""
    lines = shift_lines(path)
    if _NOTHING_TO_DO.search(lines[0]):
        return crystal
    rows_start = 1 if re.search("[A-Za-z]", lines[0]) else 0
    with doubts.about(path):
        try:
            rows = real_rows(lines, rows_start, "#!")
            del lines
            moved = _applied(crystal, rows)
        except ValueError as error:
            raise ValueError(
                f"{error}; use the file that Wannier90 wrote with this model, or move it away to "
                "do without its shifts"
            ) from None
        doubts.notes.append("its shifts were applied, as Wannier90 does for its bands")
    return moved


def whole_vectors(vectors: np.ndarray, lines: np.ndarray) -> np.ndarray:
    """Check the vectors on some lines, shape (rows, 3), which count unit cells."""
    if (row := first_of((vectors != np.floor(vectors)).any(axis=1))) is not None:
        raise ValueError(f"line {lines[row]} must begin with three whole numbers")
    return vectors.astype(int)


def element_keys(orbitals: int, *lists: tuple[np.ndarray, np.ndarray]) -> list[np.ndarray]:
    """Number the elements in some lists of R and of (m, n) alike, in the order of (R, m, n)."""
    # Most elements have the R of the one before, so only the first of each run is sorted.
    opens = [np.diff(each, axis=0, prepend=each[:1] + 1).any(axis=1) for each, _ in lists]
    runs = [offsets[chosen] for (offsets, _), chosen in zip(lists, opens, strict=True)]
    ranks = np.unique(np.concatenate(runs), axis=0, return_inverse=True)[1].ravel()
    parts = np.split(ranks, np.cumsum([len(each) for each in runs[:-1]]))
    return [
        (part[chosen.cumsum() - 1] * orbitals + pairs[:, 0]) * orbitals + pairs[:, 1]
        for part, chosen, (_, pairs) in zip(parts, opens, lists, strict=True)
    ]


def _applied(crystal: Crystal, rows: Rows) -> Crystal:
    orbitals, counts = len(crystal.energies), _shift_counts(rows)
    heads, moves = rows.where(rows.widths == 5), rows.where(rows.widths == 3)
    table = heads.values.reshape(-1, 5)
    pairs = heads.indices(table[:, 3:], orbitals, "an orbital")
    keys, wanted = element_keys(
        orbitals,
        (whole_vectors(table[:, :3], heads.lines), pairs),
        (crystal.offsets, crystal.orbitals),
    )
    if repeat := first_repeat(keys):
        later, earlier = heads.lines[list(repeat)]
        raise ValueError(f"line {later} repeats the element of line {earlier}")
    if (lacking := first_of(~np.isin(wanted, keys))) is not None:
        raise ValueError(
            f"there are no shifts for R = {crystal.offsets[lacking].tolist()} and the orbitals "
            f"{(crystal.orbitals[lacking] + 1).tolist()}"
        )
    order = np.argsort(keys)
    blocks = order[np.searchsorted(keys, wanted, sorter=order)]
    shares = counts[blocks]
    owners = np.arange(len(blocks)).repeat(shares)
    places = np.arange(len(owners)) + (counts.cumsum()[blocks] - shares.cumsum())[owners]
    shifts = whole_vectors(moves.values.reshape(-1, 3)[places], moves.lines[places])
    return Crystal(
        crystal.energies,
        crystal.offsets[owners] + shifts,
        crystal.orbitals[owners],
        (crystal.elements / shares)[owners],
    )


def _shift_counts(rows: Rows) -> np.ndarray:
    """Check that each element is followed by a count and as many shifts, and return the counts."""
    opens = np.flatnonzero(rows.widths == 5)
    expected = np.full(len(rows) + 1, 3, np.int8)
    expected[opens + 1], expected[opens], expected[0] = 1, 5, 5
    if (row := first_of(rows.widths != expected[:-1])) is not None:
        raise ValueError(f"line {rows.lines[row]} must hold {expected[row]} whole number(s)")
    counts = np.diff(opens, append=len(rows)) - 2
    announced = np.zeros(len(opens))
    announced[counts >= 0] = rows.where(rows.widths == 1).values
    if (block := first_of((counts != announced) | (counts < 1))) is not None:
        raise ValueError(
            f"the element on line {rows.lines[opens[block]]} is not followed by a count and by "
            "as many shifts"
        )
    return counts

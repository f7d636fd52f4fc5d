"""The file seedname_hr.dat of Wannier90."""

from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from mpinegf import limits
from mpinegf.limits import DENSE_SITES
from mpinegf.model.crystal import Crystal
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import counted, read_lines, real_numbers

#: R1, R2, R3, m and n.
_Element = tuple[int, ...]
_Row = tuple[int, list[float]]

#: Wannier90 writes six decimals, so an element and its partner may differ by this much.
_ROUNDING = 1.5e-6


def read_crystal(path: Path, doubts: Doubts) -> Crystal:
    """Read a comment, the numbers of orbitals and of vectors R, their degeneracies, and h."""
    lines = read_lines(path, "wannier90")
    with doubts.about(path):
        _check_shifts(path, doubts)
        rows = _rows(lines)
        if len(rows) < 4 or len(rows[0][1]) != 1 or len(rows[1][1]) != 1:
            raise ValueError(
                "this is no _hr.dat file, which has the number of orbitals on line 2 and that of "
                "the vectors R on line 3"
            )
        orbitals = counted(rows[0][1][0], DENSE_SITES, "the orbital count", rows[0][0])
        vectors = counted(rows[1][1][0], limits.TABLE_LINES, "the vector count", rows[1][0])
        degeneracies: list[int] = []
        rest = iter(rows[2:])
        for line, row in rest:
            if len(degeneracies) + len(row) > vectors or min(row) < 1:
                raise ValueError(f"line {line} must complete the list of {vectors} degeneracies")
            degeneracies += [counted(each, limits.SITES, "a degeneracy", line) for each in row]
            if len(degeneracies) == vectors:
                break
        return _crystal(orbitals, _elements(list(rest), orbitals, degeneracies))


def _rows(lines: Sequence[str]) -> list[_Row]:
    """Return the numbers on each line below the comment, which may be missing."""
    rows = [(n, words) for n, line in enumerate(lines, 1) if (words := line.split("#")[0].split())]
    counts = [len(words) == 1 and words[0].isdecimal() for _, words in rows[: limits.TITLE_LINES]]
    start = counts.index(True) if True in counts else len(rows)
    return [(line, real_numbers(words, line)) for line, words in rows[start:]]


def _elements(
    rows: list[_Row], orbitals: int, degeneracies: list[int]
) -> dict[_Element, tuple[int, complex]]:
    """Return the line and the value of each element, divided by the degeneracy of its R."""
    if len(rows) != (expected := orbitals**2 * len(degeneracies)):
        raise ValueError(
            f"{orbitals} orbital(s) and {len(degeneracies)} vector(s) R need {expected} lines of "
            f"elements, but there are {len(rows)}; is the file complete?"
        )
    order: dict[_Element, int] = {}
    elements: dict[_Element, tuple[int, complex]] = {}
    for line, row in rows:
        if len(row) != 7 or not all(number.is_integer() for number in row[:3]):
            raise ValueError(f"line {line} must hold five whole numbers, Re h and Im h")
        vector = tuple(map(int, row[:3]))
        if order.setdefault(vector, len(order)) == len(degeneracies):
            raise ValueError(f"line {line} has a vector R beyond the {len(degeneracies)} announced")
        key = (*vector, *(counted(each, orbitals, "an orbital", line) - 1 for each in row[3:5]))
        if key in elements:
            raise ValueError(f"line {line} repeats the element of line {elements[key][0]}")
        elements[key] = line, complex(*row[5:]) / degeneracies[order[vector]]
    return elements


def _crystal(orbitals: int, elements: dict[_Element, tuple[int, complex]]) -> Crystal:
    """Check that h is Hermitian, and keep one of each element and its conjugate."""
    largest = max(abs(value) for _, value in elements.values())
    tolerance = np.clip(_ROUNDING, 1e-6 * largest, 1e-3 * largest)
    energies, keys, values = np.zeros(orbitals), [], []
    for key, (line, value) in elements.items():
        x, y, z, m, n = key
        other, partner = elements.get(mirror := (-x, -y, -z, n, m), (None, 0j))
        if abs(value - partner.conjugate()) > tolerance:
            where = f"line {other}" if other else "a line for -R, which is missing"
            raise ValueError(
                f"line {line}: h is not Hermitian; divided by its degeneracy, this element must "
                f"be the complex conjugate of {where}"
            )
        if key == mirror:
            energies[m] = value.real
        elif key > mirror and (mean := (value + partner.conjugate()) / 2):
            keys.append(key)
            values.append(mean)
    table = np.array(keys, int).reshape(-1, 5)
    return Crystal(energies, table[:, :3], table[:, 3:], np.array(values, complex))


def _check_shifts(path: Path, doubts: Doubts) -> None:
    """Warn if Wannier90 itself would move the elements to other R before using them."""
    shifts = path.with_name(path.name.removesuffix("_hr.dat") + "_wsvec.dat")
    with suppress(OSError), shifts.open("rb") as file:
        if b"use_ws_distance=.true." in file.readline(200):
            doubts.warnings.append(
                f"the shifts in {shifts.name} were not applied, so away from the k points of the "
                "Wannier90 run the bands differ from those that it draws"
            )

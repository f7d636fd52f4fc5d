"""A model of Wannier90: seedname_hr.dat or seedname_tb.dat, and the files beside it."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpinegf import limits
from mpinegf.model.crystal import Crystal
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import Lines, counted, is_lone_count, read_lines, real_numbers
from mpinegf.readers.rows import Rows, first_of, first_repeat, real_rows
from mpinegf.readers.text import read_text
from mpinegf.readers.wsvec import element_keys, shift_lines, shifted, whole_vectors

#: Wannier90 writes six decimals, so an element and its partner may differ by this much.
_ROUNDING = 1.5e-6
_SPINORS = re.compile(r"(?im)^[ \t]*spinors[ \t=:]+\.?t")


class Model(NamedTuple):
    """The crystal in a file, and what a _tb.dat file adds.

    Attributes
    ----------
    centres : (orbitals, 3) float, or None
    cell : (3, 3) float, or None
        The vectors of the unit cell, as rows.
    """

    crystal: Crystal
    centres: np.ndarray | None = None
    cell: np.ndarray | None = None


def files_beside(path: Path) -> dict[str, Path]:
    """Return those files that exist and are read with a model, by the ending of their name."""
    seedname = re.sub(r"(?i)_(hr|tb)\.dat$", "", path.name)
    files = {ending: path.parent / (seedname + ending) for ending in ("_wsvec.dat", ".win")}
    return {ending: file for ending, file in files.items() if os.path.isfile(file)}  # noqa: PTH113 (it never raises)


def read_model(path: Path, doubts: Doubts) -> Model:
    """Read a model, with its elements moved as the seedname_wsvec.dat beside it says."""
    # All files are held to their limits before any is parsed, but two are never kept at once.
    beside = files_beside(path)
    if "_wsvec.dat" in beside:
        shift_lines(beside["_wsvec.dat"])
    if ".win" in beside and _SPINORS.search(read_text(beside[".win"], limits.TABLE_BYTES)):
        doubts.warnings.append(
            f"{beside['.win'].name} sets spinors, so each orbital is one spin component, but each "
            "was made a site with two spins: every state is doubled, and U acts within one "
            "component; use a model without spinors"
        )
    model = _unshifted(path, doubts)
    if "_wsvec.dat" in beside:
        return model._replace(crystal=shifted(model.crystal, beside["_wsvec.dat"], doubts))
    return model


def _unshifted(path: Path, doubts: Doubts) -> Model:
    lines = read_lines(path, "wannier90")
    with doubts.about(path):
        above, orbitals, vectors, start = _heading(lines)
        rows = real_rows(lines, start, "#!")
        del lines
        degeneracies, rows = _degeneracies(rows, vectors)
        if not len(rows) or rows.widths[0] != 3:
            _check_length(rows, orbitals, vectors, vectors * orbitals**2)
            table = rows.table(7, "five whole numbers, Re h and Im h")
            offsets = whole_vectors(table[:, :3], rows.lines)
            return Model(_crystal(offsets, table[:, 3:], rows, orbitals, degeneracies))
        return _from_blocks(above, rows, orbitals, degeneracies)


def _heading(lines: Lines) -> tuple[list[tuple[int, list[str]]], int, int, int]:
    """Return the words above the counts, the counts of orbitals and of R, and their last line."""
    contents = (re.split("[#!]", line)[0].split() for line in lines.head())
    head = [(number, words) for number, words in enumerate(contents, 1) if words]
    # The comment may begin with a number, but it may also be missing.
    counts = [is_lone_count(words) and (number > 1 or len(words) == 1) for number, words in head]
    start = next((n for n in range(len(head)) if counts[n : n + 2] == [True, True]), None)
    if start is None:
        raise ValueError(
            "this is no _hr.dat file, which has the number of orbitals on line 2 and that of the "
            "vectors R on line 3, and no _tb.dat file, which has them on lines 5 and 6"
        )
    (first, orbitals), (second, vectors) = (
        (number, float(words[0].rstrip(","))) for number, words in head[start : start + 2]
    )
    return (
        head[:start],
        counted(orbitals, limits.DENSE_SITES, "the orbital count", first),
        counted(vectors, limits.TABLE_LINES, "the vector count", second),
        second,
    )


def _degeneracies(rows: Rows, vectors: int) -> tuple[np.ndarray, Rows]:
    """Return the degeneracy of each R, and the rows that follow."""
    stop = int(np.searchsorted(rows.widths[:vectors].cumsum(), vectors)) + 1
    listing = rows.between(0, stop)
    lines, values = listing.lines.repeat(listing.widths), listing.values
    if len(values) < vectors:
        raise ValueError(f"the list of {vectors} degeneracies breaks off; is the file complete?")
    if (wrong := first_of((values < 1) | (np.arange(len(values)) >= vectors))) is not None:
        raise ValueError(f"line {lines[wrong]} must complete the list of {vectors} degeneracies")
    degeneracies = replace(listing, lines=lines).indices(
        values[:, None], limits.SITES, "a degeneracy"
    )
    return degeneracies[:, 0] + 1, rows.between(stop)


def _check_length(rows: Rows, orbitals: int, vectors: int, expected: int) -> None:
    if len(rows) != expected:
        remedy = (
            "is the file complete?"
            if len(rows) < expected
            else f"correct these counts, or remove what follows from line {rows.lines[expected]} on"
        )
        raise ValueError(
            f"{orbitals} orbital(s) and {vectors} vector(s) R need {expected} lines of elements, "
            f"but there are {len(rows)}; {remedy}"
        )


def _from_blocks(
    above: list[tuple[int, list[str]]], rows: Rows, orbitals: int, degeneracies: np.ndarray
) -> Model:
    """Read a _tb.dat file: a block of h below each R, and then one of r below each."""
    vectors = len(degeneracies)
    length = vectors * (1 + orbitals**2)
    _check_length(rows, orbitals, vectors, length if len(rows) <= length else 2 * length)
    offsets, elements = _blocks(rows.between(0, length), orbitals)
    table = elements.table(4, "two orbitals, Re h and Im h")
    crystal = _crystal(offsets, table, elements, orbitals, degeneracies)
    if len(rows) == length or [len(words) for _, words in above[-3:]] != [3, 3, 3]:
        return Model(crystal)
    cell = np.array([real_numbers(words, number) for number, words in above[-3:]])
    offsets, elements = _blocks(rows.between(length), orbitals)
    table = elements.table(8, "two orbitals, and both parts of x, y and z")
    m, n = elements.indices(table[:, :2], orbitals, "an orbital").T
    own = (m == n) & ~offsets.any(axis=1)
    if sorted(m[own]) != list(range(orbitals)) or np.linalg.matrix_rank(cell) < 3:
        return Model(crystal)
    return Model(crystal, table[own, 2::2][np.argsort(m[own])] + 0.0, cell)


def _blocks(rows: Rows, orbitals: int) -> tuple[np.ndarray, Rows]:
    """Return the R of each element, and the rows of the elements."""
    opens = np.arange(len(rows)) % (1 + orbitals**2) == 0
    heads = rows.where(opens)
    offsets = whole_vectors(heads.table(3, "a vector R"), heads.lines)
    return offsets.repeat(orbitals**2, axis=0), rows.where(~opens)


def _crystal(
    offsets: np.ndarray, table: np.ndarray, rows: Rows, orbitals: int, degeneracies: np.ndarray
) -> Crystal:
    """Check that h is Hermitian, and keep one of each element and its conjugate.

    Each row of the `table` holds m, n, Re h and Im h. `offsets` holds its R.
    """
    lines, pairs = rows.lines, rows.indices(table[:, :2], orbitals, "an orbital")
    keys, mirrors = element_keys(orbitals, (offsets, pairs), (-offsets, pairs[:, ::-1]))
    firsts = np.sort(np.unique(keys // orbitals**2, return_index=True)[1])
    if len(firsts) > len(degeneracies):
        raise ValueError(
            f"line {lines[firsts[len(degeneracies)]]} has a vector R beyond the "
            f"{len(degeneracies)} announced"
        )
    if repeat := first_repeat(keys):
        raise ValueError(f"line {lines[repeat[0]]} repeats the element of line {lines[repeat[1]]}")
    divisors = np.ones(keys.max() // orbitals**2 + 1)
    divisors[keys[firsts] // orbitals**2] = degeneracies
    values = (table[:, 2:] / divisors[keys // orbitals**2, None] + 0.0).view(complex)[:, 0]
    row_of = np.full(max(keys.max(), mirrors.max()) + 1, -1, np.int32)
    row_of[keys] = np.arange(len(keys))
    others = row_of[mirrors]
    partners = np.where(others < 0, 0, values[others].conj())
    largest = np.abs(values).max()
    tolerance = np.clip(_ROUNDING, 1e-6 * largest, 1e-3 * largest)
    if (row := first_of(np.abs(values - partners) > tolerance)) is not None:
        where = (
            "a line for -R, which is missing" if others[row] < 0 else f"line {lines[others[row]]}"
        )
        raise ValueError(
            f"line {lines[row]}: h is not Hermitian; divided by its degeneracy, this element must "
            f"be the complex conjugate of {where}"
        )
    energies, means = np.zeros(orbitals), (values + partners) / 2
    energies[pairs[keys == mirrors, 0]] = values[keys == mirrors].real
    kept = (keys > mirrors) & (means != 0)
    return Crystal(energies, offsets[kept], pairs[kept].astype(int), means[kept])

"""Atoms in the xyz format: their number, a comment, and a line for each."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice
from pathlib import Path

from mpinegf import limits
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.extxyz import Vectors, stated_cell, stated_columns
from mpinegf.readers.lines import Lines, counted, home_of, is_atom, parse_number, real_numbers
from mpinegf.values import listed, shown

#: The number and the content of a line.
_Row = tuple[int, str]

#: The chemical symbols, by atomic number from 1.
_SYMBOLS = re.findall(
    "[A-Z][a-z]?",
    "HHeLiBeBCNOFNeNaMgAlSiPSClArKCaScTiVCrMnFeCoNiCuZnGaGeAsSeBrKrRbSrYZrNbMoTcRuRhPdAgCdInSnSb"
    "TeIXeCsBaLaCePrNdPmSmEuGdTbDyHoErTmYbLuHfTaWReOsIrPtAuHgTlPbBiPoAtRnFrRaAcThPaUNpPuAmCmBkCfEs",
)


@dataclass(frozen=True)
class Atoms:
    """The label and the position of each atom, and the periodic vectors that the file states."""

    labels: list[str]
    positions: Vectors
    cell: Vectors

    def chosen(self, elements: Sequence[str] | None, doubts: Doubts) -> Vectors:
        """Return the positions of the atoms of some elements, or of all."""
        labels = dict.fromkeys(self.labels)
        present = list(dict.fromkeys(map(_element, labels)))
        holds = listed(map(shown, present[:10]), "and")
        if elements is None:
            if len(present) > 1:
                doubts.warnings.append(
                    f"the atoms are {holds}, and each was made a site; choose those that are "
                    "meant with lattice.elements"
                )
            return self.positions
        wanted = set(map(_kind, elements))
        if absent := sorted(wanted - {*present, *map(_kind, labels)}):
            message = f"no atom is {listed(map(shown, absent))}; the atoms are {holds}"
            if len(absent) == len(wanted):
                raise ValueError(f"{message}; correct lattice.elements")
            doubts.warnings.append(message)
        taken = {label for label in labels if _element(label) in wanted or _kind(label) in wanted}
        if unclear := [each for each in labels if each not in taken and _may_be(each, wanted)]:
            doubts.warnings.append(
                f"the atoms labelled {listed(map(shown, unclear[:10]), 'and')} were left out, "
                "although these labels are no plain symbols of other elements; add them to "
                "lattice.elements if they are sites, or else write their symbols"
            )
        atoms = zip(self.labels, self.positions, strict=True)
        return tuple(position for label, position in atoms if label in taken)


def is_xyz(path: Path, lines: Lines) -> bool:
    """Tell a file of atoms from a plain table, which may also be called .xyz."""
    head = [words for line in lines.head() if (words := _content(line).split())]
    if path.suffix.lower() in (".xyz", ".extxyz") and head:
        has_count = head[0][0].isdecimal() and not "".join(head[0][1:2])[:1].isdecimal()
        if all(map(is_atom, head)) or (has_count and max(map(len, head)) > 3):
            return True
    return home_of(lines) == "positions"


def read_atoms(lines: Lines, doubts: Doubts) -> Atoms:
    """Read the lines of a file that holds one structure."""
    rows, comment, line = _atom_rows(lines)
    species, x = stated_columns(comment) or (0, _column_of_x(rows, doubts))
    labels, positions, width = [], [], len(rows[0][1].split())
    for number, content in rows:
        if len(words := content.split()) < max(species + 1, x + 3) or len(words) != width:
            raise ValueError(
                f"line {number} has {len(words)} column(s); each atom needs its element, x, y "
                f"and z, in the same columns as on line {rows[0][0]}"
            )
        labels.append(words[species])
        positions.append(tuple(real_numbers(words[x : x + 3], number)))
    return Atoms(labels, tuple(positions), stated_cell(comment, line))


def _content(line: str) -> str:
    return line.partition("#")[0].partition("!")[0].strip()


def _atom_rows(lines: Lines) -> tuple[list[_Row], str, int]:
    """Return the rows of the atoms, the comment and the number of its line."""
    filled = (row for row in enumerate(map(_content, lines), 1) if row[1])
    first, content = next(filled, (1, "0"))
    if is_atom(words := content.split()):
        rows = [(first, content), *islice(filled, limits.SITES)]
        if len(rows) > limits.SITES:
            raise ValueError(f"more than {limits.SITES} atoms, which is the limit on sites")
        return rows, "", first
    atoms = counted(real_numbers(words[:1], first)[0], limits.SITES, "the atom count", first)
    comment = lines[first] if first < len(lines) else ""
    below = (row for row in filled if row[0] > first + 1)
    rows = list(islice(below, atoms + 1))
    if len(rows) > atoms and rows[atoms][1].isdecimal():
        raise ValueError(
            f"line {rows[atoms][0]} starts a second structure; keep only the one that is meant"
        )
    if (found := len(rows) + sum(1 for _ in below)) != atoms:
        lacks_comment = found == atoms - 1 and is_atom(comment.split())
        remedy = "add the comment line below it" if lacks_comment else "correct it, or the atoms"
        raise ValueError(
            f"line {first} announces {atoms} atoms, but {found} line(s) follow the comment "
            f"line; {remedy}"
        )
    return rows, comment, first + 1


def _column_of_x(rows: list[_Row], doubts: Doubts) -> int:
    """Find x without Properties. GAMESS puts the nuclear charge before it, and Gaussian a flag."""
    if (width := len(rows[0][1].split())) < 5:
        return 1
    charges = flags = whole = constant = True
    first = parse_number(rows[0][1].split()[1])
    for _, content in rows:
        label, second, *rest = content.split() + 4 * [""]
        charges &= (number := parse_number(second)) == _atomic_number(label) and number is not None
        whole &= second.lstrip("-").isdecimal() and all("." in word for word in rest[:3])
        flags &= whole and number in (-1, 0, 1)
        constant &= number == first and width == 5
        if not (charges or whole or constant):
            return 1
    properties = "say which columns are meant in the comment line, as Properties=species:S:1:"
    if charges or flags:
        doubts.warnings.append(
            f"the second column was skipped, as it seems to hold "
            f"{'atomic numbers' if charges else 'flags'}, and the next three were read as x, y "
            f"and z; remove it, or {properties}other:R:1:pos:R:3"
        )
        return 2
    doubts.warnings.append(
        f"of its {width} columns the second was read as x, but it holds "
        f"{'one value' if constant else 'whole numbers'} only, and may be something else; remove "
        f"it if so, or else {properties}pos:R:3"
    )
    return 1


@lru_cache(maxsize=2**10)
def _element(label: str) -> str:
    """Return the element of a label such as C, c, C12, C.ar or 6."""
    if re.fullmatch(r"[1-9]\d?(\.0*)?", label):
        return _SYMBOLS[int(float(label)) - 1]
    return re.sub(r"(?<=[A-Za-z])[^A-Za-z].*", "", label).capitalize()


def _kind(label: str) -> str:
    """Return the element, but keep a type such as C.ar, by which atoms may be chosen as well."""
    if re.match(r"[A-Za-z]+[^A-Za-z\d_(]", label):
        return re.sub(r"(?<=[A-Za-z])[\d_(].*", "", label).capitalize()
    return _element(label)


def _atomic_number(label: str) -> int | None:
    """Return the charge of an atom, which GAMESS lets be called CARBON, if that can be told."""
    symbol = _element(label)
    known = [each for each in (symbol, symbol[:1], symbol[:2]) if each in _SYMBOLS]
    return _SYMBOLS.index(known[0]) + 1 if known else None


def _may_be(label: str, wanted: set[str]) -> bool:
    """Whether a label is no element, or one like CA, which is also a carbon atom of a protein."""
    symbol = _element(label)
    is_capitals = len(symbol) == 2 and label[:2].isalpha() and label[:2].isupper()
    return symbol not in _SYMBOLS or (is_capitals and symbol[0] in wanted)

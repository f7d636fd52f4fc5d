"""Atoms in the xyz format: their number, a comment, and a line for each. Also extended xyz."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mpinegf import limits
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import counted, home_of, is_atom, real_numbers
from mpinegf.values import listed, shown

Vectors = tuple[tuple[float, ...], ...]

#: The chemical symbols up to radon, by atomic number from 1.
_SYMBOLS = re.findall(
    "[A-Z][a-z]?",
    "HHeLiBeBCNOFNeNaMgAlSiPSClArKCaScTiVCrMnFeCoNiCuZnGaGeAsSeBrKrRbSrYZrNbMoTcRuRhPdAgCdInSnSb"
    "TeIXeCsBaLaCePrNdPmSmEuGdTbDyHoErTmYbLuHfTaWReOsIrPtAuHgTlPbBiPoAtRn",
)


@dataclass(frozen=True)
class Atoms:
    """The element and the position of each atom, and the periodic vectors that the file states."""

    elements: list[str]
    positions: Vectors
    cell: Vectors

    def chosen(self, elements: Sequence[str] | None, doubts: Doubts) -> Vectors:
        """Return the positions of the atoms of some elements, or of all."""
        present = list(dict.fromkeys(self.elements))
        holds = listed(map(shown, present[:10]), "and")
        if elements is None:
            if len(present) > 1:
                doubts.warnings.append(
                    f"the atoms are {holds}, and each was made a site; choose those that are "
                    "meant with lattice.elements"
                )
            return self.positions
        wanted = set(map(_element, elements))
        if absent := sorted(wanted - set(present)):
            message = f"no atom is {listed(map(shown, absent))}; the atoms are {holds}"
            if len(absent) == len(wanted):
                raise ValueError(f"{message}; correct lattice.elements")
            doubts.warnings.append(message)
        atoms = zip(self.elements, self.positions, strict=True)
        return tuple(position for element, position in atoms if element in wanted)


def is_xyz(path: Path, lines: Sequence[str]) -> bool:
    """Tell a file of atoms from a plain table, which may also be called .xyz."""
    head = [words for line in lines[: limits.TITLE_LINES] if (words := _words(line))]
    if path.suffix.lower() in (".xyz", ".extxyz") and head:
        has_count = head[0][0].isdecimal() and not "".join(head[0][1:2])[:1].isdecimal()
        if all(map(is_atom, head)) or (has_count and max(map(len, head)) > 3):
            return True
    return home_of(lines) == "positions"


def read_atoms(lines: Sequence[str]) -> Atoms:
    """Read the lines of a file that holds one structure."""
    rows = [(number, words) for number, line in enumerate(lines, 1) if (words := _words(line))]
    first, words = rows[0]
    comment = ""
    if not is_atom(words):
        atoms = counted(real_numbers(words[:1], first)[0], limits.SITES, "the atom count", first)
        comment = lines[first] if first < len(lines) else ""
        rows = [row for row in rows if row[0] > first + 1]
        _check_count(rows, atoms, first, comment)
    species, x = _columns(comment)
    positions = []
    for number, words in rows:
        if len(words) < max(species + 1, x + 3) or len(words) != len(rows[0][1]):
            raise ValueError(
                f"line {number} has {len(words)} column(s); each atom needs its element, x, y "
                f"and z, in the same columns as on line {rows[0][0]}"
            )
        positions.append(tuple(real_numbers(words[x : x + 3], number)))
    elements = [_element(words[species]) for _, words in rows]
    return Atoms(elements, tuple(positions), _cell(comment, first + 1))


def _words(line: str) -> list[str]:
    return re.split(r"[#!]", line, maxsplit=1)[0].split()


def _check_count(rows: list[tuple[int, list[str]]], atoms: int, line: int, comment: str) -> None:
    if len(rows) > atoms and len(rows[atoms][1]) == 1 and rows[atoms][1][0].isdecimal():
        raise ValueError(
            f"line {rows[atoms][0]} starts a second structure; keep only the one that is meant"
        )
    if len(rows) != atoms:
        lacks_comment = len(rows) == atoms - 1 and is_atom(comment.split())
        remedy = "add the comment line below it" if lacks_comment else "correct it, or the atoms"
        raise ValueError(
            f"line {line} announces {atoms} atoms, but {len(rows)} line(s) follow the comment "
            f"line; {remedy}"
        )


def _element(label: str) -> str:
    """Return the element of a label such as C, c, C12 or 6."""
    if re.fullmatch(r"[1-9]\d?", label) and int(label) <= len(_SYMBOLS):
        return _SYMBOLS[int(label) - 1]
    return re.sub(r"(?<=[A-Za-z])[\d_(].*", "", label).capitalize()


def _setting(comment: str, name: str) -> str:
    """Return the value of name=value in the comment of an extended xyz file."""
    match = re.search(rf"""(?i)(?:^|\s){name}\s*=\s*("[^"]*"|'[^']*'|\[.*?\]+(?!,)|\S+)""", comment)
    return re.sub(r"""["'\[\],]""", " ", match[1]).strip() if match else ""


def _columns(comment: str) -> tuple[int, int]:
    """Return the columns of the element and of x."""
    starts, column = {}, 0
    for name, width in re.findall(r"([^:]+):\w:(\d{1,4})", _setting(comment, "Properties")):
        starts[name.lower()] = column
        column += int(width)
    species = starts.get("species", starts.get("z"))
    if starts and (species is None or "pos" not in starts):
        raise ValueError("the Properties in its comment line must name species and pos")
    return species or 0, starts.get("pos", 1)


def _cell(comment: str, line: int) -> Vectors:
    if len(words := _setting(comment, "Lattice").split()) != 9:
        return ()
    numbers = real_numbers(words, line)
    flags = _setting(comment, "pbc").upper().split() or ["T"] * 3
    vectors = zip((numbers[:3], numbers[3:6], numbers[6:]), flags, strict=False)
    return tuple(tuple(vector) for vector, flag in vectors if flag[0] in "T1" and any(vector))

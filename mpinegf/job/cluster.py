"""From the keys of [lattice] as given to keys that need no file."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from math import prod
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from mpinegf.job.geometry import fitted_flux, pairs_within
from mpinegf.job.supercell import misplaced, repeated, spread
from mpinegf.job.table import Refusal, check_length, check_sites
from mpinegf.readers.bonds import (
    bonds_from_arrays,
    bonds_from_file,
    bonds_from_list,
    bonds_from_matrix,
    doubt_list,
)
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import parse_number, read_lines
from mpinegf.readers.matrix import read_matrix
from mpinegf.readers.positions import Position, positions_from_list, positions_from_table
from mpinegf.readers.wannier90 import read_crystal
from mpinegf.readers.xyz import is_xyz, read_atoms
from mpinegf.values import is_list, list_of, real, shown

FILE_KEYS = ("bonds", "positions", "hopping", "wannier90")
_GRAPH_KEYS = ("bonds", "positions", "sites", "cell", "cutoff")


def named_file(key: str, name: Any, folder: Path) -> Path | None:
    """Return the file that the value of a key names, relative to a folder, or None."""
    if isinstance(name, str):
        is_number = key == "hopping" and parse_number(name) is not None
        # A job written on Windows parts its folders with backslashes.
        return None if is_number else folder / name.replace("\\", "/")
    return folder / name if isinstance(name, PathLike) else None


@dataclass
class Cluster:
    """The keys of `LatticeTable`, which `resolve` brings to one of two forms.

    A rectangle keeps its `shape`. Any other cluster becomes `sites` and `bonds`.
    """

    shape: tuple[int, ...] | None
    periodic: Any
    hopping: Any
    sites: int | None
    potential: tuple[float, ...] | None
    bonds: Any
    positions: Any
    cell: tuple[Position, ...] | None
    flux: float | None
    twist: tuple[float, ...] | None
    elements: tuple[str, ...] | None
    cutoff: float | None
    wannier90: Any

    def resolve(self, folder: Path) -> tuple[dict[str, Any], dict[str, Doubts]]:
        """Return the resolved keys, and the doubts about each key. Files are within `folder`."""
        self._folder, self._doubts = folder, defaultdict[str, Doubts](Doubts)
        try:
            self._resolve()
        except Refusal as refusal:
            # How a file was read may be the true cause.
            warnings = [each for doubts in self._doubts.values() for each in doubts.warnings]
            raise Refusal(refusal.key, ". Note: ".join([str(refusal), *warnings])) from None
        return {key.name: getattr(self, key.name) for key in fields(self)}, dict(self._doubts)

    def _resolve(self) -> None:
        has_bonds = self.bonds is not None
        self._read_hopping()
        self._read_positions()
        if self.wannier90 is not None:
            self._repeat_crystal()
        elif self.shape is not None:
            self._resolve_rectangle(self.shape)
        elif self.cutoff is not None:
            self._bond_neighbours(self.cutoff)
        elif has_bonds:
            self._read_bonds()
        elif self.bonds is None:  # A hopping matrix would have given them.
            raise Refusal(
                "shape", "is missing; give a shape such as [4, 4], bonds, or positions and a cutoff"
            )
        if self.shape is None:
            self._resolve_graph()
        check_length("potential", self.potential, self.sites or prod(self.shape or ()))
        self.potential = self.potential if any(self.potential or ()) else None
        self.twist = self.twist if any(self.twist or ()) else None
        self.flux = self.flux or None
        self.elements = self.cutoff = self.wannier90 = None

    @contextmanager
    def _reading(self, key: str) -> Iterator[Doubts]:
        """Collect the doubts about a key, and name it in a refusal."""
        try:
            yield self._doubts[key]
        except Refusal:
            raise
        except ValueError as error:
            raise Refusal(key, str(error)) from None

    def _file(self, key: str) -> Path | None:
        return named_file(key, getattr(self, key), self._folder)

    def _exclude(self, source: str, *keys: str) -> None:
        for key in keys:
            if getattr(self, key) is not None:
                raise Refusal(key, f"does not go with {source}; remove one")

    def _read_hopping(self) -> None:
        given = self.hopping
        with self._reading("hopping") as doubts:
            if self.shape and is_list(given) and not any(map(is_list, given[:4])):
                self.hopping = list_of(real, 3)(given)
            elif (path := self._file("hopping")) or is_list(given) or hasattr(given, "toarray"):
                self._take_matrix(read_matrix(path, doubts) if path else given)
            elif given is not None:
                self.hopping = real(given)

    def _take_matrix(self, matrix: Any) -> None:
        bonds, diagonal = bonds_from_matrix(matrix)
        if any(each is not None for each in (self.shape, self.bonds, self.cutoff, self.wannier90)):
            raise ValueError(
                "must be a number beside shape, bonds or cutoff; a matrix replaces them"
            )
        self._take(bonds, -diagonal, "the hopping matrix")

    def _take(self, bonds: Any, energies: np.ndarray, source: str) -> None:
        """Take the bonds and the site energies from a source that fixes the number of sites."""
        if self.sites not in (None, len(energies)):
            raise Refusal("sites", f"contradicts {source}, which has {len(energies)}")
        check_length("potential", self.potential, len(energies))
        with self._reading("potential"):
            self.potential = list_of(real)(np.array(self.potential or 0.0) + energies)
        self.bonds, self.sites, self.hopping = bonds, len(energies), None

    def _read_positions(self) -> None:
        elements = self.elements
        with self._reading("positions") as doubts:
            if path := self._file("positions"):
                lines = read_lines(path, "positions")
                with doubts.about(path):
                    if is_xyz(path, lines):
                        atoms = read_atoms(lines)
                        self.positions, elements = atoms.chosen(elements, doubts), None
                        self._doubt_open_cell(path, atoms.cell)
                    else:
                        self.positions = positions_from_table(lines, doubts)
            elif self.positions is not None:
                self.positions = positions_from_list(self.positions)
        if elements is not None:
            raise Refusal(
                "elements", "needs an xyz file as lattice.positions; give one, or remove it"
            )

    def _doubt_open_cell(self, path: Path, stated: tuple[Position, ...]) -> None:
        if stated and self.cell is None:
            self._doubts["cell"].warnings.append(
                f"{path.name} states periodic vectors, which were not used; set cell = "
                f"{[list(vector) for vector in stated]}, or cell = [] for an open cluster"
            )

    def _flags(self, shape: tuple[int, ...]) -> tuple[bool, ...]:
        """Tell of each direction of a shape whether it is periodic."""
        periodic = self.periodic if self.periodic is not None else False
        if isinstance(periodic, bool):
            return (periodic,) * len(shape)
        if len(periodic) != len(shape):
            raise Refusal("periodic", f"needs one flag, or one for each of {len(shape)} directions")
        return periodic

    def _phases(self, periodic: tuple[bool, ...]) -> np.ndarray:
        """Return the twist of each direction, 0 if it is open, and keep those that are not."""
        phases, flags = np.zeros(len(periodic)), np.array(periodic, bool)
        given = np.array(self.twist or ())
        if len(given) == len(flags) and not given[~flags].any():
            phases = given
        elif len(given) == flags.sum():
            phases[flags] = given
        elif given.any():
            raise Refusal(
                "twist",
                f"needs one phase for each of the {flags.sum()} periodic direction(s), but has "
                f"{len(given)}; a shape gets them from periodic, and any other lattice from cell",
            )
        self.twist = tuple(phases[flags].tolist())
        return phases

    def _resolve_rectangle(self, shape: tuple[int, ...]) -> None:
        self._exclude("shape, which fixes the sites and bonds", *_GRAPH_KEYS)
        self.periodic = self._flags(shape)
        if isinstance(self.hopping, tuple) and len(self.hopping) != len(shape):
            raise Refusal("hopping", f"needs one J, or one for each of {len(shape)} directions")
        self.hopping = 1.0 if self.hopping is None else self.hopping
        closed = np.array(self.periodic) & (np.array(shape) > 2)
        if self._phases(self.periodic)[~closed].any():
            raise Refusal(
                "twist", "needs a loop of bonds, which a length below 3 lacks; set its phase to 0"
            )
        if (2, True) in zip(shape, self.periodic, strict=True):
            self._doubts["periodic"].notes.append(
                "a periodic direction of length 2 has one bond, where HPhi and k space count two; "
                "for their results double its J, with one hopping for each direction"
            )
        self._fit_flux(np.diag(np.array(shape, float))[closed])

    def _cell_vectors(self) -> np.ndarray:
        """Return `cell`, checked against the positions; shape (P, dimensions)."""
        dimensions = len(self.positions[0]) if self.positions else 0
        if self.cell and not dimensions:
            raise Refusal("cell", "needs the places of the sites; give lattice.positions")
        if self.cell and len(self.cell[0]) != dimensions:
            raise Refusal("cell", f"each vector needs {dimensions} number(s), as each position has")
        return np.array(self.cell or ()).reshape(len(self.cell or ()), dimensions)

    def _fit_flux(self, cell: np.ndarray) -> None:
        with self._reading("flux"):
            if self.flux and cell.shape[1] < 2:
                raise ValueError(
                    "needs the x and y of each site, from a shape or from positions; for the flux "
                    "through a ring, use lattice.twist"
                )
            if self.flux:
                self.flux = fitted_flux(self.flux, cell)

    def _bond_neighbours(self, cutoff: float) -> None:
        self._exclude("cutoff, which finds the bonds", "bonds")
        with self._reading("cutoff") as doubts:
            if self.positions is None:
                raise ValueError("needs the places of the sites; give lattice.positions")
            pairs = pairs_within(np.array(self.positions), self._cell_vectors(), cutoff, doubts)
        hopping = np.full(len(pairs), 1.0 if self.hopping is None else self.hopping)
        self._take(bonds_from_arrays(pairs, hopping), np.zeros(len(self.positions)), "positions")
        self.cell = self.cell or ()

    def _resolve_graph(self) -> None:
        if np.any(self.periodic):
            raise Refusal(
                "periodic",
                "applies to a shape only; list the bonds across the edge, or give lattice.cell",
            )
        self.periodic = None
        check_length("positions", self.positions, self.sites or 0)
        self._phases((True,) * len(cell := self._cell_vectors()))
        self._fit_flux(cell)

    def _read_bonds(self) -> None:
        hopping = 1.0 if self.hopping is None else self.hopping
        with self._reading("bonds") as doubts:
            if path := self._file("bonds"):
                self.bonds = bonds_from_file(path, hopping, doubts)
            else:
                if self.sites is None:
                    doubt_list(self.bonds, doubts)
                self.bonds = bonds_from_list(self.bonds, hopping, doubts)
        self.sites, self.hopping = self._site_count(), None

    def _site_count(self) -> int:
        bonded = {bond[0] for bond in self.bonds} | {bond[1] for bond in self.bonds}
        sites = self.sites or max(bonded, default=0) + 1
        confirmed = self.sites or sites in (len(self.potential or ()), len(self.positions or ()))
        if not confirmed and len(bonded) < sites:
            lone = min(set(range(sites)) - bonded)
            cause = "sites count from 0, not from 1" if lone == 0 else "check the site numbers"
            raise Refusal(
                "bonds", f"site {lone} has no bond; {cause}. If it is meant, set lattice.sites"
            )
        check_sites("bonds", list(bonded), sites)
        return sites

    def _repeat_crystal(self) -> None:
        self._exclude("wannier90, which fixes the hopping", "hopping", "bonds", "cutoff")
        if (shape := self.shape) is None:
            raise Refusal("shape", "is missing; give the unit cells of wannier90, such as [4, 4]")
        periodic = self._flags(shape)
        with self._reading("wannier90") as doubts:
            if (path := self._file("wannier90")) is None:
                raise ValueError(f"must be the name of a _hr.dat file, not {shown(self.wannier90)}")
            crystal = read_crystal(path, doubts)
            hops = repeated(crystal, shape, periodic, self._phases(periodic), doubts)
            lattice = hops.folded(np.tile(crystal.energies, prod(shape)))
            bonds = bonds_from_arrays(lattice.bonds, lattice.hopping)
        self._take(bonds, lattice.potential, path.name)
        self.shape = self.periodic = self.twist = None
        if self.positions is None:
            return
        if len(self.positions) == len(crystal.energies) and (prod(shape) > 1 or self.cell):
            unit_cell = self._cell_vectors()
            self.positions, self.cell = spread(self.positions, unit_cell, shape, periodic)
        check_length("positions", self.positions, lattice.sites)
        self.cell = self.cell or (None if any(periodic) else ())
        if doubt := misplaced(hops, np.array(self.positions), self._cell_vectors(), periodic):
            if self.flux:
                raise Refusal("flux", doubt)
            doubts.pulse_warnings.append(doubt)

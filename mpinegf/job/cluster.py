"""From the keys of [lattice] as given to keys that need no file."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, fields
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from mpinegf.job.boundaries import (
    Flags,
    cell_vectors,
    doubt_length_two,
    fitted_flux,
    periodic_flags,
    twist_phases,
)
from mpinegf.job.geometry import pairs_within
from mpinegf.job.sources import named_file
from mpinegf.job.supercell import Supercell
from mpinegf.job.table import Refusal, check_length, check_sites
from mpinegf.model.cell import nearest_images
from mpinegf.readers.bonds import Bonds, bonds_from_list, bonds_from_table, doubt_list
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import read_lines
from mpinegf.readers.matrix import bonds_from_matrix, read_matrix
from mpinegf.readers.positions import Position, positions_from_list, read_positions
from mpinegf.readers.wannier90 import read_model
from mpinegf.values import is_list, list_of, real, shown

_GRAPH_KEYS = ("bonds", "positions", "sites", "cell", "cutoff")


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
    rashba: float | None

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

    def _take(self, bonds: Bonds, energies: np.ndarray, source: str) -> None:
        """Take the bonds and the site energies from a source that fixes the number of sites."""
        if self.sites not in (None, len(energies)):
            raise Refusal("sites", f"contradicts {source}, which has {len(energies)}")
        check_length("potential", self.potential, len(energies))
        with self._reading("potential"):
            self.potential = list_of(real)(np.array(self.potential or 0.0) + energies)
        self._pairs = bonds.pairs
        self.bonds, self.sites, self.hopping = bonds.listed(), len(energies), None

    def _read_positions(self) -> None:
        stated = None
        with self._reading("positions") as doubts:
            if path := self._file("positions"):
                self.positions, stated = read_positions(path, self.elements, doubts)
            elif self.positions is not None:
                self.positions = positions_from_list(self.positions)
        if self.elements is not None and stated is None:
            raise Refusal(
                "elements", "needs an xyz file as lattice.positions; give one, or remove it"
            )
        if path and stated and self.cell is None:
            self._doubts["cell"].warnings.append(
                f"{path.name} states periodic vectors, which were not used; set cell = "
                f"{[list(vector) for vector in stated]}, or cell = [] for an open cluster"
            )

    def _phases(self, periodic: Flags) -> np.ndarray:
        """Return the twist of each direction, 0 if it is open, and keep those that are not."""
        phases = twist_phases(self.twist, periodic)
        self.twist = tuple(phases[np.array(periodic, bool)].tolist())
        return phases

    def _resolve_rectangle(self, shape: tuple[int, ...]) -> None:
        self._exclude("shape, which fixes the sites and bonds", *_GRAPH_KEYS)
        self.periodic = periodic_flags(self.periodic, len(shape))
        if isinstance(self.hopping, tuple) and len(self.hopping) != len(shape):
            raise Refusal("hopping", f"needs one J, or one for each of {len(shape)} directions")
        self.hopping = 1.0 if self.hopping is None else self.hopping
        closed = np.array(self.periodic) & (np.array(shape) > 2)
        if self._phases(self.periodic)[~closed].any():
            raise Refusal(
                "twist", "needs a loop of bonds, which a length below 3 lacks; set its phase to 0"
            )
        doubt_length_two(shape, self.periodic, self._doubts["periodic"])
        if self.flux:
            cell = np.diag(np.array(shape, float))[closed]
            self.flux = fitted_flux(self.flux, cell, np.ones(len(cell), bool))

    def _bond_neighbours(self, cutoff: float) -> None:
        self._exclude("cutoff, which finds the bonds", "bonds")
        with self._reading("cutoff") as doubts:
            if self.positions is None:
                raise ValueError("needs the places of the sites; give lattice.positions")
            cell = cell_vectors(self.cell, self.positions)
            pairs = pairs_within(np.array(self.positions), cell, cutoff, doubts)
        hopping = np.full(len(pairs), 1.0 if self.hopping is None else self.hopping)
        self._take(Bonds(pairs, hopping), np.zeros(len(self.positions)), "positions")
        self.cell = self.cell or ()

    def _resolve_graph(self) -> None:
        if np.any(self.periodic):
            raise Refusal(
                "periodic",
                "applies to a shape only; list the bonds across the edge, or give lattice.cell",
            )
        self.periodic = None
        check_length("positions", self.positions, self.sites or 0)
        self._phases((True,) * len(cell := cell_vectors(self.cell, self.positions)))
        if self.flux:
            places = np.array(self.positions or np.empty((self.sites or 0, 0)))
            first, second = places[self._pairs.T]
            crossed = np.asarray(nearest_images(first - second, cell).any(axis=0))
            self.flux = fitted_flux(self.flux, cell, crossed)

    def _read_bonds(self) -> None:
        hopping = 1.0 if self.hopping is None else self.hopping
        with self._reading("bonds") as doubts:
            if path := self._file("bonds"):
                bonds = bonds_from_table(path, read_lines(path), hopping, doubts)
            else:
                if self.sites is None:
                    doubt_list(self.bonds, doubts)
                bonds = bonds_from_list(self.bonds, hopping, doubts)
            self._pairs, self.bonds = bonds.pairs, bonds.listed()
        self.sites, self.hopping = self._site_count(), None

    def _site_count(self) -> int:
        bonded = np.bincount(self._pairs.ravel(), minlength=1) > 0
        sites = self.sites or len(bonded)
        confirmed = self.sites or sites in (len(self.potential or ()), len(self.positions or ()))
        if not confirmed and not bonded.all():
            lone = bonded.argmin()
            cause = "sites count from 0, not from 1" if lone == 0 else "check the site numbers"
            raise Refusal(
                "bonds", f"site {lone} has no bond; {cause}. If it is meant, set lattice.sites"
            )
        check_sites("bonds", [len(bonded) - 1], sites)
        return sites

    def _repeat_crystal(self) -> None:
        self._exclude("wannier90, which fixes the hopping", "hopping", "bonds", "cutoff")
        if (shape := self.shape) is None:
            raise Refusal("shape", "is missing; give the unit cells of wannier90, such as [4, 4]")
        periodic = periodic_flags(self.periodic, len(shape))
        with self._reading("wannier90") as doubts:
            if (path := self._file("wannier90")) is None:
                raise ValueError(
                    f"must be the name of a _hr.dat or _tb.dat file, not {shown(self.wannier90)}"
                )
            model = read_model(path, doubts)
            supercell = Supercell(shape, periodic, doubts).placed(model, self.positions, self.cell)
            twist = self._phases(periodic)
            lattice, keeps_twist = supercell.filled(model.crystal, twist, self.flux, self.rashba)
            self._take(Bonds(lattice.bonds, lattice.hopping), lattice.potential, path.name)
        self.positions, self.cell = supercell.positions, supercell.cell
        self.twist = self.twist if keeps_twist else None
        self.shape = self.periodic = None

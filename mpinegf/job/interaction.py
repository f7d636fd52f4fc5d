"""The [interaction] table."""

from contextlib import suppress
from dataclasses import replace
from math import comb
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, SkipValidation, ValidationInfo, model_validator

from mpinegf import limits
from mpinegf.job.kinds import Positive
from mpinegf.job.lattice import LatticeTable
from mpinegf.job.sources import OHNO, named_file
from mpinegf.job.table import Refusal, Table, check_length, check_sites
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.long_range import ohno, pair_matrix
from mpinegf.readers.bonds import Bonds, bonds_from_list, bonds_from_table
from mpinegf.readers.columns import INTERACTION
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.lines import Lines
from mpinegf.readers.matrix import bonds_from_matrix, matrix_or_lines
from mpinegf.values import folded, is_list, list_of, nearest, real, shown

_FORMS = 'a number for every bond, a list of [i, j, V], a file, a square matrix or "ohno"'


def _per_site(value: Any) -> float | tuple[float, ...]:
    return list_of(real)(value) if is_list(value) else real(value)


#: One number for all sites, or one for each.
PerSite = Annotated[float | tuple[float, ...], PlainValidator(_per_site)]


def check_per_site(key: str, values: float | tuple[float, ...] | None, sites: int) -> None:
    """Refuse a `PerSite` that does not fit the cluster."""
    check_length(key, values if isinstance(values, tuple) else None, sites)


class InteractionTable(Table):
    """The interaction on and between sites.

    A file or a matrix is resolved into (i, j, V_ij). Only a matrix with more pairs than a list
    may hold stays a matrix.
    """

    title: ClassVar[str] = "[interaction]"

    U: PerSite
    V: SkipValidation[float | str | tuple[tuple[Any, ...], ...] | None] = None
    range: Positive | None = None
    screening: Positive | None = None
    background: PerSite | None = None
    coulomb: Positive | None = None

    @model_validator(mode="after")
    def _resolve(self, info: ValidationInfo) -> Self:
        if "_doubts" in vars(self):  # This is a table of another job.
            return self
        doubts = Doubts()
        try:
            V, sites = _read(self.V, (info.context or {}).get("folder", Path()), doubts)
        except ValueError as error:
            raise Refusal("V", ". Note: ".join([str(error), *doubts.warnings])) from None
        if V == OHNO and self.range is None and self.coulomb is None:
            raise Refusal(
                "range",
                'is missing; V = "ohno" needs it, in the unit of the positions, or else coulomb = '
                "14.4 for Å and eV",
            )
        if V == OHNO and self.range and self.coulomb:
            raise Refusal(
                "range", "does not go with coulomb, which gives each pair its own; remove one"
            )
        for key, default in (("range", None), ("coulomb", None), ("screening", 1)):
            if V != OHNO and getattr(self, key) not in (None, default):
                raise Refusal(key, 'applies to V = "ohno" only; remove it, or set that')
        screening = (self.screening or 1.0) if V == OHNO else None
        if V is not None and self.background is None:
            self._settle(background=0.0)
        self._settle(V=V, screening=screening, _doubts=doubts, _matrix_sites=sites)
        return self

    def fit(self, lattice: LatticeTable) -> None:
        """Check the interaction against the cluster."""
        sites = lattice.size
        check_per_site("U", self.U, sites)
        check_per_site("background", self.background, sites)
        if (size := vars(self)["_matrix_sites"]) not in (None, sites):
            raise Refusal(
                "V", f"is a matrix of {size} × {size}, but there are {sites} sites; give {_FORMS}"
            )
        if isinstance(self.V, tuple) and size is None:
            check_sites("V", [j for _, j, _ in self.V], sites)
        if self.is_ohno and not lattice.dimensions:
            raise Refusal("V", "ohno needs the places of the sites; give lattice.positions")

    @property
    def is_ohno(self) -> bool:
        """Whether V follows from the distances."""
        return self.V == OHNO

    @property
    def greatest_between(self) -> float:
        """A bound on |V_ij|, which is 0 if there is no V."""
        if isinstance(self.V, tuple) and not _are_pairs(self.V):
            return max(max(max(row), -min(row)) for row in self.V)
        if isinstance(self.V, tuple):
            return max((abs(value) for _, _, value in self.V), default=0.0)
        if isinstance(self.V, str):
            return float(np.abs(self.U).max()) / (self.screening or 1)
        return abs(self.V or 0.0)

    def doubts(self, kind: str) -> list[str]:
        """Return the "warnings" or the "notes" about how V was read."""
        return [f"interaction.V: {each}" for each in getattr(vars(self)["_doubts"], kind)]

    def warnings(self, lattice: LatticeTable) -> list[str]:
        """Say where the interaction on a cluster may not be the one that was meant."""
        found = self.doubts("warnings")
        if self.range and np.ptp(self.U):
            found.append(
                "interaction.range: is one for all pairs although U differs between sites, so V "
                "does not tend to one Coulomb law; for the Pariser-Parr-Pople model give "
                "interaction.coulomb instead, which is 14.4 in Å and eV"
            )
        if isinstance(self.V, float) and self.V:
            found += lattice.weak_bond_warnings("interaction.V")
        elif lattice.bond_threshold and not lattice.rashba:
            found.append(
                "lattice.bond_threshold: has no effect, as it only chooses the bonds of "
                "lattice.rashba and of a number as interaction.V; every bond keeps its hopping"
            )
        return found

    def inherit_doubts(self, other: "InteractionTable") -> None:
        """Keep the doubts of the table that this one was made from, if V is unchanged."""
        if self.V == other.V:
            self._settle(_doubts=vars(other)["_doubts"])

    def build(self, lattice: Lattice) -> Interaction:
        """Return the interaction on a cluster."""
        interaction, sites = Interaction.hubbard(self.U, lattice.sites), lattice.sites
        if not self.V or not self.greatest_between:
            return interaction
        if isinstance(self.V, tuple) and not _are_pairs(self.V):
            between = np.array(self.V)
        elif isinstance(self.V, tuple):
            pairs, values = Bonds.of(self.V)
            between = pair_matrix(sites, pairs, values.real)
        elif isinstance(self.V, str):
            assert self.screening
            between = ohno(lattice, interaction.on_site, self.screening, self.range, self.coulomb)
        else:
            between = pair_matrix(sites, lattice.bonds[lattice.full_bonds], self.V)
        if not between.any():
            return interaction
        return replace(interaction, between=between, background=np.full(sites, self.background))


def _read(V: Any, folder: Path, doubts: Doubts) -> tuple[Any, int | None]:
    """Return V in a form that needs no file, and its number of sites if it was a matrix."""
    if path := named_file("V", V, folder):
        if isinstance(V, str) and V.isalpha() and not path.exists():
            guess = 'did you mean "ohno"?' if nearest(V, {OHNO: OHNO}) else f"give {_FORMS}"
            raise ValueError(f"{shown(V)} is not known, and is no file; {guess}")
        if isinstance(V := matrix_or_lines(path, doubts), Lines):
            return _in_order(bonds_from_table(path, V, None, doubts, INTERACTION)), None
    if path or hasattr(V, "toarray") or _is_matrix(V):
        pairs, diagonal = bonds_from_matrix(V, INTERACTION, most=comb(limits.DENSE_SITES, 2))
        if len(sites := np.flatnonzero(diagonal)):
            raise ValueError(
                f"has {diagonal[sites[0]]:g} on its diagonal, at site {sites[0]}; set the diagonal "
                f"to 0, and {INTERACTION.diagonal}"
            )
        if len(pairs.values) <= limits.BONDS:
            return _in_order(pairs), len(diagonal)
        if len(diagonal) > limits.DENSE_SITES:
            raise ValueError(f"has more than {limits.DENSE_SITES} sites, which is the limit")
        matrix = pair_matrix(len(diagonal), pairs.pairs, pairs.values.real)
        return tuple(tuple(row.tolist()) for row in matrix), len(diagonal)
    if is_list(V):
        return _in_order(bonds_from_list(V, None, doubts, INTERACTION)), None
    if isinstance(V, str) and folded(V) == OHNO:
        return OHNO, None
    return None if V is None else real(V), None


def _is_matrix(V: Any) -> bool:
    """Whether rows are a square matrix.

    Three rows of three are also a list of pairs. They count as a matrix if their diagonal is
    zero, or if they are symmetric with a fraction in the place of a site.
    """
    if not is_list(V) or not len(V) or not all(is_list(row) and len(row) == len(V) for row in V):
        return False
    if len(V) != 3:
        return True
    with suppress(ValueError):
        square = np.array([list_of(real)(row) for row in V])
        fractional = np.array_equal(square, square.T) and np.any(square[:, :2] % 1)
        return bool(fractional or not square.diagonal().any())
    return False


def _are_pairs(rows: tuple[tuple[Any, ...], ...]) -> bool:
    """Tell the two stored forms apart."""
    return not rows or len(rows[0]) == 3


def _in_order(bonds: Bonds) -> tuple[tuple[Any, ...], ...]:
    """Sort the pairs that interact, so that one V has one stored form."""
    pairs = np.sort(bonds.pairs, axis=1)
    order = np.argsort(pairs @ [limits.SITES, 1], kind="stable")
    order = order[bonds.values[order] != 0]
    return Bonds(pairs[order], bonds.values[order]).listed()

"""The [lattice] table."""

from math import prod
from os import PathLike
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, ValidationInfo, field_validator, model_validator

from mpinegf.job import limits
from mpinegf.job.bonds import Bond, bonds_from_file, bonds_from_list, bonds_from_matrix
from mpinegf.job.positions import Position, positions_from_file, positions_from_list
from mpinegf.job.table import Refusal, Table, check_length, check_sites
from mpinegf.job.values import Reals, count, flag, is_list, list_of, real
from mpinegf.model.lattice import Lattice


def _shape(value: Any) -> tuple[int, ...]:
    shape = list_of(count)(value)
    if not 1 <= len(shape) <= 3 or 0 in shape:
        raise ValueError("must be one to three lengths of at least 1, such as [8] or [4, 4]")
    if prod(shape) > limits.SITES:
        raise ValueError(f"makes {prod(shape)} sites, but the limit is {limits.SITES}")
    return shape


def _site_count(value: Any) -> int:
    if not 1 <= (sites := count(value)) <= limits.SITES:
        raise ValueError(f"must be from 1 to the limit of {limits.SITES}, not {sites}")
    return sites


def _periodic(value: Any) -> bool | tuple[bool, ...]:
    return list_of(flag, 3)(value) if is_list(value) else flag(value)


def _is_matrix(value: Any) -> bool:
    return is_list(value) or hasattr(value, "toarray")


def _folder(info: ValidationInfo) -> Path:
    return (info.context or {}).get("folder", Path())


def named_file(name: Any, folder: Path) -> Path | None:
    """Return the file that a value names, relative to a folder; None if it is no name."""
    if not isinstance(name, str | PathLike):
        return None
    # A job written on Windows parts its folders with backslashes.
    return folder / (name.replace("\\", "/") if isinstance(name, str) else name)


class LatticeTable(Table):
    """A rectangular cluster by its `shape`, or any other by its `bonds`.

    Files and a hopping matrix are read here, and leave only `sites`, `bonds` and `positions`.
    """

    title: ClassVar[str] = "[lattice]"

    shape: Annotated[tuple[int, ...], PlainValidator(_shape)] | None = None
    periodic: Annotated[bool | tuple[bool, ...], PlainValidator(_periodic)] | None = None
    hopping: float | None = None
    sites: Annotated[int, PlainValidator(_site_count)] | None = None
    potential: Reals | None = None
    bonds: tuple[Bond, ...] | None = None
    positions: tuple[Position, ...] | None = None

    @field_validator("hopping", mode="plain")
    @classmethod
    def _read_hopping(cls, value: Any) -> Any:
        return bonds_from_matrix(value) if _is_matrix(value) else real(value)

    @field_validator("bonds", mode="plain")
    @classmethod
    def _read_bonds(cls, value: Any, info: ValidationInfo) -> tuple[Bond, ...]:
        hopping = info.data.get("hopping")
        hopping = hopping if isinstance(hopping, float) else 1.0
        path = named_file(value, _folder(info))
        return bonds_from_file(path, hopping) if path else bonds_from_list(value, hopping)

    @field_validator("positions", mode="plain")
    @classmethod
    def _read_positions(cls, value: Any, info: ValidationInfo) -> tuple[Position, ...]:
        path = named_file(value, _folder(info))
        return positions_from_file(path) if path else positions_from_list(value)

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        if isinstance(self.hopping, tuple):
            self._resolve_matrix(*self.hopping)
        if self.shape is not None:
            self._resolve_rectangle(self.shape)
        elif self.bonds is not None:
            self._resolve_graph(self.bonds)
        else:
            raise Refusal("shape", "is missing; give a shape such as [4, 4], or bonds")
        check_length("potential", self.potential, self.size)
        check_length("positions", self.positions, self.size)
        if self.potential is not None and not any(self.potential):
            self._settle(potential=None)
        return self

    def _resolve_matrix(self, bonds: tuple[Bond, ...], diagonal: np.ndarray) -> None:
        if self.shape is not None or self.bonds is not None:
            raise Refusal(
                "hopping", "must be one number beside shape or bonds; a matrix replaces them"
            )
        if self.sites not in (None, len(diagonal)):
            raise Refusal("sites", f"contradicts the hopping matrix, which has {len(diagonal)}")
        check_length("potential", self.potential, len(diagonal))
        potential = np.array(self.potential or 0.0) - diagonal
        self._settle(bonds=bonds, sites=len(diagonal), potential=tuple(potential.tolist()))

    def _resolve_rectangle(self, shape: tuple[int, ...]) -> None:
        for key in ("bonds", "positions", "sites"):
            if getattr(self, key) is not None:
                raise Refusal(key, f"does not go with shape, which fixes the {key}; remove one")
        periodic = self.periodic if self.periodic is not None else False
        if isinstance(periodic, bool):
            periodic = (periodic,) * len(shape)
        if len(periodic) != len(shape):
            raise Refusal("periodic", f"needs one flag, or one for each of {len(shape)} directions")
        self._settle(periodic=periodic, hopping=1.0 if self.hopping is None else self.hopping)

    def _resolve_graph(self, bonds: tuple[Bond, ...]) -> None:
        if np.any(self.periodic):
            raise Refusal("periodic", "applies to a shape only; list the bonds across the edge")
        bonded = {bond[0] for bond in bonds} | {bond[1] for bond in bonds}
        sites = self.sites or max(bonded, default=0) + 1
        confirmed = self.sites or sites in (len(self.potential or ()), len(self.positions or ()))
        if not confirmed and len(bonded) < sites:
            lone = min(set(range(sites)) - bonded)
            cause = "sites count from 0, not from 1" if lone == 0 else "check the site numbers"
            raise Refusal(
                "bonds", f"site {lone} has no bond; {cause}. If it is meant, set lattice.sites"
            )
        check_sites("bonds", list(bonded), sites)
        self._settle(sites=sites, periodic=None, hopping=None)

    @property
    def size(self) -> int:
        """The number of sites."""
        return self.sites or prod(self.shape or ())

    @property
    def dimensions(self) -> int:
        """The number of coordinates of a site; 0 without positions."""
        return len(self.positions[0] if self.positions else self.shape or ())

    def build(self) -> Lattice:
        """Return the cluster."""
        if self.shape is not None:
            assert self.periodic is not None and self.hopping is not None
            return Lattice.rectangular(self.shape, self.periodic, self.hopping, self.potential)
        bonds = self.bonds or ()
        hopping = np.array([complex(*bond[2:]) for bond in bonds], complex)
        return Lattice(
            bonds=np.array([bond[:2] for bond in bonds], int).reshape(-1, 2),
            hopping=hopping if hopping.imag.any() else hopping.real.copy(),
            potential=np.array(self.potential or np.zeros(self.size)),
            positions=np.array(self.positions) if self.positions else None,
        )

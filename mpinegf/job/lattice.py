"""The [lattice] table."""

from collections.abc import Sequence
from dataclasses import replace
from math import prod
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, SkipValidation, ValidationInfo, model_validator

from mpinegf import limits
from mpinegf.job import effects
from mpinegf.job.boundaries import LEAN
from mpinegf.job.cluster import Cluster
from mpinegf.job.geometry import unsure_bonds
from mpinegf.job.kinds import NonNegative, Positive, Real, Reals
from mpinegf.job.table import Refusal, Table, check_length
from mpinegf.model.lattice import Lattice
from mpinegf.model.phases import with_flux, with_twist
from mpinegf.readers.bonds import Bond, Bonds
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.positions import Position
from mpinegf.values import count, flag, is_list, list_of, real, vector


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


def _cell(value: Any) -> tuple[Position, ...]:
    if not (vectors := list_of(list_of(real, 3), 3)(value)):
        return ()
    if len(set(map(len, vectors))) > 1 or len(vectors) > len(vectors[0]):
        raise ValueError("must be a list of periodic vectors, such as [[6]] or [[4, 0], [0, 3]]")
    sizes = np.linalg.svd(vectors, compute_uv=False)
    if sizes.min() < max(1e-9 * sizes.max(), 1 / limits.MAGNITUDE):
        raise ValueError("its vectors must be independent, and not 0; list only the periodic ones")
    return vectors


def _elements(value: Any) -> tuple[str, ...]:
    if not (names := list_of(str, 200)(value)):
        raise ValueError('is empty; list the elements whose atoms are sites, such as ["C"]')
    return tuple(name.strip() for name in names)


def _zeeman(value: Any) -> tuple[Any, ...]:
    for_each_site = is_list(value) and any(map(is_list, value[:3]))
    return list_of(vector)(value) if for_each_site else vector(value)


class LatticeTable(Table):
    """A rectangular cluster by its `shape`, or any other by its `bonds`.

    Files, a hopping matrix and a cutoff are resolved here, and leave `sites`, `potential`,
    `bonds`, `positions` and `cell`.
    """

    title: ClassVar[str] = "[lattice]"

    # A key that may name a file is checked by `Cluster`, since its meaning depends on others.
    shape: Annotated[tuple[int, ...], PlainValidator(_shape)] | None = None
    periodic: Annotated[bool | tuple[bool, ...], PlainValidator(_periodic)] | None = None
    hopping: SkipValidation[float | tuple[float, ...] | None] = None
    sites: Annotated[int, PlainValidator(_site_count)] | None = None
    potential: Reals | None = None
    bonds: SkipValidation[tuple[Bond, ...] | None] = None
    positions: SkipValidation[tuple[Position, ...] | None] = None
    cell: Annotated[tuple[Position, ...], PlainValidator(_cell)] | None = None
    flux: Real | None = None
    twist: Reals | None = None
    elements: Annotated[tuple[str, ...], PlainValidator(_elements)] | None = None
    cutoff: Positive | None = None
    wannier90: SkipValidation[str | None] = None
    zeeman: Annotated[tuple[Any, ...], PlainValidator(_zeeman)] | None = None
    rashba: Real | None = None
    bond_threshold: NonNegative | None = None

    @model_validator(mode="after")
    def _resolve(self, info: ValidationInfo) -> Self:
        if "_doubts" not in vars(self):  # Or else this is a table of another job.
            keys = {key: getattr(self, key) for key in Cluster.__dataclass_fields__}
            keys, doubts = Cluster(**keys).resolve((info.context or {}).get("folder", Path()))
            # Beside the fields, the doubts are pickled, but neither compared nor listed.
            self._settle(**keys, _doubts=doubts)
            self._resolve_spin_terms()
        return self

    def _resolve_spin_terms(self) -> None:
        if self.zeeman and is_list(self.zeeman[0]):
            check_length("zeeman", self.zeeman, self.size)
        if self.rashba and not self.dimensions:
            raise Refusal("rashba", "needs the places of the sites; give lattice.positions")
        zeeman = self.zeeman if np.any(self.zeeman or 0) else None
        self._settle(zeeman=zeeman, rashba=self.rashba or None)

    @property
    def flipping_key(self) -> str | None:
        """The dotted key of a term that flips spins, if there is one."""
        if self.rashba:
            return "lattice.rashba"
        return "lattice.zeeman" if self.zeeman and np.array(self.zeeman)[..., :2].any() else None

    @property
    def size(self) -> int:
        """The number of sites."""
        return self.sites or prod(self.shape or ())

    @property
    def dimensions(self) -> int:
        """The number of coordinates of a site; 0 without positions."""
        return len(self.positions[0] if self.positions else self.shape or ())

    @property
    def warnings(self) -> tuple[str, ...]:
        """Where the input could be read in another way, and how it was read; one line each."""
        found = list(self._messages("warnings"))
        if not (self.flux or self.twist or self.rashba):
            return tuple(found)
        lattice = self._bare()
        found += self._vector_warnings(lattice, self._field_directions(lattice))
        if self.flux:
            found += effects.idle_flux(lattice, self.flux)
        if self.twist and not self.shape:
            found += effects.idle_twist(lattice, self.twist)
        if self.rashba:
            found += [*self._messages("rashba_warnings"), *effects.idle_rashba(lattice)]
            found += self.weak_bond_warnings("lattice.rashba")
        return tuple(found)

    @property
    def notes(self) -> tuple[str, ...]:
        """The rules that were applied and that other programs do not share; one line each."""
        return self._messages("notes")

    def pulse_warnings(
        self, amplitudes: Sequence[Sequence[complex]] | None = None
    ) -> tuple[str, ...]:
        """Return the further warnings that hold for pulses of these amplitudes, or of any.

        With an empty list, those remain that also concern the distances between sites.
        """
        if not self.dimensions:
            return ()
        lattice = self._bare()
        directions = np.eye(self.dimensions).tolist() if amplitudes is None else amplitudes
        found = self._vector_warnings(lattice, directions)
        if self.flux or self.twist or self.rashba:
            known = self._vector_warnings(lattice, self._field_directions(lattice))
            found = [each for each in found if each not in known]
        return (*found, *effects.idle_pulse(lattice, amplitudes or ()))

    def weak_bond_warnings(self, key: str) -> list[str]:
        """Return the warnings about a term that a dotted `key` puts on the bonds."""
        if self.shape and self.bond_threshold is None:  # All its bonds are between neighbours.
            return []
        return list(effects.weak_bonds(self._bare(), key, self.bond_threshold))

    def inherit_doubts(self, other: "LatticeTable") -> None:
        """Keep the doubts of the table that this one was made from, about what is unchanged."""
        for key, doubts in vars(other)["_doubts"].items():
            result = "bonds" if key in ("hopping", "cutoff", "wannier90") else key
            if key != "periodic" and getattr(self, result) == getattr(other, result):
                vars(self)["_doubts"][key] = doubts

    def _messages(self, kind: str) -> tuple[str, ...]:
        doubts: dict[str, Doubts] = vars(self)["_doubts"]
        return tuple(f"lattice.{key}: {each}" for key in doubts for each in vars(doubts[key])[kind])

    def _field_directions(self, lattice: Lattice) -> list[Any]:
        """Return the directions in which flux, twist and rashba depend on the bond vectors."""
        directions = list(np.eye(self.dimensions)[:2]) if self.flux or self.rashba else []
        if self.twist:
            directions.append(np.linalg.pinv(lattice.periodic_vectors) @ self._closed_twist())
        return directions

    def _vector_warnings(self, lattice: Lattice, directions: Sequence[Any]) -> list[str]:
        """Return the first doubt about the bond vectors that matters along some directions."""
        doubts: dict[str, Doubts] = vars(self)["_doubts"]
        found = [(key, each) for key in doubts for each in doubts[key].vectors]
        if not found and not self.shape and self.cell != ():
            found = [("cell", each) for each in unsure_bonds(lattice)]
        along = np.reshape(directions, (-1, self.dimensions))
        least = LEAN * np.linalg.norm(along, axis=1)
        for key, (message, shift) in found:
            if shift is None or np.any(np.abs(along @ shift) > least * np.linalg.norm(shift)):
                return [f"lattice.{key}: {message}"]
        return []

    def _closed_twist(self) -> np.ndarray:
        """Return the twist along each vector of the cell, which a short direction lacks."""
        twist = np.array(self.twist)
        return twist[np.array(self.shape)[np.array(self.periodic)] > 2] if self.shape else twist

    def build(self) -> Lattice:
        """Return the cluster."""
        lattice = self._bare()
        if self.flux:
            lattice = with_flux(lattice, self.flux)
        if self.twist:
            lattice = with_twist(lattice, self._closed_twist())
        if not lattice.hopping.imag.any():
            lattice = replace(lattice, hopping=lattice.hopping.real.copy())
        zeeman = np.full((lattice.sites, 3), self.zeeman) if self.zeeman else None
        return replace(lattice, zeeman=zeeman)

    def _bare(self) -> Lattice:
        """Return the cluster without flux, twist and Zeeman field."""
        if self.shape is not None:
            assert self.periodic is not None and self.hopping is not None
            lattice = Lattice.rectangular(self.shape, self.periodic, self.hopping, self.potential)
        else:
            lattice = Lattice(
                *Bonds.of(self.bonds or ()),
                potential=np.array(self.potential or np.zeros(self.size)),
                positions=np.array(self.positions) if self.positions else None,
                cell=np.array(self.cell) if self.cell else None,
            )
        return replace(
            lattice, rashba=self.rashba or 0.0, bond_threshold=self.bond_threshold or 0.0
        )

"""The [initial] table."""

from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from mpinegf import limits
from mpinegf.job.kinds import NonNegative, Positive, Reals, Sites
from mpinegf.job.lattice import LatticeTable
from mpinegf.job.settings import other_methods
from mpinegf.job.table import Refusal, Table, check_length, check_sites
from mpinegf.model.lattice import Lattice
from mpinegf.model.states import FractionalState, FreeState, GroundState, InitialState, ProductState
from mpinegf.model.unit import energy_unit
from mpinegf.solvers.method import Method
from mpinegf.values import count, is_list, list_of, listed, one_of, real

_STATES = {"product": "product-state", "free": "non-interacting", "ground": "ground-state gs"}
_PATTERNS = {"left-half": "", "neel": "néel afm", "charge-density-wave": "cdw"}
_KEYS = {
    "product": ("pattern", "up", "down", "density"),
    "free": ("particles", "temperature", "potential"),
    "ground": ("particles", "temperature", "potential", "switch_time", "switch_tau"),
}


def _particles(value: Any) -> int | tuple[int, ...]:
    if len(particles := list_of(count)(value)) not in (1, 2):
        raise ValueError(
            "must be the number of each spin, as [up, down], or one total if spins flip"
        )
    return particles if len(particles) == 2 else particles[0]


def _probability(value: Any) -> float:
    if not 0 <= (number := real(value)) <= 1:
        raise ValueError(f"must be from 0 to 1, not {number:g}")
    return number


def _density(value: Any) -> tuple[tuple[float, ...], ...]:
    if not is_list(value) or len(value) != 2 or not all(map(is_list, value)):
        raise ValueError("must be [up, down], each a list with one occupation for each site")
    return list_of(list_of(_probability))(value)


class InitialTable(Table):
    """The state at t = 0. Keys that do not apply to it are None."""

    title: ClassVar[str] = "[initial]"

    state: Annotated[str, PlainValidator(one_of(_STATES))] = "product"
    pattern: Annotated[str, PlainValidator(one_of(_PATTERNS))] | None = None
    up: Sites | None = None
    down: Sites | None = None
    density: Annotated[tuple[tuple[float, ...], ...], PlainValidator(_density)] | None = None
    particles: Annotated[int | tuple[int, int], PlainValidator(_particles)] | None = None
    temperature: NonNegative | None = None
    potential: Reals | None = None
    switch_time: Positive | None = None
    switch_tau: Positive | None = None

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        given = [key for key in self.document() if key != "state"]
        if "state" not in self.model_fields_set and not set(given) & set(_KEYS["product"]):
            raise Refusal("state", f"is missing; choose {listed(_STATES)}")
        for key in given:
            if key not in _KEYS[self.state]:
                states = listed(state for state, keys in _KEYS.items() if key in keys)
                raise Refusal(
                    key, f"does not apply to the {self.state} state; remove it, or choose {states}"
                )
        if self.state == "product":
            self._check_product(given)
        return self

    def _check_product(self, given: list[str]) -> None:
        if not given:
            raise Refusal("pattern", f"is missing; choose {listed(_PATTERNS)}, or give up and down")
        if self.density is not None:
            if len(given) > 1:
                raise Refusal("density", "does not go with pattern, up or down; keep one of them")
            return
        if self.pattern is not None and len(given) > 1:
            raise Refusal("pattern", "does not go with up and down; remove it, or them")
        if self.pattern is None and len(given) == 1:
            other = "down" if given == ["up"] else "up"
            raise Refusal(other, f"is missing; list its sites, or write {other} = [] for none")

    def fit(self, lattice: LatticeTable, method: Method) -> None:
        """Check the state against the cluster and the method, and fill in their defaults."""
        sites = lattice.size
        check_sites("up", self.up or (), sites)
        check_sites("down", self.down or (), sites)
        check_length("potential", self.potential, sites)
        for occupations in self.density or ():
            check_length("density", occupations, sites)
        if self.state == "product":
            if isinstance(self.build(lattice.build()), FractionalState) and not method.mixed_states:
                raise _mixed_state("density", "give only 0 and 1", method)
            return
        flipping = lattice.flipping_key
        particles = self._total(sites, flipping) if flipping else self._of_each_spin(sites)
        if self.temperature and not method.mixed_states:
            raise _mixed_state("temperature", "remove the temperature", method)
        self._settle(particles=particles, temperature=self.temperature or 0.0)
        if not method.switching:  # It finds directly the state that switching approximates.
            self._settle(switch_time=None, switch_tau=None)
        elif self.state == "ground":
            # The defaults grow as 1 / J, and never shrink: slower switching does no harm.
            unit = np.clip(energy_unit(lattice.build()), 100 / limits.MAGNITUDE, 1).item()
            self._settle(
                switch_time=self.switch_time or GroundState.switch_time / unit,
                switch_tau=self.switch_tau or GroundState.switch_tau / unit,
            )

    def _of_each_spin(self, sites: int) -> tuple[int, int]:
        if isinstance(self.particles, int):
            raise Refusal(
                "particles",
                "must be the number of each spin, as [up, down]; one total is for a lattice that "
                "flips spins, by lattice.rashba or by lattice.zeeman along x or y",
            )
        particles = self.particles or ((sites + 1) // 2, sites // 2)
        if max(particles) > sites:
            raise Refusal(
                "particles",
                f"{max(particles)} particles of one spin are too many for {sites} sites; "
                f"give at most {sites} of each, as [up, down]",
            )
        return particles

    def _total(self, sites: int, flipping_key: str) -> int:
        if isinstance(self.particles, tuple):
            raise Refusal(
                "particles",
                f"must be one total, as {flipping_key} flips spins and leaves neither number "
                f"fixed; write particles = {sum(self.particles)}",
            )
        particles = sites if self.particles is None else self.particles
        if particles > 2 * sites:
            raise Refusal(
                "particles",
                f"{particles} particles are too many for {sites} sites; give at most {2 * sites}",
            )
        return particles

    def mark_as_stored(self, sites: int) -> None:
        """Note that half filling may be a default, which a stored job has written out."""
        if self.particles in (sites, ((sites + 1) // 2, sites // 2)):
            self._settle(_half_of=sites)

    def inherit_doubts(self, other: "InitialTable") -> None:
        """Keep that note of the table that this one was made from, if the filling is unchanged."""
        if self.particles == other.particles:
            self._settle(_half_of=vars(other).get("_half_of"))

    def doubts(self, sites: int) -> list[str]:
        """Warn if the half filling of a stored job has been kept for another size."""
        if (before := vars(self).get("_half_of")) in (None, sites):
            return []
        return [
            f"initial.particles is still the half filling of {before} sites, which the stored job "
            f"had written out, but there are now {sites}; set it, or remove it with the override "
            "initial.particles="
        ]

    def build(self, lattice: Lattice) -> InitialState:
        """Return the state on a cluster."""
        if self.pattern is not None:
            return _product_state(*_occupied(self.pattern, lattice))
        if self.density is not None:
            density = np.array(self.density)
            if np.any((density > 0) & (density < 1)):
                return FractionalState(density)
            return _product_state(*density)
        if self.particles is None:
            return ProductState(self.up or (), self.down or ())
        trap = None if self.potential is None else np.array(self.potential)
        particles = (self.particles,) if isinstance(self.particles, int) else self.particles
        default = "particles" not in self.model_fields_set
        if self.state == "free":
            return FreeState(particles, self.temperature or 0.0, trap, default_filling=default)
        return GroundState(
            particles,
            self.temperature or 0.0,
            trap,
            self.switch_time or GroundState.switch_time,
            self.switch_tau or GroundState.switch_tau,
            default_filling=default,
        )


def _mixed_state(key: str, remedy: str, method: Method) -> Refusal:
    return Refusal(
        key,
        f"makes the state mixed, and the {method.name} method propagates a pure state; {remedy}, "
        f"or {other_methods(lambda other: other.mixed_states)}",
    )


def _product_state(up: np.ndarray, down: np.ndarray) -> ProductState:
    return ProductState(*(tuple(np.flatnonzero(spin).tolist()) for spin in (up, down)))


def _occupied(pattern: str, lattice: Lattice) -> tuple[np.ndarray, np.ndarray]:
    """Return which sites a pattern fills with each spin."""
    if pattern == "left-half":
        if lattice.positions is None:
            raise Refusal("pattern", "left-half needs lattice.positions; give them, or up and down")
        x = lattice.positions[:, 0]
        # Sites on the middle line stay empty, also if their coordinates were rounded.
        left = x < x.min() + np.ptp(x) * (0.5 - 1e-5)
        if not left.any():
            raise Refusal(
                "pattern", "left-half is empty, as all sites have one x; give up and down"
            )
        return left, left
    even = lattice.sublattice > 0
    if not lattice.is_bipartite:
        raise Refusal(
            "pattern",
            f"{pattern} needs two sublattices, but bonds of like strength close a loop of odd "
            "length; give up and down",
        )
    return even, ~even if pattern == "neel" else even

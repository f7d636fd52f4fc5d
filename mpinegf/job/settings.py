"""The small tables: [solver], [output] and [checkpoint]."""

from collections.abc import Callable, Mapping
from contextlib import suppress
from datetime import time, timedelta
from math import ceil
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import PlainValidator, model_validator

from mpinegf import limits
from mpinegf.job.durations import parse_duration
from mpinegf.job.interaction import InteractionTable
from mpinegf.job.kinds import Flag, NonNegative, Positive
from mpinegf.job.lattice import LatticeTable
from mpinegf.job.table import Refusal, Table
from mpinegf.model.grid import ROUNDING
from mpinegf.model.problem import Problem
from mpinegf.model.unit import energy_unit
from mpinegf.solvers import METHODS, all_options, methods_that, methods_that_solve
from mpinegf.solvers.method import Method
from mpinegf.values import count, folded, listed, native, one_of, shown

if TYPE_CHECKING:
    from mpinegf.solvers.base import Solver

_SELF_ENERGIES = {
    "second-born": "2b soa 2nd-born born second-order",
    "t-matrix": "tpp t-matrix-pp tma tm",
    "t-matrix-ph": "tph teh t-matrix-eh",
    "gw": "gwa",
}
_PRECISIONS = {"double": "float64 full", "mixed": ""}
_PROPAGATORS = {"polynomial": "chebyshev", "splitting": "trotter"}
_DEFAULT_INTERVAL = 0.5
#: If all energies are below this, that interval is shorter than a time step need be.
_SMALL_ENERGY = 0.1
_MOST_SAMPLES = 10**9
#: The keys of [output] that only some methods take.
_SPECIAL_OUTPUT = ("two_time", "correlations")


def named_method(value: Any) -> Method:
    """Return the method that a name, in any of its spellings, stands for."""
    return METHODS[one_of({name: method.aliases for name, method in METHODS.items()})(value)]


def other_methods(can: Callable[[Method], object]) -> str:
    """Word the remedy of taking a method that can do something."""
    return f"use the method {listed(methods_that(can))}"


def _check_key(key: str, method: Method) -> None:
    """Refuse a dotted key that is set, unless the method takes it."""
    name = key.partition(".")[2]
    if not method.takes(key):
        remedy = other_methods(lambda other: other.takes(key))
        raise Refusal(name, f"does not apply to the method {method.name}; remove it, or {remedy}")


def _self_energy(value: Any) -> str:
    if isinstance(value, str) and folded(value) in ("hf", "hartreefock"):
        raise ValueError(
            'Hartree-Fock is a method; remove this key and set method = "hartree-fock"'
        )
    return one_of(_SELF_ENERGIES)(value)


def _samples(value: Any) -> int:
    if not 2 <= (samples := count(value)) <= _MOST_SAMPLES:
        raise ValueError(f"must be from 2, which is one pair, to {_MOST_SAMPLES}, not {samples}")
    return samples


def _order(value: Any) -> int:
    with suppress(ValueError):
        if (order := count(value)) in (2, 4, 6):
            return order
    raise ValueError(f"must be 2, 4 or 6, not {shown(value)}")


def _seed(value: Any) -> int:
    # Seeds are often hashes or clock readings, whose digits a float would not hold.
    whole = native(value)
    return whole if type(whole) is int and 0 <= whole < 2**128 else count(value)


def _modes(value: Any) -> int | str:
    if isinstance(value, str) and folded(value) == "all":
        return "all"
    with suppress(ValueError):
        if modes := count(value):
            return modes
    raise ValueError(f'must be a whole number from 1 up, or "all", not {shown(value)}')


def _duration(value: Any) -> float:
    if isinstance(value, timedelta):
        return parse_duration(value.total_seconds())
    # TOML reads 00:10:00 without quotes as a time of day.
    return parse_duration(value.isoformat() if isinstance(value, time) else value)


class SolverTable(Table):
    """The method and the times. Keys that the method does not have are None."""

    title: ClassVar[str] = "[solver]"

    method: Annotated[str, PlainValidator(lambda value: named_method(value).name)] = "gkba"
    self_energy: Annotated[str, PlainValidator(_self_energy)] | None = None
    t_end: NonNegative
    dt: Positive | None = None
    damping: NonNegative = 0.0
    symmetry: Flag | None = None
    propagator: Annotated[str, PlainValidator(one_of(_PROPAGATORS))] | None = None
    order: Annotated[int, PlainValidator(_order)] | None = None
    precision: Annotated[str, PlainValidator(one_of(_PRECISIONS))] | None = None
    samples: Annotated[int, PlainValidator(_samples)] | None = None
    seed: Annotated[int, PlainValidator(_seed)] | None = None
    modes: Annotated[int | str, PlainValidator(_modes)] | None = None
    purify: Flag | None = None

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        method = self.declaration
        # Defaults that are written out pass, so that one word switches the method.
        self_energy = self.self_energy or Problem.self_energy
        if self_energy not in (method.self_energies or (Problem.self_energy,)):
            own = method.self_energies
            remedy = f"choose {listed(own)}" if own else "it has no self-energy, so remove the key"
            raise Refusal(
                "self_energy",
                f"{self_energy} does not apply to the method {self.method}; {remedy}, or "
                f"{other_methods(lambda other: self_energy in other.self_energies)}",
            )
        if self.damping:
            _check_key("solver.damping", method)
        for key, default in all_options().items():
            if (given := getattr(self, key)) not in (None, default):
                _check_key(f"solver.{key}", method)
            value = default if given is None else given
            self._settle(**{key: value if key in method.options else None})
        for key, (other, needed) in method.conditions.items():
            if getattr(self, key) != method.options[key] and getattr(self, other) != needed:
                raise Refusal(
                    key,
                    f"does not apply to the {other} {getattr(self, other)}; remove it, or set "
                    f'solver.{other} = "{needed}"',
                )
        self._settle(self_energy=self_energy if method.self_energies else None)
        return self

    @property
    def declaration(self) -> Method:
        """What the method can do."""
        return METHODS[self.method]

    @property
    def options(self) -> dict[str, Any]:
        """The values of the method's options."""
        return {key: getattr(self, key) for key in self.declaration.options}

    def load(self, probing: bool = False) -> type["Solver"]:
        """Import the solver for the method and its options."""
        return self.declaration.load().chosen(self.options, probing)

    def check_terms(self, terms: Mapping[str, str]) -> None:
        """Refuse terms of the Hamiltonian, each with its dotted key, that the method lacks."""
        for term, key in terms.items():
            if not self.declaration.solves([term], self.self_energy):
                name = " with ".join(filter(None, [self.method, self.self_energy]))
                raise Refusal(
                    key,
                    f"makes {term}, which the method {name} does not take",
                    f"remove it, or use the method {listed(methods_that_solve(terms))}",
                )

    def document(self) -> dict[str, Any]:
        keys, damps = super().document(), self.declaration.takes("solver.damping")
        return {key: keys[key] for key in keys if key != "damping" or damps}


class OutputTable(Table):
    """What is recorded, and how often."""

    title: ClassVar[str] = "[output]"

    every: Positive = _DEFAULT_INTERVAL
    density_matrix: Flag = False
    two_time: Flag = False
    correlations: Flag = False

    def fit(
        self, solver: SolverTable, lattice: LatticeTable, interaction: InteractionTable
    ) -> None:
        """Check the output against the solver, and let a default interval end on `t_end`."""
        for key in _SPECIAL_OUTPUT:
            if getattr(self, key):
                _check_key(f"output.{key}", solver.declaration)
        if "every" not in self.model_fields_set and solver.t_end >= 1 / limits.MAGNITUDE:
            unit = energy_unit(lattice.build())
            others = interaction.U, interaction.greatest_between, lattice.zeeman or 0.0
            if max(unit, *(np.abs(each).max() for each in others)) < _SMALL_ENERGY:
                intervals = solver.t_end * unit / _DEFAULT_INTERVAL * (1 - ROUNDING)
            else:
                intervals = solver.t_end / _DEFAULT_INTERVAL
            every = solver.t_end / ceil(intervals)
            self._settle(every=float(f"{every:.15g}"))
        if (rows := solver.t_end / self.every) > limits.OUTPUT_ROWS:
            raise Refusal(
                "every",
                f"makes {rows:.3g} output rows up to solver.t_end = {solver.t_end:g}, but the "
                f"limit is {limits.OUTPUT_ROWS}; lengthen the interval, or end earlier",
            )

    def document(self) -> dict[str, Any]:
        keys = super().document()
        return {key: keys[key] for key in keys if key not in _SPECIAL_OUTPUT or keys[key]}


class CheckpointTable(Table):
    """The wall time between checkpoints, in seconds."""

    title: ClassVar[str] = "[checkpoint]"

    every: Annotated[float, PlainValidator(_duration)] = 600.0

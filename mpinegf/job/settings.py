"""The small tables: [interaction], [solver], [output] and [checkpoint]."""

from datetime import time, timedelta
from math import ceil
from typing import Annotated, Any, ClassVar, Self

from pydantic import PlainValidator, model_validator

from mpinegf.job import limits
from mpinegf.job.durations import parse_duration
from mpinegf.job.table import Refusal, Table
from mpinegf.job.values import Flag, NonNegative, Positive, Real, folded, listed, one_of

_METHODS = {
    "gkba": "hf-gkba g1-g2",
    "hartree-fock": "hf tdhf mean-field",
    "kbe": "two-time kadanoff-baym kb",
    "exact": "ed exact-diagonalization exact-diagonalisation ci fci",
}
_SELF_ENERGIES = {
    "second-born": "2b soa 2nd-born born second-order",
    "t-matrix": "tpp t-matrix-pp tma tm",
    "t-matrix-ph": "tph teh t-matrix-eh",
    "gw": "gwa",
}
#: The self-energies of each method that has any; the first is the default.
SELF_ENERGIES_OF = {"gkba": tuple(_SELF_ENERGIES), "kbe": ("second-born", "t-matrix")}
_DEFAULT_INTERVAL = 0.5

method_name = one_of(_METHODS)


def _self_energy(value: Any) -> str:
    if isinstance(value, str) and folded(value) in ("hf", "hartreefock"):
        raise ValueError(
            'Hartree-Fock is a method; remove this key and set method = "hartree-fock"'
        )
    return one_of(_SELF_ENERGIES)(value)


def _duration(value: Any) -> float:
    if isinstance(value, timedelta):
        return parse_duration(value.total_seconds())
    # TOML reads 00:10:00 without quotes as a time of day.
    return parse_duration(value.isoformat() if isinstance(value, time) else value)


class InteractionTable(Table):
    """The on-site interaction."""

    title: ClassVar[str] = "[interaction]"

    U: Real


class SolverTable(Table):
    """The method and the times. `self_energy` is None if the method has none."""

    title: ClassVar[str] = "[solver]"

    method: Annotated[str, PlainValidator(method_name)] = "gkba"
    self_energy: Annotated[str, PlainValidator(_self_energy)] | None = None
    t_end: NonNegative
    dt: Positive | None = None
    damping: NonNegative = 0.0

    @model_validator(mode="after")
    def _resolve(self) -> Self:
        # Defaults that are written out pass, so that one word switches the method.
        self_energy = self.self_energy or "second-born"
        offered = SELF_ENERGIES_OF.get(self.method, ())
        if self_energy not in (offered or ("second-born",)):
            remedy = (
                f"choose {listed(offered)}"
                if offered
                else "it has no self-energy, so remove the key"
            )
            raise Refusal(
                "self_energy",
                f"{self_energy} does not apply to the method {self.method}; {remedy}, or use gkba",
            )
        if self.damping and self.method != "gkba":
            raise Refusal(
                "damping",
                f"damps the propagators of the GKBA, and does not apply to the method "
                f"{self.method}; remove it, or use gkba",
            )
        self._settle(self_energy=self_energy if offered else None)
        return self

    def document(self) -> dict[str, Any]:
        keys = super().document()
        return {key: keys[key] for key in keys if key != "damping" or self.method == "gkba"}


class OutputTable(Table):
    """What is recorded, and how often."""

    title: ClassVar[str] = "[output]"

    every: Positive = _DEFAULT_INTERVAL
    density_matrix: Flag = False
    two_time: Flag = False

    def fit(self, solver: SolverTable) -> None:
        """Check the output against the solver, and let a default interval end on `t_end`."""
        if self.two_time and solver.method != "kbe":
            raise Refusal(
                "two_time",
                f"does not apply to the method {solver.method}, which has no two-time functions; "
                "remove it, or use kbe",
            )
        if "every" not in self.model_fields_set and solver.t_end >= 1 / limits.MAGNITUDE:
            every = solver.t_end / ceil(solver.t_end / _DEFAULT_INTERVAL)
            self._settle(every=float(f"{every:.15g}"))
        if (rows := solver.t_end / self.every) > limits.OUTPUT_ROWS:
            raise Refusal(
                "every",
                f"makes {rows:.3g} output rows up to solver.t_end = {solver.t_end:g}, but the "
                f"limit is {limits.OUTPUT_ROWS}; lengthen the interval, or end earlier",
            )

    def document(self) -> dict[str, Any]:
        keys = super().document()
        return {key: keys[key] for key in keys if key != "two_time" or self.two_time}


class CheckpointTable(Table):
    """The wall time between checkpoints, in seconds."""

    title: ClassVar[str] = "[checkpoint]"

    every: Annotated[float, PlainValidator(_duration)] = 600.0

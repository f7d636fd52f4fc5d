"""The [[drive]] tables. A new kind is a class here, with an entry in `_KINDS`."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from math import inf
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, PlainValidator, model_validator

from mpinegf.job import limits
from mpinegf.job.lattice import LatticeTable
from mpinegf.job.settings import Strength, check_strength
from mpinegf.job.table import Refusal, Table, check_sites, entries
from mpinegf.job.values import (
    Positive,
    Real,
    Reals,
    Sites,
    folded,
    listed,
    native,
    one_of,
    real,
    shown,
)
from mpinegf.model.drives import BOTH_SPINS, Custom, Drive, Kick, Pulse, Quench, Step
from mpinegf.model.lattice import Lattice

_SPINS = {"both": BOTH_SPINS, "up": (0,), "down": (1,)}


def _moment(value: Any) -> float:
    if (time := real(value)) < 0:
        raise ValueError(
            f"is {time:g}, but drives act from t = 0 on; for a potential before that, "
            "use initial.potential"
        )
    return time


def _stop(value: Any) -> float | None:
    value = native(value)
    never = isinstance(value, str | float) and str(value).lower() in ("never", "inf")
    return None if never else _moment(value)


def _some(sites: tuple[int, ...]) -> tuple[int, ...]:
    if not sites:
        raise ValueError("is empty; list at least one site, or remove the drive")
    return sites


def _function(value: Any) -> Any:
    if not callable(value):
        raise ValueError(f"must be a Python function f(t), not {shown(value)}")
    return value


Moment = Annotated[float, PlainValidator(_moment)]
Stop = Annotated[float | None, PlainValidator(_stop)]
SomeSites = Annotated[Sites, AfterValidator(_some)]
Spin = Annotated[str, PlainValidator(one_of({"both": "all", "up": "↑", "down": "dn ↓"}))]


class DriveTable(Table):
    """A drive of any kind."""

    kind: str

    @model_validator(mode="after")
    def _check_interval(self) -> Self:
        keys = self.document()
        if keys.get("stop", inf) <= keys.get("start", 0):
            raise Refusal("stop", f"must be later than start, which is {keys['start']:g}")
        return self

    def fit(self, lattice: LatticeTable) -> None:
        """Check the drive against the cluster."""
        check_sites("sites", getattr(self, "sites", ()), lattice.size)

    @abstractmethod
    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        """Return the drive on a cluster. Messages call it by `name`."""


class StepTable(DriveTable):
    """A potential on some sites for start <= t < stop."""

    title: ClassVar[str] = "a step"

    sites: SomeSites
    amplitude: Real
    start: Moment = 0.0
    stop: Stop = None
    spin: Spin = "both"

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        return Step(self.sites, self.amplitude, self.start, self.stop or inf, _SPINS[self.spin])


class KickTable(DriveTable):
    """A potential on some sites for an instant."""

    title: ClassVar[str] = "a kick"

    sites: SomeSites
    amplitude: Real
    time: Moment = 0.0
    spin: Spin = "both"

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        return Kick(self.sites, self.amplitude, self.time, _SPINS[self.spin])


class QuenchTable(DriveTable):
    """A new interaction."""

    title: ClassVar[str] = "a quench"

    U: Strength
    start: Moment = 0.0

    def fit(self, lattice: LatticeTable) -> None:
        check_strength(self.U, lattice.size)

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        return Quench(self.U, self.start)


class PulseTable(DriveTable):
    """A light pulse."""

    title: ClassVar[str] = "a pulse"

    amplitude: Reals
    frequency: Real
    center: Real
    width: Positive

    def fit(self, lattice: LatticeTable) -> None:
        if not lattice.dimensions:
            raise Refusal("kind", "a pulse needs the places of the sites; give lattice.positions")
        if len(self.amplitude) != lattice.dimensions:
            raise Refusal(
                "amplitude",
                f"needs one value for each of the cluster's {lattice.dimensions} direction(s), "
                f"but has {len(self.amplitude)}",
            )

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        return Pulse(self.amplitude, self.frequency, self.center, self.width)


class CustomTable(DriveTable):
    """A Hermitian matrix f(t) from Python. Read back from TOML, it has no function."""

    title: ClassVar[str] = "a custom drive"

    function: Annotated[Callable[[float], np.ndarray], PlainValidator(_function)] | None = None
    start: Moment = 0.0
    stop: Stop = None
    time_scale: Positive | None = None

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        if self.function is None:
            raise Refusal(
                "function",
                "a custom drive is a Python function, which no file can hold; run or resume this "
                "job from Python, with the function in its drive",
            )
        stop, time_scale = self.stop or inf, self.time_scale or inf
        return Custom(self.function, lattice, t_end, self.start, stop, time_scale, name)


_KINDS: dict[str, type[DriveTable]] = {
    "step": StepTable,
    "kick": KickTable,
    "quench": QuenchTable,
    "pulse": PulseTable,
    "custom": CustomTable,
}
_kind = one_of(dict.fromkeys(_KINDS, ""))


def drive_table(given: Any) -> DriveTable:
    """Check a drive as the table of its kind."""
    keys = entries(given)
    key = next((key for key in keys if folded(key) == "kind"), None)
    if key is None:
        raise Refusal("kind", f"is missing; choose {listed(_KINDS)}")
    try:
        kind = _kind(keys[key])
    except ValueError as error:
        raise Refusal("kind", str(error)) from None
    return _KINDS[kind].model_validate(keys | {key: kind})


def drive_list(given: Any) -> Any:
    """Check the list of drives as a whole. A single table, as from [drive], is a list of one."""
    if isinstance(given, Mapping | Table):
        return [given]
    if not isinstance(given, list | tuple):
        raise ValueError(f"must be tables, each under [[drive]], not {shown(given)}")
    if len(given) > limits.DRIVES:
        raise ValueError(f"has {len(given)} drives, but the limit is {limits.DRIVES}")
    return given

"""The [[drive]] tables. A new kind is a subclass of `DriveTable`, here or anywhere."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from math import inf
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import AfterValidator, PlainValidator, model_validator

from mpinegf import limits
from mpinegf.job.interaction import PerSite, check_per_site
from mpinegf.job.kinds import NonNegative, Positive, Real, Reals, Sites, Vector
from mpinegf.job.lattice import LatticeTable
from mpinegf.job.table import Refusal, Table, check_sites, entries
from mpinegf.model.drives import (
    BOTH_SPINS,
    Custom,
    Drive,
    Kick,
    Projectile,
    Pulse,
    Quench,
    Step,
    Zeeman,
)
from mpinegf.model.drives.fields import ENVELOPES
from mpinegf.model.lattice import Lattice
from mpinegf.values import folded, listed, native, non_negative, one_of, positive, real, shown

SPINS = {"both": BOTH_SPINS, "up": (0,), "down": (1,)}
#: A projectile hits a site within these shares of the shortest bond, as typed coordinates are
#: rounded, and of the largest coordinate.
_HIT_BY_BOND, _HIT_BY_SIZE = 1e-3, 1e-9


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


def _duration(value: Any) -> float | None:
    return positive(value) if non_negative(value) else None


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


#: Every kind of drive, by its word.
KINDS: dict[str, type["DriveTable"]] = {}


class DriveTable(Table):
    """A drive of any kind. A subclass that names its `word` is thereby known to every job.

    Attributes
    ----------
    word
        The value of `kind` that chooses it.
    acts_by
        The key to name if a method cannot take what it does.
    """

    word: ClassVar[str]
    acts_by: ClassVar[str] = "kind"

    kind: str

    @classmethod
    def __pydantic_init_subclass__(cls, **options: Any) -> None:
        if "word" in vars(cls):
            KINDS[cls.word] = cls

    @model_validator(mode="after")
    def _check_interval(self) -> Self:
        keys = self.document()
        if keys.get("stop", inf) <= keys.get("start", 0):
            raise Refusal("stop", f"must be later than start, which is {keys['start']:g}")
        return self

    @property
    def directions(self) -> list[tuple[complex, ...]]:
        """The vectors along which it takes the lengths of the bonds, which may be in doubt.

        One that turns in a plane is complex.
        """
        return []

    def fit(self, lattice: LatticeTable) -> None:
        """Check the drive against the cluster."""
        check_sites("sites", getattr(self, "sites", ()), lattice.size)

    @abstractmethod
    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        """Return the drive on a cluster. Messages call it by `name`."""


class StepTable(DriveTable):
    """A potential on some sites for start <= t < stop."""

    word, title = "step", "a step"

    sites: SomeSites
    amplitude: Real
    start: Moment = 0.0
    stop: Stop = None
    spin: Spin = "both"

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        return Step(self.sites, self.amplitude, self.start, self.stop or inf, SPINS[self.spin])


class KickTable(DriveTable):
    """A potential on some sites for an instant."""

    word, title = "kick", "a kick"

    sites: SomeSites
    amplitude: Real
    time: Moment = 0.0
    spin: Spin = "both"

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        return Kick(self.sites, self.amplitude, self.time, SPINS[self.spin])


class QuenchTable(DriveTable):
    """A new interaction."""

    word, title = "quench", "a quench"

    U: PerSite
    start: Moment = 0.0
    duration: Annotated[float | None, PlainValidator(_duration)] = None

    def fit(self, lattice: LatticeTable) -> None:
        check_per_site("U", self.U, lattice.size)

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        return Quench(self.U, self.start, self.duration or 0.0)


class PulseTable(DriveTable):
    """A light pulse."""

    word, title = "pulse", "a pulse"

    amplitude: Reals
    frequency: Real
    center: Real
    width: Positive
    phase: Reals = (0.0,)
    envelope: Annotated[str, PlainValidator(one_of(dict.fromkeys(ENVELOPES, "")))] = "gaussian"

    @property
    def directions(self) -> list[tuple[complex, ...]]:
        lags = np.exp(1j * np.subtract(self.phase, self.phase[0])).round(12)
        return [tuple(np.real_if_close(lags) * self.amplitude)]

    def fit(self, lattice: LatticeTable) -> None:
        if not lattice.dimensions:
            raise Refusal("kind", "a pulse needs the places of the sites; give lattice.positions")
        if len(self.amplitude) != lattice.dimensions:
            raise Refusal(
                "amplitude",
                f"needs one value for each of the cluster's {lattice.dimensions} direction(s), "
                f"but has {len(self.amplitude)}",
            )
        if len(self.phase) not in (1, lattice.dimensions):
            raise Refusal(
                "phase",
                f"needs one value, or one for each of the cluster's {lattice.dimensions} "
                f"direction(s), but has {len(self.phase)}",
            )

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        return self.pulse()

    def pulse(self) -> Pulse:
        """Return it, which needs no cluster."""
        envelope = ENVELOPES[self.envelope]
        return Pulse(self.amplitude, self.frequency, self.center, self.width, self.phase, envelope)


class ZeemanTable(DriveTable):
    """A magnetic field on the spins, constant or oscillating, for start <= t < stop."""

    word, title = "zeeman", "a zeeman drive"
    acts_by = "field"

    field: Vector
    sites: SomeSites | None = None
    frequency: Real = 0.0
    start: Moment = 0.0
    stop: Stop = None

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        if not any(self.field):  # It then needs no segments of its own.
            return Zeeman(self.field)
        return Zeeman(self.field, self.sites, self.frequency, self.start, self.stop or inf)


class ProjectileTable(DriveTable):
    """A charge on a straight path."""

    word, title = "projectile", "a projectile"

    strength: Real
    position: Vector
    velocity: Vector
    softening: NonNegative = 0.0

    def fit(self, lattice: LatticeTable) -> None:
        if not lattice.dimensions:
            raise Refusal(
                "kind", "a projectile needs the places of the sites; give lattice.positions"
            )
        projectile, cluster = self._projectile(), lattice.build()
        offsets = projectile.offsets(cluster)
        distances = projectile.closest(offsets)
        size = max(np.abs(offsets).max(), np.abs(self.position).max())
        bond = min(np.linalg.norm(cluster.bond_vectors, axis=1), default=0)
        if self.strength and distances.min() <= _HIT_BY_BOND * bond + _HIT_BY_SIZE * size:
            raise Refusal(
                "softening",
                f"is {self.softening:g}, but the projectile passes through site "
                f"{distances.argmin()}, where its potential diverges; give a softening of "
                "about the size of an orbital, or move the path",
            )

    def build(self, lattice: Lattice, t_end: float, name: str) -> Drive:
        return self._projectile()

    def _projectile(self) -> Projectile:
        return Projectile(self.strength, self.position, self.velocity, self.softening)


class CustomTable(DriveTable):
    """A Hermitian matrix f(t) from Python. Read back from TOML, it has no function."""

    word, title = "custom", "a custom drive"
    acts_by = "function"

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


def drive_table(given: Any) -> DriveTable:
    """Check a drive as the table of its kind."""
    keys = entries(given)
    key = next((key for key in keys if folded(key) == "kind"), None)
    if key is None:
        raise Refusal("kind", f"is missing; choose {listed(KINDS)}")
    try:
        kind = one_of(dict.fromkeys(KINDS, ""))(keys[key])
    except ValueError as error:
        raise Refusal("kind", str(error)) from None
    return KINDS[kind].model_validate(keys | {key: kind})


def drive_list(given: Any) -> Any:
    """Check the list of drives as a whole. A single table, as from [drive], is a list of one."""
    if isinstance(given, Mapping | Table):
        return [given]
    if not isinstance(given, list | tuple):
        raise ValueError(f"must be tables, each under [[drive]], not {shown(given)}")
    if len(given) > limits.DRIVES:
        raise ValueError(f"has {len(given)} drives, but the limit is {limits.DRIVES}")
    return given

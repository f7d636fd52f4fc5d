"""What a drive is: something that a job asks for, and that becomes a `Term`."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Sequence
from math import inf
from typing import Any, NamedTuple, Self

from mpinegf.model.grid import TimeGrid
from mpinegf.model.lattice import Lattice
from mpinegf.model.segment import Modulation
from mpinegf.model.terms import Scales, Term

#: The phase by which a step may miss a drive before that earns a warning, and ends the run.
NOTABLE_PHASE, FAILING_PHASE = 1e-4, 1e-3


class Miss(NamedTuple):
    """From `node` on, the steps miss a drive by about `phase`. Its message begins with `topic`."""

    node: int
    phase: float
    topic: str
    message: str


class Drive(ABC):
    """A change of the Hamiltonian at t >= 0.

    A drive whose keys say all there is to know of it needs only `jumps` and `terms`.
    """

    @property
    def jumps(self) -> tuple[float, ...]:
        """The times at which the Hamiltonian is not smooth, t = 0 aside."""
        return ()

    @classmethod
    @abstractmethod
    def terms(cls, drives: Sequence[Self], lattice: Lattice) -> Iterable[Term]:
        """Turn all drives of this kind into terms. Only a sum of them may have a symmetry."""

    def doubts(self, name: str) -> list[str]:
        """Warn if it may not be what the user has in mind. Messages call it by `name`."""
        return []

    def notes(self, scales: Scales) -> list[str]:
        """Explain it, if it makes a run with these scales unexpectedly slow."""
        return []

    def hidden_jumps(self, grid: TimeGrid, node: int) -> list[Miss]:
        """Return the worst jump after a node that is not among its `jumps`, if it is notable."""
        return []

    def misses(self, grid: TimeGrid, nodes: range, parts: int) -> list[Miss]:
        """Tell where some steps, each looked at in so many `parts`, do not resolve it."""
        return []

    def fingerprint(self, now: float, ahead: Sequence[float]) -> dict[str, Any] | None:
        """Describe in plain values what the job cannot, up to a time and at some later ones."""
        return None

    def first_change(self, fingerprint: dict[str, Any]) -> float | None:
        """Return about the first time at which it no longer has a `fingerprint`, if any."""
        return None


class SmoothDrive(Drive):
    """A drive that is one `Modulation`."""

    @abstractmethod
    def modulation(self, lattice: Lattice) -> Modulation:
        """Return it on a cluster."""

    @classmethod
    def terms(cls, drives: Sequence[Self], lattice: Lattice) -> Iterable[Term]:
        return [drive.modulation(lattice) for drive in drives]


def finite(*times: float) -> tuple[float, ...]:
    """Leave out the times that never come."""
    return tuple(time for time in times if time < inf)

"""Further equations that are integrated along with the GKBA, such as a probe's or a lead's."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from math import inf
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.segment import Segment
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.gkba.stepping.adams import WINDOW
from mpinegf.solvers.gkba.stepping.frame import Frame
from mpinegf.solvers.gkba.stepping.mean_field import DENSITY
from mpinegf.solvers.gkba.stepping.ring import Ring

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Moment(NamedTuple):
    """A node, with the amplitudes of the window up to it, and Z as `Frame.collide` leaves it."""

    time: float
    slot: int
    amplitudes: np.ndarray
    collision: np.ndarray


class Rider(ABC):
    """An equation dy/dt = f(t, y, frame), which gets the nodes and the order of p and r.

    Its methods are collective. They see the frame at their time, with all of q, α and β. A
    `source` must keep the symmetry of the run, so its `Term` has to declare its patterns. One that
    has a memory keeps a term for each slot, as `Correlations` do.

    Attributes
    ----------
    rows
        The first row of y on this rank, and how many there are on all, if they are shared out.
        Otherwise every rank computes y, and takes the values of rank 0.
    nodes
        Those at which it boards and leaves. It must be at rest for a window after boarding.
    """

    rows: tuple[int, int] | None = None
    nodes: tuple[float, float] = (-inf, inf)

    @abstractmethod
    def initial(self) -> np.ndarray:
        """Return this rank's part of y as it boards, as float64 or complex128."""

    @abstractmethod
    def rate(self, moment: Moment, values: np.ndarray, frame: Frame) -> np.ndarray:
        """Return dy/dt, given y."""

    def revise(self, moment: Moment, values: np.ndarray, frame: Frame, rate: np.ndarray) -> None:
        """Renew the `rate` of a node, which is per time step, once y has been corrected."""
        rate[...] = frame.dt * self.rate(moment, values, frame)

    def source(self, moment: Moment, values: np.ndarray, frame: Frame) -> np.ndarray | float:
        """Return what it adds to dr/dt on the frame's own rows; shape (sectors, rows, n)."""
        return 0.0

    def retire(self, slot: int, amplitudes: np.ndarray) -> None:  # noqa: B027
        """Take the term of a slot out of the window."""

    def enter(self, segment: Segment, values: np.ndarray, frame: Frame) -> None:  # noqa: B027
        """Change y in place as a segment begins, if a kick acts on it."""

    def leave(self, values: np.ndarray, frame: Frame) -> None:  # noqa: B027
        """Take y at its last node."""

    def state(self) -> dict[str, Block]:
        """Name what a checkpoint holds of it besides y, as views that it can be read back into."""
        return {}

    def prepare(self, source: BlockSource, prefix: str) -> None:  # noqa: B027
        """Give its `state` the shapes of one whose names begin with a prefix."""


class _Track:
    """y of a rider at the newest node, and by slot its rates per time step."""

    def __init__(self, rider: Rider) -> None:
        self.rider, self.values = rider, np.array(rider.initial(), order="C")
        self.rates = np.zeros((WINDOW, *self.values.shape), self.values.dtype)

    def integrated(self, weights: np.ndarray) -> np.ndarray:
        change = weights @ self.rates.reshape(WINDOW, self.values.size).view(float)
        return self.values + change.view(self.values.dtype).reshape(self.values.shape)

    def block(self, array: np.ndarray) -> Block:
        if self.rider.rows is None:
            return Block.whole(array)
        return Block.along(array, array.ndim - self.values.ndim, *self.rider.rows)


class Riders:
    """Does for the riders of a run what the `Stepper` does for p and r, with the same weights.

    It is true while any are aboard.
    """

    def __init__(
        self, riders: Mapping[str, Rider], frame: Frame, ring: Ring, comm: "Intracomm"
    ) -> None:
        self._riders, self._frame, self._ring, self._comm = riders, frame, ring, comm
        self._tracks: dict[str, _Track] = {}

    def __bool__(self) -> bool:
        return bool(self._tracks)

    def board(self, node: int) -> None:
        """Take on those that are due at a node."""
        for name, rider in self._riders.items():
            if rider.nodes[0] <= node < rider.nodes[1] and name not in self._tracks:
                self._tracks[name] = _Track(rider)

    def leave(self, node: int, weights: np.ndarray) -> None:
        """Let go those that end at a node, where the frame is, some weights from the newest."""
        for name, track in list(self._tracks.items()):
            if track.rider.nodes[1] <= node:
                track.rider.leave(self._tracks.pop(name).integrated(weights), self._frame)

    def enter(self, segment: Segment) -> None:
        """Begin a segment, with no rates yet."""
        for track in self._tracks.values():
            track.rider.enter(segment, track.values, self._frame)
            track.rates.fill(0)

    def visit(self, moment: Moment, weights: np.ndarray, rates: np.ndarray) -> float:
        """Set the rates of a node that lies `weights` away, and add the sources to those of r.

        Returns the greatest change of a rate, relative to y where that is large, on this rank.
        """
        change = np.zeros(())
        for track in self._tracks.values():
            before, after = track.rates[moment.slot].copy(), track.rates[moment.slot]
            size = np.abs(self._evaluate(track, moment, weights, rates)).max(initial=1)
            change = np.maximum(change, np.abs(after - before).max(initial=0) / size)
        return float(change)

    def predict(self, slot: int, time: float, collision: np.ndarray) -> None:
        """Evaluate a new node, with the frame at its predicted state."""
        ring = self._ring
        moment = Moment(time, slot, ring.amplitudes, collision)
        for track in self._tracks.values():
            self._evaluate(track, moment, ring.step_weights[slot, 0], ring.rates[slot])

    def correct(self, slot: int, time: float, collision: np.ndarray) -> None:
        """Complete the step, with the frame at its corrected state."""
        moment = Moment(time, slot, self._ring.amplitudes, collision)
        self.move(self._ring.step_weights[slot, 1])
        for track in self._tracks.values():
            track.rider.revise(moment, track.values, self._frame, track.rates[slot])

    def retire(self, slot: int, amplitudes: np.ndarray) -> None:
        """Take the terms of a slot out of the window."""
        for track in self._tracks.values():
            track.rider.retire(slot, amplitudes)

    def move(self, weights: np.ndarray) -> None:
        """Integrate the values over some weights of the rates."""
        for track in self._tracks.values():
            track.values[...] = track.integrated(weights)
            if track.rider.rows is None:
                self._comm.Bcast(track.values)

    def at(self, weights: np.ndarray) -> dict[str, Block]:
        """Name y of each rider, some weights of the rates away from the newest node."""
        return {name: each.block(each.integrated(weights)) for name, each in self._tracks.items()}

    def state(self) -> dict[str, Block]:
        """Name all that a checkpoint holds of them, as views that it can be read back into."""
        blocks: dict[str, Block] = {}
        for name, track in self._tracks.items():
            own = {"values": track.block(track.values), "rates": track.block(track.rates)}
            own |= track.rider.state()
            blocks |= {f"rider_{name}_{part}": block for part, block in own.items()}
        return blocks

    def prepare(self, source: BlockSource) -> None:
        """Give the `state` the shapes of a stored one."""
        for name, track in self._tracks.items():
            track.rider.prepare(source, f"rider_{name}_")

    def _evaluate(
        self, track: _Track, moment: Moment, weights: np.ndarray, rates: np.ndarray
    ) -> np.ndarray:
        frame, values = self._frame, track.integrated(weights)
        track.rates[moment.slot] = frame.dt * track.rider.rate(moment, values, frame)
        rates[DENSITY] += frame.dt * track.rider.source(moment, values, frame)
        return values

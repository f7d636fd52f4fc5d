"""Further equations that are integrated along with the GKBA, such as a probe's or a lead's."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.segment import Segment
from mpinegf.parallel.blocks import Block
from mpinegf.solvers.gkba.stepping.adams import WINDOW
from mpinegf.solvers.gkba.stepping.frame import Frame
from mpinegf.solvers.gkba.stepping.mean_field import DENSITY
from mpinegf.solvers.gkba.stepping.ring import Ring

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Rider(ABC):
    """An equation dy/dt = f(t, y, frame), which gets the nodes and the order of p and r.

    Its methods are collective. They see the frame at their time, with all of q, α and β. A
    `source` must keep the symmetry of the run, so its `Term` has to declare its patterns.

    Attributes
    ----------
    rows
        The first row of y on this rank, and how many there are on all, if they are shared out.
        Otherwise every rank computes y, and takes the values of rank 0.
    """

    rows: tuple[int, int] | None = None

    @abstractmethod
    def initial(self) -> np.ndarray:
        """Return this rank's part of y where the run starts, as float64 or complex128."""

    @abstractmethod
    def rate(self, time: float, values: np.ndarray, frame: Frame) -> np.ndarray:
        """Return dy/dt, given y."""

    def source(self, time: float, values: np.ndarray, frame: Frame) -> np.ndarray | float:
        """Return what it adds to dr/dt on the frame's own rows; shape (sectors, rows, n)."""
        return 0.0

    def enter(self, segment: Segment, values: np.ndarray) -> None:  # noqa: B027
        """Change y in place as a segment begins, if a kick acts on it."""


class _Track:
    """y of a rider at the newest node, and by slot its rates per time step."""

    def __init__(self, rider: Rider) -> None:
        self.rider, self.values = rider, np.array(rider.initial(), order="C")
        self.rates = np.zeros((WINDOW, *self.values.shape), self.values.dtype)

    def integrated(self, weights: np.ndarray) -> np.ndarray:
        return self.values + np.tensordot(weights, self.rates, 1)

    def block(self, array: np.ndarray) -> Block:
        if self.rider.rows is None:
            return Block.whole(array)
        return Block.along(array, array.ndim - self.values.ndim, *self.rider.rows)


class Riders:
    """Does for the riders of a run what the `Stepper` does for p and r, with the same weights."""

    def __init__(
        self, riders: Mapping[str, Rider], frame: Frame, ring: Ring, comm: "Intracomm"
    ) -> None:
        self._tracks = {name: _Track(rider) for name, rider in riders.items()}
        self._frame, self._ring, self._comm = frame, ring, comm

    def enter(self, segment: Segment) -> None:
        """Begin a segment, with no rates yet."""
        for track in self._tracks.values():
            track.rider.enter(segment, track.values)
            track.rates.fill(0)

    def visit(self, slot: int, time: float, weights: np.ndarray, rates: np.ndarray) -> float:
        """Set the rates of a slot that lies `weights` away, and add the sources to those of r.

        Returns the greatest change of a rate, relative to y where that is large, on this rank.
        """
        frame, change = self._frame, np.zeros(())
        for track in self._tracks.values():
            values, before = track.integrated(weights), track.rates[slot].copy()
            track.rates[slot] = frame.dt * track.rider.rate(time, values, frame)
            rates[DENSITY] += frame.dt * track.rider.source(time, values, frame)
            size = np.abs(values).max(initial=1)
            change = np.maximum(change, np.abs(track.rates[slot] - before).max(initial=0) / size)
        return float(change)

    def predict(self, slot: int, time: float) -> None:
        """Evaluate a new node, with the frame at its predicted state."""
        self.visit(slot, time, self._ring.step_weights[slot, 0], self._ring.rates[slot])

    def correct(self, slot: int, time: float) -> None:
        """Complete the step, with the frame at its corrected state."""
        frame = self._frame
        self.move(self._ring.step_weights[slot, 1])
        for track in self._tracks.values():
            track.rates[slot] = frame.dt * track.rider.rate(time, track.values, frame)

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
        return {
            f"rider_{name}_{part}": track.block(getattr(track, part))
            for name, track in self._tracks.items()
            for part in ("values", "rates")
        }

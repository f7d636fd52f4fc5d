"""The work that the terms of a problem do, for a solver that steps by polynomials through nodes."""

from collections.abc import Callable
from math import floor, isnan

import numpy as np

from mpinegf.model.energy import jump_work, power
from mpinegf.model.grid import TimeGrid
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.numerics.quadrature import integration_weights
from mpinegf.parallel.blocks import Block, BlockSource


class Ledger:
    """Integrates the power dE/dt, and adds the work of each jump.

    It uses nothing of the solver but its states, so that the total energy less this work is a
    check of the propagation. Its polynomial has as many nodes as the solver's own.

    Parameters
    ----------
    measure
        Gives the state at one of the last `nodes` points of the grid, within the segment.
    """

    def __init__(self, grid: TimeGrid, nodes: int, measure: Callable[[int], Snapshot]) -> None:
        self.grid, self._measure = grid, measure
        # The work up to the newest point, and the power times dt at the last ones, oldest first.
        self._work, self._powers = 0.0, np.zeros(nodes)
        self._step_weights = integration_weights(nodes, nodes - 2, nodes - 1)

    def open(self, segment: Segment) -> None:
        """Enter a segment, whose first nodes the solver has computed."""
        start, nodes = self.grid.position(segment.start), len(self._powers)
        self._enter(segment, floor(start) + nodes - 1)
        self._powers[:] = [self._power(floor(start) + node) for node in range(nodes)]
        self._add(self._integral(start, self._newest))

    def advance(self) -> None:
        """Take in the next point."""
        self._newest += 1
        if self._working:
            self._powers[:-1], self._powers[-1] = self._powers[1:], self._power(self._newest)
            self._add(self._step_weights @ self._powers)

    def close(self, following: Segment, state: Snapshot) -> None:
        """End the segment, given the state just before the next one."""
        overshoot = self._integral(self.grid.position(following.start), self._newest)
        self._add(jump_work(self._segment, following, state) - overshoot)

    def work(self, point: int) -> float:
        """Return the work up to one of the last points."""
        return self._work - self._integral(point, self._newest)

    def state(self) -> dict[str, Block]:
        """Name all that `restore` needs."""
        return {"work": Block.whole(self._work), "powers": Block.whole(self._powers)}

    def restore(self, segment: Segment, newest: int, source: BlockSource) -> None:
        """Take back a `state`, with the segment and the point at which it was."""
        self._enter(segment, newest)
        self._work = float(source.read("work"))
        self._powers[:] = source.read("powers") if self._working else 0

    @staticmethod
    def unknown(nodes: int) -> dict[str, np.ndarray]:
        """Return a `state` for a run that has kept no ledger so far."""
        return {"work": np.array(0.0), "powers": np.full(nodes, np.nan)}

    def _enter(self, segment: Segment, newest: int) -> None:
        self._segment, self._newest = segment, newest
        self._working = segment.start >= 0 and segment.is_working()

    def _add(self, work: float) -> None:
        # Once the powers are known again, the count starts afresh.
        self._work = float(work if isnan(self._work) else self._work + work)

    def _integral(self, start: float, stop: float) -> float:
        if not self._working or start == stop:
            return 0.0
        oldest = self._newest - len(self._powers) + 1
        return integration_weights(len(self._powers), start - oldest, stop - oldest) @ self._powers

    def _power(self, point: int) -> float:
        segment, time = self._segment, self.grid.time(point)
        if not self._working or not segment.is_working(time, time):
            return 0.0
        return power(segment, time, self.grid.dt, self._measure(point)) * self.grid.dt

"""The one loop over the jumps of the Hamiltonian, on which every method is built."""

from abc import abstractmethod
from bisect import bisect_right
from collections.abc import Iterator
from itertools import pairwise
from math import ceil, floor

from mpinegf.model.energy import jump_work
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.solvers.base import Solver


class SegmentedSolver(Solver):
    """Advances to each jump in turn and crosses it. A method says only how it does these two.

    A *position* is a time in steps of the grid, and a node is a whole one. To `advance` to a jump
    between two nodes, a one-step method cuts its step short (see `cut_steps`). A multistep method
    goes on to the next node with the old Hamiltonian, and interpolates back in `cross`.

    Attributes
    ----------
    segment, index
        The present Hamiltonian, and its number in the problem.
    """

    segment: Segment
    index: int

    @abstractmethod
    def advance(self, start: float, stop: float) -> None:
        """Propagate within the segment from the present position to one that is not behind it."""

    @abstractmethod
    def cross(self, before: Segment) -> None:
        """Take the state through the jump from a segment into the one just entered."""

    def enter(self, index: int) -> None:
        """Make a segment the present one, at a jump, a start or a restore."""
        self.index, self.segment = index, self.problem.segment(index)
        self._jump = self.grid.position(self.segment.stop)

    def index_at(self, node: int) -> int:
        """Return the number of the segment in which a solver is at a node."""
        return bisect_right(self.problem.starts, float(node), key=self.grid.position) - 1

    def reach_first_node(self) -> None:
        """End a `start`: go from the beginning of the segment to the first node not before it."""
        first = self.grid.position(self.segment.start)
        self._travel(first, ceil(first))

    def step(self) -> None:
        self._travel(self.node, self.node + 1)

    def reach(self, node: int) -> None:
        self._travel(self.node, node)

    def crossing_work(self, before: Segment, state: Snapshot) -> float:
        """Return the energy that a one-step method has to book in `cross`, before any kick."""
        work = jump_work(before, self.segment, state)
        if self.grid.position(before.start) == self.grid.position(before.stop):
            # The grid cannot see so brief a ramp.
            early, late = map(before.interaction.strength, (before.start, before.stop))
            work += float((late - early) @ state.double_occupancy)
        return work

    def _travel(self, position: float, node: int) -> None:
        """Go to a node, through every jump up to and at its time."""
        while self._jump <= node:
            self.advance(position, self._jump)
            before, position = self.segment, self._jump
            self.enter(self.index + 1)
            self.cross(before)
        self.advance(position, node)
        self.node = node


def cut_steps(start: float, stop: float) -> Iterator[tuple[float, float]]:
    """Cut the way between two positions at every node. No piece is empty."""
    return pairwise([start, *range(floor(start) + 1, ceil(stop)), stop] if start < stop else [])

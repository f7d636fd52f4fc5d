"""The nodes at which two-time functions are kept, and the quadrature over them."""

from bisect import bisect_right
from dataclasses import dataclass
from math import ceil, floor, inf

import numpy as np

from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.numerics.quadrature import integration_weights

#: The nodes under each polynomial, which is also the order of the method.
ORDER = 10

#: Adams-Moulton weights for the step to the last of ORDER nodes.
STEP_WEIGHTS = integration_weights(ORDER, ORDER - 2, ORDER - 1)


@dataclass(frozen=True)
class SegmentNodes:
    """The nodes of one segment: at least ORDER points of the grid, which enclose the segment.

    Attributes
    ----------
    index
        That of the segment.
    nodes
        The numbers of the nodes, which run on from segment to segment.
    first_point
        The grid point of the first node.
    start, stop
        The ends of the segment, in steps of the grid.
    """

    index: int
    nodes: range
    first_point: int
    start: float
    stop: float

    @property
    def block(self) -> range:
        """The first nodes, which are solved for together."""
        return self.nodes[:ORDER]

    def points(self, nodes: range | np.ndarray) -> np.ndarray:
        """Return the grid points of some of the nodes."""
        return np.asarray(nodes) - self.nodes.start + self.first_point

    def opening_weights(self) -> np.ndarray:
        """Return w such that the integral from `start` to node a of the block is Σ_s w_as f_s."""
        start = self.start - self.first_point
        return np.array([integration_weights(ORDER, start, node) for node in range(ORDER)])

    def closing_weights(self) -> np.ndarray:
        """Return the weights of the last ORDER nodes in the integral back from them to `stop`."""
        overshoot = self.first_point + len(self.nodes) - 1 - self.stop
        return integration_weights(ORDER, ORDER - 1, ORDER - 1 - overshoot)


def plan_segments(problem: Problem, grid: TimeGrid) -> list[SegmentNodes]:
    """Return the segments of a run, up to the one in which it ends."""
    starts = [grid.position(time) for time in problem.starts]
    segments, count = [], 0
    for index, (start, stop) in enumerate(zip(starts, [*starts[1:], inf], strict=True)):
        if start > grid.last:
            break
        length = max(ceil(min(stop, grid.last)) - floor(start) + 1, ORDER)
        segments.append(
            SegmentNodes(index, range(count, count + length), floor(start), start, stop)
        )
        count += length
    return segments


class Timeline:
    """All nodes of a run, with weights for the memory integrals ∫ ds f(s) up to each.

    The nodes of two segments overlap in time. Each Hamiltonian is continued past its jumps, so
    that every function is smooth on the nodes of a segment, and no polynomial spans a kink.

    Attributes
    ----------
    interaction : (nodes, N) float
        U_i at each node.
    widths : (nodes,) int
        How many nodes the row of a node has: up to itself, or to the end of its block.
    tails : (nodes, ORDER) float
        The last weights of the integral up to a node. The earlier ones are the same for all.
    """

    def __init__(self, problem: Problem, grid: TimeGrid) -> None:
        self.segments = plan_segments(problem, grid)
        size = self.segments[-1].nodes.stop
        self.interaction = np.empty((size, problem.lattice.sites))
        self.widths = np.arange(1, size + 1)
        self.tails = np.empty((size, ORDER))
        self._settled = np.zeros(size)
        for segment in self.segments:
            interaction = problem.segment(segment.index).interaction
            times = map(grid.time, segment.points(segment.nodes))
            self.interaction[segment.nodes] = [interaction.strength(time) for time in times]
            self.widths[segment.block] = segment.block.stop
            self._add_weights(segment)
        self._settled *= grid.dt
        self.tails *= grid.dt

    def _add_weights(self, segment: SegmentNodes) -> None:
        self.tails[segment.block] = segment.opening_weights()
        self._settled[segment.block] = self.tails[segment.block[-1]]
        for node in segment.nodes[ORDER:]:
            window = self._settled[node + 1 - ORDER : node + 1]
            window += STEP_WEIGHTS
            self.tails[node] = window
        if segment is not self.segments[-1]:
            self._settled[segment.nodes[-ORDER:]] += segment.closing_weights()

    def weights(self, node: int, width: int) -> np.ndarray:
        """Return the weights of the first `width` nodes in the integral up to a node."""
        weights, stop = np.zeros(width), self.widths[node]
        weights[: stop - ORDER] = self._settled[: stop - ORDER]
        weights[stop - ORDER : stop] = self.tails[node]
        return weights

    def node_at(self, point: int) -> int:
        """Return the node that holds the true state at a grid point, after any jump there."""
        segment = self.segments[
            bisect_right(self.segments, float(point), key=lambda segment: segment.start) - 1
        ]
        return segment.nodes[point - segment.first_point]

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
class Leg:
    """The nodes of one segment: at least ORDER points of the grid, which enclose the segment.

    Attributes
    ----------
    segment
        The index of the segment.
    nodes
        The numbers of the nodes, which run on from leg to leg.
    first_point
        The grid point of the first node.
    start, stop
        The ends of the segment, in steps of the grid.
    """

    segment: int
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


def plan_legs(problem: Problem, grid: TimeGrid) -> list[Leg]:
    """Return the legs of a run, up to the one in which it ends."""
    starts = [grid.position(time) for time in problem.starts]
    legs, count = [], 0
    for segment, (start, stop) in enumerate(zip(starts, [*starts[1:], inf], strict=True)):
        if start > grid.last:
            break
        length = max(ceil(min(stop, grid.last)) - floor(start) + 1, ORDER)
        legs.append(Leg(segment, range(count, count + length), floor(start), start, stop))
        count += length
    return legs


class Timeline:
    """All nodes of a run, with weights for the memory integrals ∫ ds U(s) f(s) up to each.

    Legs overlap in time. On each the Hamiltonian of its own segment is continued past the
    jumps, so that every function is smooth on the nodes of a leg, and no polynomial spans a kink.

    Attributes
    ----------
    interaction : (nodes,) float
        U at each node.
    widths : (nodes,) int
        How many nodes the row of a node has: up to itself, or to the end of its block.
    tails : (nodes, ORDER) float
        The last weights of the integral up to a node. The earlier ones are the same for all.
    """

    def __init__(self, problem: Problem, grid: TimeGrid) -> None:
        self.legs = plan_legs(problem, grid)
        size = self.legs[-1].nodes.stop
        self.interaction = np.empty(size)
        self.widths = np.arange(1, size + 1)
        self.tails = np.empty((size, ORDER))
        self._settled = np.zeros(size)
        for leg in self.legs:
            segment = problem.segment(leg.segment)
            times = map(grid.time, leg.points(leg.nodes))
            self.interaction[leg.nodes] = [segment.interaction(time) for time in times]
            self.widths[leg.block] = leg.block.stop
            self._add_weights(leg)
        measure = grid.dt * self.interaction
        self._settled *= measure
        self.tails *= measure[self.widths[:, None] + np.arange(-ORDER, 0)]

    def _add_weights(self, leg: Leg) -> None:
        self.tails[leg.block] = leg.opening_weights()
        self._settled[leg.block] = self.tails[leg.block[-1]]
        for node in leg.nodes[ORDER:]:
            window = self._settled[node + 1 - ORDER : node + 1]
            window += STEP_WEIGHTS
            self.tails[node] = window
        if leg is not self.legs[-1]:
            self._settled[leg.nodes[-ORDER:]] += leg.closing_weights()

    def weights(self, node: int, width: int) -> np.ndarray:
        """Return the weights of the first `width` nodes in the integral up to a node."""
        weights, stop = np.zeros(width), self.widths[node]
        weights[: stop - ORDER] = self._settled[: stop - ORDER]
        weights[stop - ORDER : stop] = self.tails[node]
        return weights

    def node_at(self, point: int) -> int:
        """Return the node that holds the true state at a grid point, after any jump there."""
        leg = self.legs[bisect_right(self.legs, float(point), key=lambda leg: leg.start) - 1]
        return leg.nodes[point - leg.first_point]

    def leg_of(self, node: int) -> Leg:
        """Return the leg that a node belongs to."""
        return self.legs[bisect_right(self.legs, node, key=lambda leg: leg.nodes.start) - 1]

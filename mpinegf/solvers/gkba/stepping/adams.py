"""Adams-Bashforth-Moulton stepping over a ring that holds the last few nodes."""

from math import floor
from typing import NamedTuple

import numpy as np

from mpinegf.numerics.quadrature import integration_weights
from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.stepping.thinning import stride_of

#: The predictor uses this many past nodes, and the corrector the new one as well.
ORDER = 8
#: The length of every ring. Node n is kept in slot n % WINDOW.
WINDOW = ORDER + 1
#: The sweeps that a start-up block typically takes.
TYPICAL_SWEEPS = 6


class Tally(NamedTuple):
    """How often a run does each of the things that cost time.

    Attributes
    ----------
    collisions, late_collisions
        The evaluations of Z: all, and those after the first term has been retired.
    retirements
        At most so many terms are retired: those that thinning leaves, and a window at each jump.
    anchors
        About so many times the frame of an open cluster is anchored.
    """

    collisions: int
    late_collisions: int
    retirements: int
    anchors: float = 0.0

    @classmethod
    def of(cls, setup: Setup) -> "Tally":
        """Count for a whole run."""
        grid, block = setup.grid, WINDOW * TYPICAL_SWEEPS
        first, *later = map(grid.position, setup.problem.starts)
        steps = max(grid.last - floor(first) - ORDER, 0)
        jumps = sum(jump <= grid.last for jump in later)
        anchors = 0.0
        if baths := setup.problem.baths:
            from mpinegf.solvers.gkba.baths.stages import DELAY, RATIO, short_stages

            stages = short_stages(setup) * (jumps + (first >= 0))
            steps, jumps = steps + stages * RATIO * (DELAY + 1), jumps + stages
            anchors = 1 + max(bath.rate for bath in baths) * grid.time(grid.last) / 8
        kept = min(steps, steps // stride_of(setup) + WINDOW * (1 + jumps))
        late = steps + jumps * block
        return cls(late + block, late, kept + (WINDOW + 1) * jumps, anchors)


def ring_weights(head: int, start: float, stop: float) -> np.ndarray:
    """Return, by slot, the weights of nodes head - ORDER to head in an integral over nodes."""
    oldest = head - ORDER
    return np.roll(integration_weights(WINDOW, start - oldest, stop - oldest), oldest)


def step_weights() -> np.ndarray:
    """Return the weights of a step, indexed by (new slot, predictor or corrector, slot)."""
    predictor = np.append(integration_weights(ORDER, ORDER - 1, ORDER), 0)
    corrector = integration_weights(WINDOW, ORDER - 1, ORDER)
    return np.array([np.roll([predictor, corrector], slot + 1, axis=1) for slot in range(WINDOW)])

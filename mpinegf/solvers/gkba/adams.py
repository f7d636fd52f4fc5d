"""Adams-Bashforth-Moulton stepping over a ring that holds the last few nodes."""

from math import floor

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.quadrature import integration_weights
from mpinegf.solvers.base import Setup

#: The predictor uses this many past nodes, and the corrector the new one as well.
ORDER = 8
#: The length of every ring. Node n is kept in slot n % WINDOW.
WINDOW = ORDER + 1


def steps_and_jumps(setup: Setup) -> tuple[int, int]:
    """Count the steps of a run after its first start-up block, and the jumps on the way."""
    grid = setup.grid
    first, *jumps = map(grid.position, setup.problem.starts)
    return max(grid.last - floor(first) - ORDER, 0), sum(jump <= grid.last for jump in jumps)


def ring_weights(head: int, start: float, stop: float) -> np.ndarray:
    """Return, by slot, the weights of nodes head - ORDER to head in an integral over nodes."""
    oldest = head - ORDER
    return np.roll(integration_weights(WINDOW, start - oldest, stop - oldest), oldest)


def step_weights() -> np.ndarray:
    """Return the weights of a step, indexed by (new slot, predictor or corrector, slot)."""
    predictor = np.append(integration_weights(ORDER, ORDER - 1, ORDER), 0)
    corrector = integration_weights(WINDOW, ORDER - 1, ORDER)
    return np.array([np.roll([predictor, corrector], slot + 1, axis=1) for slot in range(WINDOW)])


@kernel
def accumulate(out: np.ndarray, start: np.ndarray, weights: np.ndarray, rates: np.ndarray) -> None:
    """Set out = start + Σ_j weights[j] rates[j], for contiguous complex arrays.

    If `out` is shorter than the others, only their first part is used.
    """
    total = out.reshape(-1).view(np.float64)
    first = start.reshape(-1).view(np.float64)
    terms = rates.reshape(WINDOW, -1).view(np.float64)
    for index in range(total.size):
        change = 0.0
        for slot in range(WINDOW):
            change += weights[slot] * terms[slot, index]
        total[index] = first[index] + change

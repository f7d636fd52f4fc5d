"""The memory of a lead: a sum of decaying integrals, one for each pole of its Fermi function.

In the frame, the row of F on a site x becomes a vector g with

    dg/dt = -i u - Tζ g,        u = exp(-i ∫ μ dt) Q⁻¹ e_x.

The far poles decay within a fraction of a step. So u is taken for the polynomial through the
window, and each integral over it is done exactly. That is stable only forwards in time, and g is
therefore kept at the beginning of the window.
"""

from functools import lru_cache
from math import floor

import numpy as np

from mpinegf.model.baths import Lead
from mpinegf.model.fermi import MOST_POLES, pole_count, poles
from mpinegf.numerics.quadrature import decaying_weights
from mpinegf.solvers.gkba.stepping.adams import ORDER, WINDOW

#: The reach of the poles times the time step, so that a shorter step improves them too. Their
#: error is then below 1e-7, and falls as the square of the reach.
REACH = 240.0


def poles_for(lead: Lead, dt: float) -> int:
    """Return the number of poles of a lead in a run with a time step."""
    return min(pole_count(lead.temperature, REACH / dt), MOST_POLES)


class Memory:
    """g of all poles, for vectors u of some shape.

    Attributes
    ----------
    vectors : (WINDOW + poles, *shape) complex
        u by slot, and then g at the `base`.
    nodes : (2,) float
        The *base*, which is a position in the first step of the window, and the head.
    """

    def __init__(self, lead: Lead, dt: float, shape: tuple[int, ...]) -> None:
        self.lead, self._poles = lead, poles_for(lead, dt)
        self.vectors, self.nodes = np.zeros((WINDOW + self._poles, *shape), complex), np.zeros(2)
        self._reals = self.vectors.reshape(len(self.vectors), -1).view(float)

    def open(self, start: float) -> None:
        """Begin a block of nodes at a position, where g is now."""
        self.nodes[:] = start, floor(start) + ORDER
        self.vectors[:WINDOW] = 0

    def total(self, node: int, dual: np.ndarray, phase: complex, dt: float) -> np.ndarray:
        """Take u = phase dual at a node of the window or the next, and return T Σ η g there."""
        if node > self.nodes[1]:
            self.move(node - ORDER, dt)
            self.nodes[1] = node
        # The factor -i is kept with u, so that all weights are real.
        np.multiply(dual, -1j * phase, out=self.vectors[node % WINDOW])
        weights = _summed_weights(*self._integral(node, dt))
        return (weights @ self._reals).view(complex).reshape(dual.shape)

    def move(self, position: float, dt: float) -> None:
        """Make a later position in the window the base."""
        decays, weights = _weights(*self._integral(position, dt))
        kept = self._reals[WINDOW:]
        kept *= decays[:, None]
        kept += weights @ self._reals[:WINDOW]
        self.nodes[0] = position

    def _integral(self, position: float, dt: float) -> tuple:
        base, head = self.nodes.tolist()
        oldest = int(head) - ORDER
        way = oldest % WINDOW, base - oldest, position - oldest
        return self.lead.temperature, self._poles, dt, *way


@lru_cache(maxsize=256)
def _weights_by_age(
    temperature: float, count: int, dt: float, start: float, stop: float
) -> tuple[np.ndarray, np.ndarray]:
    rates = temperature * poles(count)[0] * dt
    return np.exp(-rates * (stop - start)), dt * decaying_weights(WINDOW, start, stop, rates)


@lru_cache(maxsize=256)
def _weights(
    temperature: float, count: int, dt: float, oldest: int, start: float, stop: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the factors on g, (poles,), and on u by slot, (poles, WINDOW), over some way.

    Its ends count from the oldest node, which is in the slot `oldest`.
    """
    decays, weights = _weights_by_age(temperature, count, dt, start, stop)
    return decays, np.roll(weights, oldest, axis=1)


@lru_cache(maxsize=256)
def _summed_weights(temperature: float, count: int, *way: float) -> np.ndarray:
    """Return the factors on the `vectors` that give T Σ η g at the end of that way."""
    (decays, weights), residues = _weights(temperature, count, *way), poles(count)[1]
    return temperature * np.append(residues @ weights, residues * decays)

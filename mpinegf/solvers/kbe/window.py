"""What is kept of the last ORDER nodes only."""

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.parallel.blocks import Block
from mpinegf.solvers.kbe.columns import Columns
from mpinegf.solvers.kbe.timeline import ORDER


class Window:
    """Rings of ORDER slots, in which node a has slot a mod ORDER.

    Their rows all reach up to the newest node, and so across the time diagonal.

    Attributes
    ----------
    stop
        The number of nodes so far.
    density, density_slope : (ORDER, S, N, N) complex
        ρ, and the time derivative of Q† ρ Q.
    correlation : (ORDER, N) float
        The correlated part of the double occupancy.
    """

    def __init__(self, spins: int, columns: Columns, capacity: int) -> None:
        self._columns, sites = columns, columns.sites
        self.stop = 0
        shape = (ORDER, spins, len(columns.own), 2, sites, capacity)
        self._slope, self._self_energy = np.zeros(shape, complex), np.zeros(shape, complex)
        self.density, self.density_slope = np.zeros((2, ORDER, spins, sites, sites), complex)
        self.correlation = np.zeros((ORDER, sites))

    @property
    def nodes(self) -> np.ndarray:
        """The node in each slot."""
        return self.stop - 1 - (self.stop - 1 - np.arange(ORDER)) % ORDER

    @property
    def slope(self) -> np.ndarray:
        """The derivative of Q(t)† G(t, t') by t; shape (ORDER, S, J, 2, N, stop)."""
        return self._slope[..., : self.stop]

    @property
    def self_energy(self) -> np.ndarray:
        """Σ(t, t') without its factors U; shape (ORDER, S, J, 2, N, stop)."""
        return self._self_energy[..., : self.stop]

    def combine(self, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return R weighted sums of the slopes of G, and of ρ.

        `weights` has shape (R, ORDER), with the oldest node first.
        """
        weights = weights[:, (np.arange(ORDER) - self.stop) % ORDER].copy()
        rows = np.empty((len(weights), *self.slope.shape[1:]), complex)
        lines = self._slope[0, ..., 0].size
        _combine(
            weights,
            self._slope.view(float).reshape(ORDER, lines, 2 * self._slope.shape[-1]),
            rows.view(float).reshape(len(weights), lines, 2 * self.stop),
        )
        return rows, np.einsum("ra,asij->rsij", weights, self.density_slope)

    def blocks(self) -> dict[str, Block]:
        """View the rings, for a checkpoint."""
        return {
            "slope": self._columns.block(self.slope, 2),
            "self_energy": self._columns.block(self.self_energy, 2),
            "density": Block.whole(self.density),
            "density_slope": Block.whole(self.density_slope),
            "correlation": Block.whole(self.correlation),
        }


@kernel
def _combine(weights: np.ndarray, ring: np.ndarray, out: np.ndarray) -> None:
    """Set out[r] = Σ_a weights[r, a] ring[a], as far as the lines of `out` reach."""
    count, lines, length = out.shape
    for line in range(lines):
        for r in range(count):
            total = out[r, line]
            total[:] = 0
            for a in range(len(ring)):
                weight, values = weights[r, a], ring[a, line]
                for s in range(length):
                    total[s] += weight * values[s]

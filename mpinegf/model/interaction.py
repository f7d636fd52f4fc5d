"""The interaction between the particles."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Interaction:
    """The term Σ_i U_i(t) n_i↑ n_i↓ of the Hamiltonian.

    Attributes
    ----------
    on_site : (N,) float
        U_i at full strength.
    switching
        Gives the share of that strength at a time, if it is being switched on.
    """

    on_site: np.ndarray
    switching: Callable[[float], float] | None = None

    @classmethod
    def hubbard(cls, U: float | Sequence[float], sites: int) -> "Interaction":
        """Build it from one U for all sites, or one for each."""
        return cls(np.full(sites, U, float))

    @property
    def scale(self) -> float:
        """The greatest |U_i|."""
        return float(np.abs(self.on_site).max())

    def strength(self, time: float) -> np.ndarray:
        """Return U_i(t), shape (N,). Do not write to it."""
        return self.on_site if self.switching is None else self.on_site * self.switching(time)

    def mean_field(self, time: float, partner_density: np.ndarray) -> np.ndarray:
        """Return the Hartree potential that the occupations (..., N) of the other spin cause."""
        return self.strength(time) * partner_density

    def energies(
        self, density: np.ndarray, double_occupancy: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Return the mean-field energy at full strength, and the rest.

        Parameters
        ----------
        density : (..., 2, N) float
        double_occupancy : (..., N) float
        """
        uncorrelated = density[..., 0, :] * density[..., 1, :]
        correlated = double_occupancy - uncorrelated
        return (self.on_site * uncorrelated).sum(axis=-1), (self.on_site * correlated).sum(axis=-1)

    def energy_range(self, particles: tuple[int, int]) -> tuple[float, float]:
        """Return the least and the greatest energy of any state, at full strength."""
        fewest, most = max(0, sum(particles) - len(self.on_site)), min(particles)
        ascending = np.sort(self.on_site)
        lowest, highest = (np.append(0, each.cumsum()) for each in (ascending, ascending[::-1]))
        return float(lowest[fewest : most + 1].min()), float(highest[fewest : most + 1].max())

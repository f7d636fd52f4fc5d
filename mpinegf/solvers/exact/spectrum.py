"""Bounds on the many-body spectrum, from the one-body levels."""

from typing import NamedTuple

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.problem import Problem


class Spectrum(NamedTuple):
    """An interval that holds every energy, and is never a single point."""

    center: float
    radius: float

    @classmethod
    def of(
        cls, levels: np.ndarray, interaction: Interaction, particles: tuple[int, int]
    ) -> "Spectrum":
        """Add the extremes of the one-body energy and of the interaction.

        Parameters
        ----------
        levels : (2, N) float
            The one-body levels of each spin, ascending.
        """
        bounds = np.array(interaction.energy_range(particles))
        for energies, count in zip(levels, particles, strict=True):
            bounds += energies[:count].sum(), energies[::-1][:count].sum()
        center, radius = float(bounds.mean()), float(np.ptp(bounds)) / 2
        # The margins keep rounding in H - center from pushing an energy outside.
        return cls(center, max(radius * (1 + 1e-12), 1e-3 * abs(center), 1e-100))


def greatest_radius(problem: Problem) -> float:
    """Bound the radius of the spectrum from t = 0 on, leaving smooth drives out."""
    particles, levels = problem.whole_particles, np.linalg.eigvalsh(problem.lattice.one_body())
    hopping = Spectrum.of(
        np.array([levels, levels]), Interaction.hubbard(0.0, len(levels)), particles
    )
    segments = (each for each in problem.segments() if each.start >= 0)
    rest = [Spectrum.of(np.sort(each.potential), each.interaction, particles) for each in segments]
    return hopping.radius + max(each.radius for each in rest)

"""Bounds on the many-body spectrum, from the one-body levels."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from mpinegf.model.interaction import Interaction
from mpinegf.model.one_body import OneBody
from mpinegf.model.problem import Problem
from mpinegf.model.sectors import Sectors
from mpinegf.solvers.exact.space import fillings_of
from mpinegf.solvers.exact.variation import steady_drives
from mpinegf.solvers.exact.vectors import Fillings


class Spectrum(NamedTuple):
    """An interval that holds every energy, and is never a single point."""

    center: float
    radius: float

    @classmethod
    def of(cls, levels: np.ndarray, interaction: Interaction, fillings: Fillings) -> "Spectrum":
        """Add the extremes of the one-body energy, of U and of V.

        Parameters
        ----------
        levels : (2, N) or (1, 2N) float
            The one-body levels of each spin or, if spins flip, of both; ascending.
        """
        total = sum(fillings[0])
        ranges = np.array([interaction.energy_range(particles) for particles in fillings])
        for bounds, particles in zip(ranges, fillings, strict=True):
            counts = particles if len(levels) == 2 else (total,)
            for energies, count in zip(levels, counts, strict=True):
                bounds += _filled_range(energies, count)
        bounds = np.array([ranges.min(), ranges.max()]) + _range_of_V(interaction, total)
        center, radius = float(bounds.mean()), float(np.ptp(bounds)) / 2
        # The margins keep rounding in H - center from pushing an energy outside.
        return cls(center, max(radius * (1 + 1e-12), 1e-3 * abs(center), 1e-100))


def levels_of(one_body: OneBody) -> np.ndarray:
    """Return the levels as `Spectrum.of` takes them."""
    equal = one_body.term is None and np.array_equal(*one_body.diagonal)
    sectors = Sectors.of(one_body.diagonal.shape[1], equal, one_body.flips is not None)
    levels = np.linalg.eigvalsh(one_body.in_sectors(sectors))
    return levels if one_body.flips is not None else levels[[sectors.up, sectors.down]]


def greatest_radius(problem: Problem) -> float:
    """Bound the radius of the spectrum from t = 0 on, leaving out drives that vary smoothly."""
    fillings, lattice = fillings_of(problem), problem.lattice
    no_interaction = Interaction.hubbard(0.0, lattice.sites)
    hopping = Spectrum.of(levels_of(lattice.hamiltonian()), no_interaction, fillings)
    rest = []
    for segment in (each for each in problem.segments() if each.start >= 0):
        interaction, levels = segment.interaction, np.sort(segment.potential)
        steady = sum(each.strength for each in steady_drives(segment)) * sum(fillings[0]) / 2
        for U in (interaction.on_site, interaction.strength(segment.start)):
            spectrum = Spectrum.of(levels, replace(interaction, on_site=U), fillings)
            rest.append(spectrum.radius + steady)
    return hopping.radius + max(rest)


def _filled_range(ascending: np.ndarray, particles: int) -> np.ndarray:
    return np.array([ascending[:particles].sum(), ascending[::-1][:particles].sum()])


def _range_of_V(interaction: Interaction, particles: int) -> np.ndarray:
    """Bound Σ_i<j V_ij (n_i - Z_i)(n_j - Z_j) in two ways, and keep the better of each end.

    Around a uniform filling ν, it is a constant, a potential, and (n - ν) V (n - ν) / 2. With
    ν = 0 the last is bounded pair by pair, which suits few particles. With the mean filling it is
    bounded by the eigenvalues of V among the vectors that sum to zero.
    """
    if (V := interaction.between) is None:
        return np.zeros(2)
    mean, pairs = particles / len(V), particles * (particles - 1) / 2
    centred = V - V.mean(axis=0) - V.mean(axis=1)[:, None] + V.mean()
    greatest_square = 2 * particles - particles % 2 - particles * mean
    by_pairs = pairs * np.array([V.min(), V.max()])
    by_modes = greatest_square / 2 * np.linalg.eigvalsh(centred)[[0, -1]]
    ranges = []
    for filling, quadratic in ((0.0, by_pairs), (mean, by_modes)):
        charges = np.full(len(V), filling) - interaction.background
        potential = V @ charges
        linear = _filled_range(np.sort(potential).repeat(2), particles) - filling * potential.sum()
        ranges.append(charges @ potential / 2 + linear + quadratic)
    lower, upper = np.transpose(ranges)
    return np.array([lower.max(), upper.min()])

"""The Hartree potential's part of a step, for one batch.

The potential leaves the occupations as they are, so its flow is an exact phase on each site.
"""

from math import factorial, pi
from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import add_product, load_line, product, store, zero_line
from mpinegf.solvers.ensemble.samples import LANES, Samples

#: The Taylor series of cos x and sin(x) / x in x², highest first; exact to rounding up to π / 4.
_COSINE, _SINE = (
    tuple((-1) ** k / factorial(2 * k + odd) for k in reversed(range(9))) for odd in (0, 1)
)


class Turn(NamedTuple):
    """The phase exp(-iθ), where θ of a spin is coupling × n of the other spin + kick.

    Attributes
    ----------
    coupling : (N,) float
        U_i times the time for which the potential acts.
    kick : (2, N) float
    """

    coupling: np.ndarray
    kick: np.ndarray

    @classmethod
    def none(cls, sites: int) -> "Turn":
        """Return the turn that changes nothing."""
        return cls(np.zeros(sites), np.zeros((2, sites)))

    def longer(self, coupling: np.ndarray) -> "Turn":
        """Return this turn followed by more of the potential."""
        return Turn(self.coupling + coupling, self.kick)


class Phases(NamedTuple):
    """The occupations of a batch, and cos θ and sin θ of a `Turn`; all (2, N, LANES)."""

    density: np.ndarray
    cosine: np.ndarray
    sine: np.ndarray

    @classmethod
    def allocate(cls, sites: int) -> "Phases":
        """Make room for them."""
        return cls(*aligned_zeros((3, 2, sites, LANES)))


@kernel
def set_phases(samples: Samples, batch: int, turn: Turn, phases: Phases) -> None:
    """Find the occupations and the phases of a batch."""
    density, sine, (coupling, kick) = phases.density, phases.sine, turn
    for spin in range(2):
        set_density(samples, batch, spin, density[spin])
    for spin in range(2):
        for site in range(len(coupling)):
            strength, angle = coupling[site], kick[spin, site]
            for lane in range(LANES):
                sine[spin, site, lane] = strength * density[1 - spin, site, lane] + angle
    _sine_and_cosine(sine.ravel(), phases.cosine.ravel())


@kernel
def rotate(
    group: np.ndarray, phases: Phases, spin: int, first: int, stop: int, out: np.ndarray
) -> None:
    """Set out = exp(-iθ) ψ on some sites, for a group of orbitals. `out` may be that group."""
    cosines, sines = phases.cosine[spin], phases.sine[spin]
    for site in range(first, stop):
        cosine, sine = load_line(cosines, site, 0), load_line(sines, site, 0)
        minus_sine = product(-1.0, sine)
        for column in range(0, group.shape[1], LANES):
            real, imaginary = (
                load_line(group, 2 * site, column),
                load_line(group, 2 * site + 1, column),
            )
            store(out, 2 * site, column, add_product(product(cosine, real), sine, imaginary))
            store(
                out, 2 * site + 1, column, add_product(product(cosine, imaginary), minus_sine, real)
            )


@kernel
def set_density(samples: Samples, batch: int, spin: int, density: np.ndarray) -> None:
    """Find the occupations of one spin of a batch, (N, LANES)."""
    orbitals, weights = samples.orbitals[spin][batch], samples.weights[spin][batch]
    offset = samples.offsets[spin]
    for site in range(len(density)):
        for lane in range(LANES):
            density[site, lane] = offset
    for index in range(len(orbitals)):
        group = orbitals[index]
        for site in range(len(density)):
            total = zero_line()
            for column in range(0, group.shape[1], LANES):
                real = load_line(group, 2 * site, column)
                imaginary = load_line(group, 2 * site + 1, column)
                square = add_product(product(real, real), imaginary, imaginary)
                total = add_product(total, load_line(weights, index, column), square)
            store(density, site, 0, add_product(load_line(density, site, 0), 1.0, total))


@kernel
def _sine_and_cosine(angles: np.ndarray, cosines: np.ndarray) -> None:
    """Replace angles by their sines. The C library's functions would not be vectorised."""
    for index in range(len(angles)):
        angle = angles[index]
        x = (angle - 2 * pi * np.floor(angle / (2 * pi) + 0.5)) / 4
        cosine = sine = 0.0
        for order in range(len(_SINE)):
            cosine, sine = cosine * (x * x) + _COSINE[order], sine * (x * x) + _SINE[order]
        sine *= x
        for _ in range(2):
            cosine, sine = 1 - 2 * sine * sine, 2 * sine * cosine
        cosines[index], angles[index] = cosine, sine

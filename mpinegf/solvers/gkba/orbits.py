"""Working on one site of each orbit of a symmetry.

The frame starts in adapted orbitals. Row a of q, α, β and Z then belongs to a character χ_a, and
its value at the site g x is conj χ_a(g) times that at x. The pair correlation connects only pairs
of the same character, and within such a block every site of an orbit adds the same. So one site
stands for each orbit, with the orbit's size as its weight.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.records import frozen
from mpinegf.numerics.views import clear


class Orbits(NamedTuple):
    """What kernels need of a `Symmetry`, under its names. `sizes` are floats."""

    representatives: np.ndarray
    sizes: np.ndarray
    orbit_of: np.ndarray
    character_of: np.ndarray
    phases: np.ndarray

    @classmethod
    def of(cls, symmetry: Symmetry) -> "Orbits":
        """Take the arrays of a symmetry."""
        orbits = cls(
            symmetry.representatives,
            symmetry.orbit_sizes.astype(float),
            symmetry.orbit_of,
            symmetry.character_of.copy(),
            symmetry.phases,
        )
        return frozen(orbits)


@kernel
def select(orbits: Orbits, vectors: np.ndarray, out: np.ndarray) -> None:
    """Set `out`, (kinds, sectors, N, R), to the representative columns of the first `vectors`."""
    for kind in range(len(out)):
        for sector in range(out.shape[1]):
            for a in range(out.shape[2]):
                for orbit, site in enumerate(orbits.representatives):
                    out[kind, sector, a, orbit] = vectors[kind, sector, a, site]


@kernel
def project(orbits: Orbits, whole: np.ndarray, out: np.ndarray) -> None:
    """Set `out`, (sectors, N, R), to the symmetric part of `whole`, (sectors, N, N)."""
    clear(out)
    for sector in range(len(whole)):
        for a, character in enumerate(orbits.character_of):
            for site, orbit in enumerate(orbits.orbit_of):
                phase = orbits.phases[character, site].conjugate() * (1 / orbits.sizes[orbit])
                out[sector, a, orbit] += phase * whole[sector, a, site]


@kernel
def spread(orbits: Orbits, selected: np.ndarray, out: np.ndarray) -> None:
    """Set all columns of `out`, (sectors, N, N), from the representative ones."""
    for sector in range(len(out)):
        for a, character in enumerate(orbits.character_of):
            for site, orbit in enumerate(orbits.orbit_of):
                out[sector, a, site] = orbits.phases[character, site] * selected[sector, a, orbit]

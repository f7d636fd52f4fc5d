"""Working on one site of each orbit of a symmetry.

The frame starts in adapted orbitals. Row a of q, α, β and Z then belongs to a character χ_a, and
its value at the site g x is conj χ_a(g) times that at x. The pair correlation connects only pairs
of the same character, and within such a block every site of an orbit adds the same. So one site
stands for each orbit, with the orbit's size as its weight.

An exchange of particles and holes takes the site x to g x with a sign s_x. The *image* of a matrix
has s_x J conj(column x) as its column g x. Then q and Z are their own images, and α is that of β.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.parts import inlined
from mpinegf.numerics.real_products import scaled
from mpinegf.numerics.records import frozen
from mpinegf.numerics.views import clear


class Orbits(NamedTuple):
    """What kernels need of a `Symmetry`, under its names.

    Attributes
    ----------
    moved, flipped : int
        The sites that a permutation reaches from a representative one, and the others.
    shares : (R,) float
        1 over the number of `moved` sites in each orbit.
    images, site_signs : (N,) int and float, or empty without holes
        g x and s_x.
    orbitals, signs : (N,) int and float
        The elements of J.
    swaps
        1 if the image of a sector is in the other one, and otherwise 0.
    """

    representatives: np.ndarray
    orbit_of: np.ndarray
    character_of: np.ndarray
    phases: np.ndarray
    moved: np.ndarray
    flipped: np.ndarray
    shares: np.ndarray
    images: np.ndarray
    site_signs: np.ndarray
    orbitals: np.ndarray
    signs: np.ndarray
    swaps: int

    @classmethod
    def of(cls, symmetry: Symmetry) -> "Orbits":
        """Take the arrays of a symmetry."""
        holes, moved = symmetry.holes, np.unique(symmetry.elements[:, symmetry.representatives])
        orbits = cls(
            symmetry.representatives,
            symmetry.orbit_of,
            symmetry.character_of.copy(),
            symmetry.phases,
            moved,
            np.delete(np.arange(symmetry.sites), moved),
            1 / np.bincount(symmetry.orbit_of[moved]),
            np.array(holes.images if holes else [], int),
            np.array(holes.hole_signs if holes else [], float),
            *symmetry.hole_orbitals,
            swaps=int(holes.swaps_spins) if holes else 0,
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
            for site in orbits.moved:
                value, orbit = whole[sector, a, site], orbits.orbit_of[site]
                if len(orbits.images):
                    value = scaled(0.5, value + _image(orbits, whole, sector, a, site))
                phase = scaled(orbits.shares[orbit], orbits.phases[character, site].conjugate())
                out[sector, a, orbit] += phase * value


@kernel
def spread(orbits: Orbits, selected: np.ndarray, out: np.ndarray) -> None:
    """Set all columns of `out`, (sectors, N, N), from the representative ones."""
    for sector in range(len(out)):
        for a, character in enumerate(orbits.character_of):
            for site in orbits.moved:
                value = selected[sector, a, orbits.orbit_of[site]]
                out[sector, a, site] = orbits.phases[character, site] * value
    for sector in range(len(out)):
        for a in range(out.shape[1]):
            for site in orbits.flipped:
                out[sector, a, site] = _image(orbits, out, sector, a, site)


@inlined
def _image(orbits: Orbits, whole: np.ndarray, sector: int, a: int, site: int) -> complex:
    """Return an element of the image of `whole`."""
    source = orbits.images[site]
    value = whole[sector ^ orbits.swaps, orbits.orbitals[a], source].conjugate()
    return scaled(orbits.signs[a] * orbits.site_signs[source], value)

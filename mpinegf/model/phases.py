"""The phases that a magnetic field and twisted boundaries give the hopping."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from mpinegf.model.cell import nearest_images
from mpinegf.model.lattice import Lattice


def face_areas(cell: np.ndarray) -> dict[tuple[int, int], float]:
    """Return the area that each two periodic vectors span, seen along z."""
    return {
        (a, b): float(cell[a, 0] * cell[b, 1] - cell[a, 1] * cell[b, 0])
        for a, b in combinations(range(len(cell)), 2)
    }


def with_flux(lattice: Lattice, flux: float) -> Lattice:
    """Add a field along z, of `flux` quanta per unit area: a whole number through each face.

    J_ij gains exp(2πi flux (x_i - x_j)(y_i + y_j)/2). Across an edge, j stands for its image at
    r_j + T, with T = Σ n_a cell_a. The wave function there is that at r_j times exp(2πi flux χ),

        χ = T_y (x_j + T_x/2) + Σ_a<b n_a n_b area_ab / 2,

    which makes up for the change of the vector potential from r_j to r_j + T.
    """
    assert lattice.positions is not None
    first, second = lattice.positions[lattice.bonds.T]
    cell = lattice.periodic_vectors
    images = nearest_images(first - second, cell)
    shift = images @ cell
    image = second + shift
    area = (first[:, 0] - image[:, 0]) * (first[:, 1] + image[:, 1]) / 2
    area += shift[:, 1] * (second[:, 0] + shift[:, 0] / 2)
    for (a, b), face in face_areas(cell).items():
        area += images[:, a] * images[:, b] * face / 2
    return _with_phases(lattice, np.exp(2j * np.pi * (flux * area % 1)))


def with_twist(lattice: Lattice, twist: np.ndarray) -> Lattice:
    """Multiply J_ij by exp(i A·(r_i - r_j)), where A·cell_a is the phase `twist[a]`."""
    vector_potential = np.linalg.pinv(lattice.periodic_vectors) @ twist
    phases = lattice.bond_vectors @ vector_potential
    return _with_phases(lattice, np.exp(1j * phases))


def _with_phases(lattice: Lattice, factors: np.ndarray) -> Lattice:
    return replace(lattice, hopping=lattice.hopping * factors, phases=lattice.phases * factors)

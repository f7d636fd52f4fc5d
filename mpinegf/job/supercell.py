"""A crystal repeated over a shape: its limits, and the places of its orbitals."""

from math import prod

import numpy as np

from mpinegf import limits
from mpinegf.job.table import Refusal
from mpinegf.model.cell import nearest_images
from mpinegf.model.crystal import Crystal, Hops
from mpinegf.model.lattice import grid_points
from mpinegf.readers.doubts import Doubts
from mpinegf.readers.positions import Position

Shape = tuple[int, ...]
Flags = tuple[bool, ...]


def repeated(
    crystal: Crystal, shape: Shape, periodic: Flags, twist: np.ndarray, doubts: Doubts
) -> Hops:
    """Return the elements of h in a cluster of unit cells."""
    if len(dropped := crystal.elements[crystal.offsets[:, len(shape) :].any(axis=1)]):
        doubts.warnings.append(
            f"shape has {len(shape)} direction(s), so the elements along the others, of up to "
            f"{np.abs(dropped).max():.3g}, were dropped; give three lengths, and say which are "
            "periodic"
        )
    crystal = crystal.within(shape, periodic)
    sites, elements = (prod(shape) * len(each) for each in (crystal.energies, crystal.elements))
    if sites > limits.SITES or elements > limits.BONDS:
        raise Refusal(
            "shape",
            f"makes {sites} sites with {elements} elements of wannier90, but the limits are "
            f"{limits.SITES} and {limits.BONDS}",
        )
    return crystal.repeated(shape, periodic, twist)


def spread(
    centres: tuple[Position, ...], unit_cell: np.ndarray, shape: Shape, periodic: Flags
) -> tuple[tuple[Position, ...], tuple[Position, ...]]:
    """Return the positions and the periodic vectors of a cluster, from those of its unit cell."""
    if len(unit_cell) < len(shape):
        raise Refusal(
            "cell",
            f"needs the {len(shape)} vector(s) of the unit cell, as positions has one row for each "
            "orbital",
        )
    vectors = unit_cell[: len(shape)]
    places = ((grid_points(shape) @ vectors)[:, None] + centres).reshape(-1, vectors.shape[1])
    cell = (vectors * np.array(shape)[:, None])[np.array(periodic)]
    return tuple(map(tuple, places.tolist())), tuple(map(tuple, cell.tolist()))


def misplaced(hops: Hops, positions: np.ndarray, cell: np.ndarray, periodic: Flags) -> str | None:
    """Describe the elements whose vector is not the shortest between their sites, if any."""
    if len(cell) not in (0, sum(periodic)):
        raise Refusal("cell", f"needs one vector for each of {sum(periodic)} periodic direction(s)")
    if len(cell) < sum(periodic):
        return "the bonds across a periodic edge were taken at their full length; give lattice.cell"
    first, second = positions[hops.pairs.T]
    images = hops.images[:, np.array(periodic)]
    wrong = (nearest_images(first - second, cell) != images).any(axis=1)
    if not wrong.any():
        return None
    return (
        f"elements of up to {np.abs(hops.elements[wrong]).max():.3g} reach halfway round the "
        "cluster or further, so the phase of a field along them is wrong; use a larger shape, and "
        "check lattice.cell"
    )

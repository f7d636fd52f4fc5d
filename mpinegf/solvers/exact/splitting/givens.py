"""A one-body propagator exp(-i h τ) as a product of rotations between two sites.

N sites take N(N - 1)/2 rotations. On a rectangle, the hopping along each axis usually commutes
with the rest. The propagator is then a product over *chains*, each with its own few rotations.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.model.lattice import grid_points


class Chain(NamedTuple):
    """Some sites, ascending, and a part of h that acts on them alone."""

    sites: np.ndarray
    matrix: np.ndarray


def chains_of(matrix: np.ndarray, shape: tuple[int, ...] | None) -> list[Chain]:
    """Split h into the rows of a rectangle along each axis if they commute, or else not at all."""
    sites = np.arange(len(matrix))
    if not shape:
        return [Chain(sites, matrix)]
    places, chains, parts = grid_points(shape), [], []
    for axis, length in enumerate(shape):
        stride = int(np.prod(shape[:axis]))
        # The potential is taken for a sum over the axes, of what it is on the edges of site 0.
        potential = matrix.diagonal()[stride * np.arange(length)] - (matrix[0, 0] if axis else 0)
        parts.append(np.zeros_like(matrix))
        for first in sites[places[:, axis] == 0]:
            row = first + stride * np.arange(length)
            chains.append(Chain(row, matrix[np.ix_(row, row)]))
            np.fill_diagonal(chains[-1].matrix, potential)
            parts[-1][np.ix_(row, row)] = chains[-1].matrix
    size = np.abs(matrix).max()
    complete = np.abs(sum(parts) - matrix).max() <= 1e-14 * size
    commute = all(np.abs(a @ b - b @ a).max() <= 1e-14 * size**2 for a in parts for b in parts)
    return chains if complete and commute else [Chain(sites, matrix)]


def links_in_turn(length: int) -> list[int]:
    """Return for each rotation of a chain, as they act, the first of its two neighbouring sites."""
    return [link for column in reversed(range(length - 1)) for link in range(column, length - 1)]


def factorized(chains: list[Chain], duration: float) -> tuple[np.ndarray, np.ndarray]:
    """Return a phase for each site, and the rotations that follow it, chain after chain.

    A rotation (c, s) has the matrix [[c, s], [-conj s, c]], with a real c.
    """
    phases = np.ones(max(each.sites[-1] for each in chains) + 1, complex)
    rotations = []
    # Undo the propagator from its end. The phases that a chain leaves go on to the one before it.
    for sites, matrix in reversed(chains):
        levels, orbitals = np.linalg.eigh(matrix)
        rest = phases[sites, None] * orbitals * np.exp(-1j * duration * levels) @ orbitals.conj().T
        column = 0
        for link in reversed(links_in_turn(len(sites))):
            upper, lower = rest[link : link + 2, column]
            angle = np.arctan2(abs(lower), abs(upper))
            c, s = np.cos(angle), -np.sin(angle) * np.exp(1j * (np.angle(upper) - np.angle(lower)))
            rest[link : link + 2] = [[c, -s], [s.conjugate(), c]] @ rest[link : link + 2]
            rotations.append((c, s))
            column += link == column
        phases[sites] = rest.diagonal()
    return phases, np.array(rotations[::-1], complex).reshape(-1, 2)

"""Distances in a periodic cell, whose P vectors are the rows of an array (P, dimensions)."""

from collections.abc import Iterator
from itertools import product

import numpy as np

#: Two squared lengths that differ by less than this share are the same.
_TIE = 1e-9


def nearest_images(vectors: np.ndarray, cell: np.ndarray) -> np.ndarray:
    """Return the whole numbers n, shape (B, P), that make each `vectors - n @ cell` shortest.

    A vector that is as short as any of its images stays as it is.
    """
    images = np.zeros((len(vectors), len(cell)))
    if not len(cell):
        return images
    steps = _reduction(cell)
    basis = steps @ cell
    shortest = _squares(vectors)
    long = np.flatnonzero(4 * shortest > _squares(basis).min())
    guess = np.rint(vectors[long] @ np.linalg.pinv(basis))
    for shift in _shifts(len(cell), 1):
        squares = _squares(vectors[long] - (guess + shift) @ basis)
        better = squares < shortest[long] * (1 - _TIE)
        images[long[better]] = (guess[better] + shift) @ steps
        shortest[long[better]] = squares[better]
    return images


def twins(vectors: np.ndarray, cell: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Yield each periodic vector that leaves a shortest vector about as short, with the first."""
    basis, reach = _reduction(cell) @ cell, 1.001 * _squares(vectors)
    for shift in _shifts(len(cell), 1):
        if shift.any() and (ties := _squares(vectors - shift @ basis) <= reach).any():
            yield int(ties.argmax()), shift @ basis


def close_pairs(
    positions: np.ndarray, cell: np.ndarray, reach: float, most: int
) -> tuple[np.ndarray, np.ndarray] | None:
    """Find the pairs i <= j within `reach`, once for each image in a nearby cell that is.

    Returns
    -------
    pairs : (B, 2) int
    distances : (B,) float
        Or None for both, if there are more than `most` pairs.
    """
    from scipy.spatial import KDTree

    basis = _reduction(cell) @ cell
    dual = np.linalg.pinv(basis)
    whole, fractions = np.divmod(positions @ dual, 1)
    inside = positions - whole @ basis
    margin = reach * np.linalg.norm(dual, axis=0)
    tree, found = KDTree(inside), []
    room = 2 * most + len(positions)
    for shift in _shifts(len(cell), 2):
        near = np.flatnonzero((np.abs(fractions + shift - 0.5) <= 0.5 + margin).all(axis=1))
        images = KDTree(inside[near] + shift @ basis)
        if (room := room - tree.count_neighbors(images, reach)) < 0:
            return None
        pairs = tree.sparse_distance_matrix(images, reach, output_type="ndarray")
        pairs["j"] = near[pairs["j"]]
        found.append(pairs[pairs["i"] < pairs["j"] + shift.any()])
    pairs = np.concatenate(found)
    return np.stack([pairs["i"], pairs["j"]], axis=1), pairs["v"]


def _reduction(cell: np.ndarray) -> np.ndarray:
    """Return the whole-number combinations of the vectors that make the least skewed cell."""
    steps = np.eye(len(cell))
    shortened = True
    while shortened:
        shortened = False
        for row, others in product(range(len(cell)), _shifts(len(cell), 1)):
            if others.any() and not others[row]:
                along = others @ steps @ cell
                if abs(overlap := steps[row] @ cell @ along / (along @ along)) > 0.501:
                    steps[row] -= np.rint(overlap) * others @ steps
                    shortened = True
    return steps


def _shifts(directions: int, reach: int) -> Iterator[np.ndarray]:
    return map(np.array, product(range(-reach, reach + 1), repeat=directions))


def _squares(vectors: np.ndarray) -> np.ndarray:
    return np.einsum("bd,bd->b", vectors, vectors)

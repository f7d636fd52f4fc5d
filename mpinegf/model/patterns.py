"""Values on the sites and between them, which a symmetry has to keep.

`OnSites` and `Unknown` are safe for any term. The others say what their values mean, and so
admit the operations that exchange the spins, or particles and holes.
"""

from functools import cached_property
from typing import Protocol

import numpy as np

from mpinegf.model.operation import Operation

#: Values that differ by less than this share of the largest are equal but for rounding.
ROUNDING = 1e-14


class Pattern(Protocol):
    """Something that an operation may change."""

    def is_kept_by(self, operation: Operation) -> bool:
        """Whether an operation leaves it as it is."""


class OnSites:
    """Values of shape (..., N), of any meaning. Only a permutation of the sites can keep them."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def is_kept_by(self, operation: Operation) -> bool:
        return operation.only_moves and _equal(self.values, self.values[..., operation.images])


class Potential(OnSites):
    """The factors of n_iσ, shape (2, N) or (N,). Holes feel the opposite, up to a constant."""

    def is_kept_by(self, operation: Operation) -> bool:
        moved = operation.at_images(self.values)
        if not operation.makes_holes:
            return _equal(self.values, moved)
        return bool(np.ptp(self.values + moved) <= ROUNDING * np.abs(self.values).max())


class Occupations(OnSites):
    """The values of <n_iσ>, shape (2, N)."""

    def is_kept_by(self, operation: Operation) -> bool:
        moved = operation.at_images(self.values)
        if not operation.makes_holes:
            return _equal(self.values, moved)
        return bool(np.abs(self.values + moved - 1).max() <= ROUNDING)


class PairEnergies(OnSites):
    """The factors U_i of n_i↑ n_i↓, shape (N,). Holes feel them too, and the potential -U_i."""

    def is_kept_by(self, operation: Operation) -> bool:
        kept = _equal(self.values, self.values[operation.images])
        return kept and Potential(self.values).is_kept_by(operation)


class LongRange:
    """V_ij, shape (N, N), with the charges Z_i of the background. That of holes is 2 - Z_i."""

    def __init__(self, values: np.ndarray, background: np.ndarray | float) -> None:
        self.values, self.background = values, background

    def is_kept_by(self, operation: Operation) -> bool:
        images = operation.images
        if not _equal(self.values, self.values[np.ix_(images, images)]):
            return False
        charges = self.background - 1 if operation.makes_holes else self.background
        return Potential((self.values * charges).sum(axis=1)).is_kept_by(operation)


class Phases:
    """Imaginary exponents of h_ij on some bonds, shape (B, 2).

    The way back has the conjugate, and so have holes.
    """

    def __init__(self, bonds: np.ndarray, values: np.ndarray) -> None:
        self.bonds, self.values = bonds, values

    def is_kept_by(self, operation: Operation) -> bool:
        ends, values = self._both_ways
        moved = operation.images[ends]
        order = np.lexsort(moved.T)
        signs = operation.hole_signs
        seen = values if signs is None else self._of_holes(values, signs[ends].prod(axis=1))
        return np.array_equal(moved[order], ends) and _equal(values, seen[order])

    def _of_holes(self, values: np.ndarray, signs: np.ndarray) -> np.ndarray:
        return values.conj()

    @cached_property
    def _both_ways(self) -> tuple[np.ndarray, np.ndarray]:
        """The bonds in both directions, sorted by their two sites, and their values."""
        ends = np.concatenate([self.bonds, self.bonds[:, ::-1]])
        order = np.lexsort(ends.T)
        return ends[order], np.concatenate([self.values, self.values.conj()])[order]


class Hopping(Phases):
    """The elements h_ij on some bonds. Holes have -s_i s_j conj(h_ij)."""

    def _of_holes(self, values: np.ndarray, signs: np.ndarray) -> np.ndarray:
        return -signs * values.conj()


class Unknown:
    """The pattern of a term of which too little is known to use any symmetry."""

    def is_kept_by(self, operation: Operation) -> bool:
        return False


def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare each row on the scale of its largest value."""
    size = np.abs(first).max(axis=-1, initial=0, keepdims=True)
    return bool(np.all(np.abs(first - second) <= ROUNDING * size))

"""Values on the sites and between them, which a symmetry has to keep.

A permutation is given as the image of each site.
"""

from functools import cached_property
from typing import Protocol

import numpy as np

#: Values that differ by less than this share of the largest are equal but for rounding.
ROUNDING = 1e-14


class Pattern(Protocol):
    """Something that a permutation of the sites may change."""

    def is_kept_by(self, images: np.ndarray) -> bool:
        """Whether a permutation maps every value onto an equal one."""


class OnSites:
    """Values of shape (..., N)."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def is_kept_by(self, images: np.ndarray) -> bool:
        return _equal(self.values, self.values[..., images])


class OnPairs:
    """Values of shape (N, N)."""

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    def is_kept_by(self, images: np.ndarray) -> bool:
        return _equal(self.values, self.values[np.ix_(images, images)])


class OnBonds:
    """A value for each of some bonds, shape (B, 2). The way back has its conjugate."""

    def __init__(self, bonds: np.ndarray, values: np.ndarray) -> None:
        self.bonds, self.values = bonds, values

    def is_kept_by(self, images: np.ndarray) -> bool:
        ends, values = self._both_ways
        moved = images[ends]
        order = np.lexsort(moved.T)
        return np.array_equal(moved[order], ends) and _equal(values, values[order])

    @cached_property
    def _both_ways(self) -> tuple[np.ndarray, np.ndarray]:
        """The bonds in both directions, sorted by their two sites, and their values."""
        ends = np.concatenate([self.bonds, self.bonds[:, ::-1]])
        order = np.lexsort(ends.T)
        return ends[order], np.concatenate([self.values, self.values.conj()])[order]


class Unknown:
    """The pattern of a term of which too little is known to use any symmetry."""

    def is_kept_by(self, images: np.ndarray) -> bool:
        return False


def _equal(first: np.ndarray, second: np.ndarray) -> bool:
    """Compare each row on the scale of its largest value."""
    size = np.abs(first).max(axis=-1, initial=0, keepdims=True)
    return bool(np.all(np.abs(first - second) <= ROUNDING * size))

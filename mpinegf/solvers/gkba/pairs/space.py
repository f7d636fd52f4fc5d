"""Pairs of orbitals: the index of the pair correlation, and the kernels that run over it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.rows import row_product


@dataclass(frozen=True)
class PairSpace:
    """All pairs (a, b) of the N orbitals, or for a `symmetric` function only those with a >= b.

    A symmetric function is stored times √2 where a > b, which keeps its inner products. Pairs
    fall into blocks by their character: χ_a χ_b, or χ_a conj χ_b if b is a `hole`.
    """

    symmetry: Symmetry
    symmetric: bool = False
    hole: bool = False

    @classmethod
    def of_particles(cls, sectors: Sectors, symmetry: Symmetry) -> "PairSpace":
        """Return the pairs of an up and a down particle."""
        return cls(symmetry, symmetric=sectors.shared)

    @cached_property
    def sizes(self) -> dict[int, int]:
        """The number of pairs of each character that has any."""
        symmetry, every = self.symmetry, np.arange(self.symmetry.order)
        orbitals = np.bincount(symmetry.character_of, minlength=symmetry.order)
        characters = symmetry.combined(every[:, None], every, self.hole)
        counts = np.bincount(characters.ravel(), np.outer(orbitals, orbitals).ravel())
        if self.symmetric:
            counts = (counts + np.bincount(characters.diagonal(), orbitals, symmetry.order)) / 2
        return {character: int(count) for character, count in enumerate(counts) if count}

    @property
    def norm(self) -> float:
        """The factor on pairs of two different orbitals."""
        return 2**0.5 if self.symmetric else 1.0

    def pairs(self, character: int, indices: range) -> np.ndarray:
        """Return (a, b) for some of the pairs of a block, shape (len(indices), 2)."""
        of_orbital = self.symmetry.character_of
        chosen = self.symmetry.combined(of_orbital[:, None], of_orbital, self.hole) == character
        found = np.argwhere(np.tril(chosen) if self.symmetric else chosen)
        return found[indices.start : indices.stop].copy()

    def images(self, character: int, swapped: bool) -> tuple[np.ndarray, np.ndarray]:
        """Return the column and the sign in each row of J ⊗ J on a block, or of that `swapped`."""
        orbitals, signs = self.symmetry.hole_orbitals
        a, b = self.pairs(character, range(self.sizes[character])).T
        numbers = np.zeros((len(orbitals), len(orbitals)), int)
        numbers[a, b] = np.arange(len(a))
        if self.symmetric:
            numbers[b, a] = numbers[a, b]
        return (numbers.T if swapped else numbers)[orbitals[a], orbitals[b]], signs[a] * signs[b]


@kernel
def pair_products(
    pairs: np.ndarray, norm: float, left: np.ndarray, right: np.ndarray, out: np.ndarray
) -> None:
    """Set out[m, x] = left[a, x] right[b, x] for each pair m = (a, b).

    `out` may be of single precision.
    """
    for m in range(len(pairs)):
        a, b = pairs[m, 0], pairs[m, 1]
        row_product(1.0 if a == b else norm, left, right, out, (a, b, m), False)


@kernel
def contract(
    pairs: np.ndarray,
    norm: float,
    values: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    keep_left: np.ndarray,
    keep_right: np.ndarray,
) -> None:
    """Sum y = values[m], which may be of single precision, over either orbital of m = (a, b).

    keep_left[a, x] += y[x] right[b, x] and keep_right[b, x] += y[x] left[a, x]. For a
    symmetric function both may be one array, which then receives twice the sum.
    """
    for m in range(len(pairs)):
        a, b = pairs[m, 0], pairs[m, 1]
        factor = 1.0 if a == b else norm
        row_product(factor, values, right, keep_left, (m, b, a), True)
        row_product(factor, values, left, keep_right, (m, a, b), True)

"""Pairs of orbitals: the index of the pair correlation, and the kernels that run over it."""

from dataclasses import dataclass

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.rows import row_product


@dataclass(frozen=True)
class PairSpace:
    """All pairs (a, b) of N orbitals, or for a `symmetric` function only those with a >= b.

    A symmetric function is stored times √2 where a > b, which keeps its inner products.
    """

    orbitals: int
    symmetric: bool

    @classmethod
    def of_particles(cls, sectors: Sectors) -> "PairSpace":
        """Return the pairs of an up and a down particle."""
        return cls(sectors.size, symmetric=sectors.shared)

    @property
    def size(self) -> int:
        """The number of pairs, M."""
        n = self.orbitals
        return n * (n + 1) // 2 if self.symmetric else n * n

    @property
    def norm(self) -> float:
        """The factor on pairs of two different orbitals."""
        return 2**0.5 if self.symmetric else 1.0

    def pairs(self, indices: range) -> np.ndarray:
        """Return (a, b) for some of the pairs, shape (len(indices), 2)."""
        index = np.arange(indices.start, indices.stop)
        if not self.symmetric:
            return np.stack(np.divmod(index, self.orbitals), axis=1)
        first = ((np.sqrt(8 * index + 1) - 1) // 2).astype(int)
        return np.stack([first, index - first * (first + 1) // 2], axis=1)


@kernel
def pair_products(
    pairs: np.ndarray,
    norm: float,
    scale: complex,
    left: np.ndarray,
    right: np.ndarray,
    out: np.ndarray,
    part: int,
) -> None:
    """Set out[m, part, x] = scale left[a, x] right[b, x] for each pair m = (a, b)."""
    for m in range(len(pairs)):
        a, b = pairs[m, 0], pairs[m, 1]
        row_product(scale if a == b else scale * norm, left[a], right[b], out[m, part], False)


@kernel
def contract(
    pairs: np.ndarray,
    norm: float,
    values: np.ndarray,
    part: int,
    left: np.ndarray,
    right: np.ndarray,
    keep_left: np.ndarray,
    keep_right: np.ndarray,
) -> None:
    """Sum y = values[m, part] over either orbital of each pair m = (a, b).

    keep_left[a, x] += y[x] right[b, x] and keep_right[b, x] += y[x] left[a, x]. For a
    symmetric function both may be one array, which then receives twice the sum.
    """
    for m in range(len(pairs)):
        a, b = pairs[m, 0], pairs[m, 1]
        factor = 1.0 if a == b else norm
        row_product(factor, values[m, part], right[b], keep_left[a], True)
        row_product(factor, values[m, part], left[a], keep_right[b], True)

"""The savings that a run makes use of: a symmetry of the lattice, and single precision."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.model.symmetry import Symmetry
from mpinegf.model.symmetry_search import find_symmetry
from mpinegf.solvers.base import Setup

#: Larger groups gain nothing more, since the one-particle matrices then take all the time.
LARGEST_GROUP = 64
#: In single precision, factors below this are dropped: products of several would be subnormal,
#: which processors handle very slowly.
NEGLIGIBLE = 1e-9


class Choices(NamedTuple):
    """The symmetry of a run, and the type in which its pair correlation is stored."""

    symmetry: Symmetry
    dtype: type

    @classmethod
    def of(cls, setup: Setup, largest: int = LARGEST_GROUP) -> "Choices":
        """Follow a job's options, with a group of at most so many elements.

        A run that is resumed keeps the symmetry that it began with, which may be none.
        """
        problem, options = setup.problem, setup.options
        resumed_without = setup.stored and not setup.stored.get("symmetry", (0,))[0]
        wanted = options.get("symmetry", True) and not resumed_without
        dtype = np.float32 if options.get("precision") == "mixed" else np.float64
        return cls(_symmetry(problem, largest if wanted else 1), dtype)

    def summary(self) -> str:
        """Name the symmetry in a sentence, if there is one."""
        order, names = self.symmetry.order, " and ".join(self.symmetry.names)
        return f"The run uses a symmetry of {order} elements: {names}." if names else ""

    @property
    def complex_dtype(self) -> type:
        """The complex type of the same precision."""
        return np.complex64 if self.dtype is np.float32 else np.complex128

    @property
    def bytes(self) -> int:
        """The size of a real number."""
        return np.dtype(self.dtype).itemsize

    @property
    def negligible(self) -> float:
        """The size below which a one-particle factor is dropped."""
        return NEGLIGIBLE if self.dtype is np.float32 else 0.0


@lru_cache(maxsize=4)
def _symmetry(problem: Problem, largest: int) -> Symmetry:
    if largest == 1 or problem.spin_flips or problem.interaction.between is not None:
        return Symmetry.none(problem.lattice.sites)
    return find_symmetry(problem, largest)

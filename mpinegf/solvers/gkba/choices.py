"""The savings that a run makes use of: a symmetry of the lattice, and single precision."""

from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from mpinegf.model.operation import Operation
from mpinegf.model.problem import Problem
from mpinegf.model.symmetry import Symmetry
from mpinegf.model.symmetry_search import find_operations, find_symmetry
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.stepping.frame import has_exchange, is_centred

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
    def of(cls, setup: Setup, largest: int = LARGEST_GROUP, swaps: bool = True) -> "Choices":
        """Follow a job's options, with a group of at most so many elements.

        `swaps` tells whether an exchange of particles and holes may exchange the spins too. A run
        that is resumed keeps the symmetry that it began with, which may be none.
        """
        problem, options, stored = setup.problem, setup.options, setup.stored
        moves, holes = (not stored or stored.get(key, (0,))[0] > 0 for key in ("symmetry", "holes"))
        # Correlation functions are read from a pair correlation in the plain basis of pairs.
        holes = holes and not setup.correlations
        dtype = np.float32 if options.get("precision") == "mixed" else np.float64
        if largest == 1 or has_exchange(problem) or not options.get("symmetry", True):
            return cls(Symmetry.none(problem.lattice.sites), dtype)
        return cls(_symmetry(problem, largest if moves else 1, holes, swaps), dtype)

    def state(self) -> dict[str, Block]:
        """Name the generators, and the images, the signs and the swap of the `holes`."""
        symmetry, holes = self.symmetry, self.symmetry.holes
        rows = np.zeros((3 if holes else 0, symmetry.sites), int)
        if holes:
            rows[0], rows[1], rows[2] = holes.images, holes.hole_signs, holes.swaps_spins
        return {"symmetry": Block.whole(symmetry.generators), "holes": Block.whole(rows)}

    def restored(self, source: BlockSource) -> "Choices":
        """Return the choices with the symmetry of a `state`."""
        rows = source.read("holes")
        holes = Operation("", rows[0], bool(rows[2, 0]), rows[1]) if len(rows) else None
        return self._replace(symmetry=Symmetry(source.read("symmetry"), holes=holes))

    def summary(self) -> str:
        """Name the symmetry in a sentence, if there is one."""
        order, names = self.symmetry.order, " and ".join(self.symmetry.names)
        if holes := self.symmetry.holes:
            order, names = 2 * order, ", and ".join(filter(None, [names, holes.name]))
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
def _symmetry(problem: Problem, largest: int, holes: bool, swaps: bool) -> Symmetry:
    group = find_symmetry(problem, largest)
    if not (holes and group.is_real and is_centred(problem)):
        return group
    swaps = swaps and not problem.equal_spins
    extended = (
        replace(group, holes=each)
        for each in find_operations(problem)
        if (swaps or not each.swaps_spins) and group.admits(each)
    )
    return min(extended, key=lambda each: len(each.representatives), default=group)

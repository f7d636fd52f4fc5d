"""An abelian group of operations, which may exchange spins, or particles and holes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpinegf.model.operation import Operation
from mpinegf.model.symmetry import Symmetry


@dataclass(frozen=True, eq=False)
class Group:
    """Commuting operations, seen as permutations of 4N `points`.

    Attributes
    ----------
    permutations
        The group of those permutations, which numbers the elements and the characters.
    sublattice : (N,) int
        The signs of the elements that make holes. Every element keeps them all or reverses them
        all, so that elements commute on the many-body states as well.
    """

    permutations: Symmetry
    sublattice: np.ndarray

    @classmethod
    def none(cls, sites: int) -> "Group":
        """Return the group that holds the identity alone."""
        return cls(Symmetry.none(4 * sites), np.ones(sites, int))

    @property
    def order(self) -> int:
        """The number of elements, |G|."""
        return self.permutations.order

    @cached_property
    def elements(self) -> list[Operation]:
        """All its operations, the identity first."""
        sites, found = len(self.sublattice), []
        for images in self.permutations.elements[:, :sites]:
            holes, swaps = divmod(int(images[0]) // sites, 2)
            signs = self.sublattice if holes else None
            found.append(Operation("", images % sites, bool(swaps), signs))
        return found

    @cached_property
    def spin_keeping(self) -> list[int]:
        """The numbers of the elements that exchange no spins: all, or half of them."""
        return [number for number, each in enumerate(self.elements) if not each.swaps_spins]

    @cached_property
    def exchange(self) -> int | None:
        """The number of the first element that exchanges the spins, if any does."""
        return next((number for number, each in enumerate(self.elements) if each.swaps_spins), None)

    def character(self, number: int) -> np.ndarray:
        """Return χ(g) of one character, shape (|G|,); real if all its values are."""
        values = self.permutations.characters[number]
        return values.real.round() if np.abs(values.imag).max() < 1e-9 else values

    def summary(self) -> str:
        """Name it in a sentence, if it holds more than the identity."""
        names = "; ".join(self.permutations.names)
        return f"The run uses a symmetry of {self.order} elements: {names}." if names else ""


def points(operation: Operation) -> np.ndarray:
    """Return the image of each point i + N (spin + 2 hole) under an operation; shape (4N,)."""
    kinds = np.arange(4) ^ (operation.swaps_spins + 2 * operation.makes_holes)
    return np.add.outer(len(operation.images) * kinds, operation.images).ravel()

"""An abelian group of permutations of the sites, and the orbitals that are adapted to it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from mpinegf.model.operation import Operation


@dataclass(frozen=True, eq=False)
class Symmetry:
    """The direct product of the cyclic groups of some commuting permutations.

    Elements and characters are both numbered by their powers of the generators, with the last
    running fastest. Number 0 is the identity, and the character that is 1 everywhere.

    Attributes
    ----------
    generators : (count, N) int
        The image of each site under each generator. With none, there is no symmetry.
    names
        What each generator is, for the log.
    holes
        A further symmetry that makes holes, and that the group `admits`. It joins each orbit with
        its image, and leaves the elements, the characters and the orbitals as they are.
    """

    generators: np.ndarray
    names: tuple[str, ...] = ()
    holes: Operation | None = None

    @classmethod
    def none(cls, sites: int) -> "Symmetry":
        """Return the group that holds the identity alone."""
        return cls(np.zeros((0, sites), np.int64))

    @property
    def sites(self) -> int:
        """The number of sites N."""
        return self.generators.shape[1]

    @property
    def order(self) -> int:
        """The number of elements, |G|."""
        return len(self.elements)

    @property
    def is_trivial(self) -> bool:
        """Whether there is nothing but the identity."""
        return self.order == 1 and not self.holes

    @cached_property
    def moves(self) -> "Symmetry":
        """The permutations alone."""
        return replace(self, holes=None) if self.holes else self

    def admits(self, operation: Operation) -> bool:
        """Whether an operation can be its `holes`: M² = ±1, and M commutes with it up to signs."""
        images, signs = operation.images, operation.hole_signs
        if signs is None or not self.is_real or len(powers(images)) > 2:
            return False
        return all(
            np.array_equal(images[each], each[images]) and not np.ptp(signs[each] * signs)
            for each in (images, *self.generators)
        )

    @cached_property
    def elements(self) -> np.ndarray:
        """The image of each site under each element; shape (|G|, N)."""
        elements = np.arange(self.sites)[None]
        for generator in self.generators:
            elements = elements[:, powers(generator)].reshape(-1, self.sites)
        return elements

    @cached_property
    def characters(self) -> np.ndarray:
        """χ(g); shape (|G|, |G|). It is real if every generator is its own inverse."""
        turns = (self._exponents / self._periods) @ self._exponents.T
        table = np.exp(2j * np.pi * (turns % 1))
        return table.real.round() if self.is_real else table

    @property
    def is_real(self) -> bool:
        """Whether all characters are."""
        return bool(np.all(self._periods == 2))

    def combined(self, first: np.ndarray, second: np.ndarray, conjugate: bool) -> np.ndarray:
        """Return the number of the product of two characters, the second conjugated or not."""
        return self._products[int(conjugate), first, second]

    @cached_property
    def representatives(self) -> np.ndarray:
        """The first site of each orbit; shape (R,)."""
        return np.unique(self._firsts)

    @cached_property
    def orbit_of(self) -> np.ndarray:
        """The number of each site's orbit; shape (N,)."""
        return np.searchsorted(self.representatives, self._firsts)

    @cached_property
    def orbit_sizes(self) -> np.ndarray:
        """Shape (R,)."""
        return np.bincount(self.orbit_of)

    @cached_property
    def phases(self) -> np.ndarray:
        """conj χ(g) at the site g x of each representative x; shape (|G|, N), complex.

        It is 0 on an orbit where χ has no orbital, since it is not 1 for all g that leave x fixed.
        """
        table, moves = np.zeros((self.order, self.sites), complex), self.moves
        for element, images in enumerate(self.elements[:, moves.representatives]):
            table[:, images] += self.characters[:, element, None].conj()
        table *= moves.orbit_sizes[moves.orbit_of] / self.order
        return np.where(np.abs(table) > 0.5, table, 0)

    @cached_property
    def character_of(self) -> np.ndarray:
        """The character of each adapted orbital, ascending; shape (N,)."""
        return self._orbitals[0]

    def adapted_bras(self) -> np.ndarray:
        """Return the unitary matrix whose rows are the conjugates of the adapted orbitals."""
        (characters, orbits), moves = self._orbitals, self.moves
        weights = (moves.orbit_of == orbits[:, None]) / np.sqrt(moves.orbit_sizes[orbits, None])
        return self.phases[characters] * weights

    @cached_property
    def hole_orbitals(self) -> tuple[np.ndarray, np.ndarray]:
        """The column and the sign of the one element in each row of J, which is M in the orbitals.

        Without `holes`, J is the identity.
        """
        if self.holes is None or self.holes.hole_signs is None:
            return np.arange(self.sites), np.ones(self.sites)
        (characters, orbits), moves = self._orbitals, self.moves
        images, signs = self.holes.images, self.holes.hole_signs
        # A mirror that swaps the sublattices changes the sign of M, and so the character.
        twist = np.argmax(self.characters @ signs[self.elements[:, 0]] * signs[0], keepdims=True)
        numbers = np.zeros((self.order, len(moves.representatives)), int)
        numbers[characters, orbits] = np.arange(self.sites)
        reached = moves.orbit_of[images[moves.representatives[orbits]]]
        sites = moves.representatives[reached]
        columns = numbers[self.combined(characters, twist, False), reached]
        return columns, signs[sites] * self.phases[characters, images[sites]].real

    @cached_property
    def _firsts(self) -> np.ndarray:
        """The first site in the orbit of each."""
        firsts = self.elements.min(axis=0)
        return np.minimum(firsts, firsts[self.holes.images]) if self.holes else firsts

    @cached_property
    def _orbitals(self) -> tuple[np.ndarray, ...]:
        """The character of each adapted orbital, and its orbit under the `moves`."""
        return np.nonzero(self.phases[:, self.moves.representatives])

    @cached_property
    def _periods(self) -> np.ndarray:
        return np.array([len(powers(generator)) for generator in self.generators], int)

    @cached_property
    def _exponents(self) -> np.ndarray:
        """The powers of the generators in each element; shape (|G|, count)."""
        return np.array(list(np.ndindex(*self._periods)), int).reshape(self.order, -1)

    @cached_property
    def _products(self) -> np.ndarray:
        table = np.zeros((2, self.order, self.order), int)
        for period, exponents in zip(self._periods, self._exponents.T, strict=True):
            sums = exponents[:, None] + np.multiply.outer([1, -1], exponents)[:, None]
            table = table * period + sums % period
        return table


def powers(permutation: np.ndarray) -> np.ndarray:
    """Return the distinct powers of a permutation, the identity first."""
    found = [np.arange(len(permutation))]
    while not np.array_equal(following := permutation[found[-1]], found[0]):
        found.append(following)
    return np.array(found)

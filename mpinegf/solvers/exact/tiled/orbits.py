"""Which amplitudes of a symmetric state are kept, and how they give all the others.

An operation acts on the configurations of one spin as a permutation P with signs. Of the state
matrix ψ it makes P ψ Pᵀ, which it then transposes if it exchanges the spins. The elements k that
exchange no spins form a group K. With one configuration a_i of the rows and one b_j of the
columns from each orbit of K, a state with the character χ is fixed by the numbers

    x[i, j, k] = <a_i, P_k b_j|ψ>.

They hold the whole row of each a_i. They also hold the whole column of each b_j, since

    x[i, j, k] = conj χ(k) <P_k⁻¹ a_i, b_j|ψ>.

If an element τ exchanges the spins, then b_j = P_τ a_j is chosen. A column is then a row again,

    x[i, j, k] = conj χ(k) conj χ(τ) <a_j, P_τ⁻¹ P_k⁻¹ a_i|ψ>,

and only half of the pairs i, j are needed: the state is *folded*. Where an orbit is shorter than
K, several numbers stand for one amplitude.
"""

from typing import NamedTuple

import numpy as np

from mpinegf.model.group import Group
from mpinegf.model.operation import Operation
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.exact.basis import Basis


class Signed(NamedTuple):
    """Some configurations, by their numbers, each with a sign."""

    numbers: np.ndarray
    signs: np.ndarray

    def then(self, images: "Signed") -> "Signed":
        """Return them after a permutation, which is given by the images of all configurations."""
        return Signed(images.numbers[self.numbers], self.signs * images.signs[self.numbers])

    def inverse(self) -> "Signed":
        """Take them for the images of all configurations, and undo that permutation."""
        origins = np.argsort(self.numbers)
        return Signed(origins, self.signs[origins])


def images_under(operation: Operation, basis: Basis, occupied: np.ndarray) -> Signed:
    """Apply P to configurations. With holes, it makes the full state of the empty one."""
    moved = operation.images[occupied]
    signs = parities(moved)
    if operation.hole_signs is None:
        return Signed(basis.numbers(np.sort(moved)), signs)
    signs *= (operation.hole_signs[occupied] * (1 - 2 * (moved % 2))).prod(axis=1)
    # Taking the complement reverses the order of the configurations.
    return Signed(basis.size - 1 - basis.numbers(np.sort(moved)), signs)


def parities(rows: np.ndarray) -> np.ndarray:
    """Return the sign of the permutation that sorts each row."""
    order = np.argsort(rows)
    places, every, signs = np.argsort(order), np.arange(len(rows)), np.ones(len(rows), int)
    for k in range(rows.shape[1]):
        place, displaced = places[:, k].copy(), order[:, k].copy()
        order[every, place], places[every, displaced] = displaced, place
        signs[place != k] *= -1
    return signs


class Slots(NamedTuple):
    """What the numbers of one row, or of one column, stand for.

    The orbits come in *bands* of 16. The last is filled up with orbits whose signs are 0.

    Attributes
    ----------
    targets, signs : (bands, |K|, 16) int
        The configuration that each element makes of each orbit's representative, and its sign.
    """

    targets: np.ndarray
    signs: np.ndarray

    @classmethod
    def of(cls, images: list[Signed]) -> "Slots":
        """Lay out the images under each element."""
        parts = (
            np.pad(each, ((0, 0), (0, -len(each[0]) % WIDTH))) for each in zip(*images, strict=True)
        )
        return cls(*(each.reshape(len(images), -1, WIDTH).swapaxes(0, 1).copy() for each in parts))

    def copies(self) -> np.ndarray:
        """Tell which two elements lead to one configuration; shape (bands, 16, |K|, |K|)."""
        targets = self.targets.swapaxes(1, 2)
        return targets[..., :, None] == targets[..., None, :]

    def sizes(self) -> np.ndarray:
        """Return the length of each orbit, shape (bands, 16)."""
        repeats = (self.targets == self.targets[:, :1]).sum(axis=1)
        return np.abs(self.signs[:, 0]) * self.targets.shape[1] // repeats


class Orbits:
    """The tables of a group on the configurations of both spins: 0 of the rows, 1 of the columns.

    Attributes
    ----------
    bases, occupied
        For each spin, its basis and the occupied sites of all its configurations.
    rows : (bands, 16) int
        The configurations a_i.
    straight, turned
        The slots along a row and along a column, the second without their factors χ.
    """

    def __init__(self, sites: int, particles: list[int], group: Group) -> None:
        self.group, self.folded = group, group.exchange is not None
        self.bases = [Basis(sites, count) for count in particles]
        self.occupied = [each.occupied(range(each.size)) for each in self.bases]
        of_rows, of_columns = (
            [self.images(k, side) for k in group.spin_keeping] for side in (0, 1)
        )
        rows = _representatives(of_rows)
        turned = [rows.then(each.inverse()) for each in of_rows]
        if group.exchange is None:
            columns = _representatives(of_columns)
        else:
            columns = rows.then(self.images(group.exchange, 0))
            back = self.images(group.exchange, 1).inverse()
            turned = [each.then(back) for each in turned]
        self.rows = Slots.of([rows]).targets[:, 0]
        self.straight = Slots.of([columns.then(each) for each in of_columns])
        self.turned = Slots.of(turned)

    def images(self, element: int, side: int) -> Signed:
        """Apply an element to all configurations of one spin."""
        return images_under(self.group.elements[element], self.bases[side], self.occupied[side])

    def turned_factors(self, character: int) -> np.ndarray:
        """Return what turns the numbers along a column into amplitudes; shape (bands, |K|, 16)."""
        group, values = self.group, self.group.character(character)
        exchanged = 1 if group.exchange is None else values[group.exchange]
        return self.turned.signs * (exchanged * values[group.spin_keeping])[:, None]

    def character_of(self, rows: np.ndarray, columns: np.ndarray) -> int:
        """Return the character of a product, given all amplitudes of each spin."""
        states, values = (rows, columns), np.ones(self.group.order, complex)
        for element, operation in enumerate(self.group.elements):
            for side in (0, 1):
                numbers, signs = self.images(element, side)
                target = states[side ^ operation.swaps_spins]
                values[element] *= np.vdot(target[numbers], signs * states[side])
        return int(np.abs(self.group.permutations.characters - values).max(axis=1).argmin())


def _representatives(images: list[Signed]) -> Signed:
    first = np.unique(np.min([each.numbers for each in images], axis=0))
    return Signed(first, np.ones_like(first))

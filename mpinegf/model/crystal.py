"""A tight-binding model of a unit cell, and its repetition over a cluster."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from mpinegf.model.lattice import Lattice, grid_points


class Hops(NamedTuple):
    """The H elements of h in a cluster, of which several may join one pair of sites.

    Attributes
    ----------
    pairs : (H, 2) int
        The sites i <= j.
    elements : (H,) complex
    images : (H, directions) int
        The copy of the cluster in which j lies, seen from i.
    """

    pairs: np.ndarray
    elements: np.ndarray
    images: np.ndarray

    def folded(self, potential: np.ndarray) -> Lattice:
        """Add up the elements of each pair. Those from a site to itself shift its potential."""
        sites = len(potential)
        keys, owners = np.unique(self.pairs @ [sites, 1], return_inverse=True)
        sums = np.zeros(len(keys), complex)
        np.add.at(sums, owners, self.elements)
        i, j = np.divmod(keys, sites)
        shifts = np.bincount(i[i == j], 2 * sums[i == j].real, sites)
        bonded = (i != j) & (sums != 0)
        return Lattice(np.stack([i, j], axis=1)[bonded], -sums[bonded], potential + shifts)


@dataclass(frozen=True, eq=False)
class Crystal:
    """The E elements <m, 0| h |n, R> between orbitals, without their conjugates.

    Attributes
    ----------
    energies : (orbitals,) float
        The energy of each orbital.
    offsets : (E, 3) int
        R, in unit cells.
    orbitals : (E, 2) int
        m and n.
    elements : (E,) complex
    """

    energies: np.ndarray
    offsets: np.ndarray
    orbitals: np.ndarray
    elements: np.ndarray

    def within(self, shape: Sequence[int], periodic: Sequence[bool]) -> "Crystal":
        """Drop the elements that are too long for a cluster, and the directions that it lacks."""
        offsets, beyond = np.hsplit(self.offsets, [len(shape)])
        fits = ((np.abs(offsets) < shape) | periodic).all(axis=1) & ~beyond.any(axis=1)
        return Crystal(self.energies, offsets[fits], self.orbitals[fits], self.elements[fits])

    def repeated(self, shape: Sequence[int], periodic: Sequence[bool], twist: np.ndarray) -> Hops:
        """Repeat a crystal that is `within` a cluster, with site = orbital + orbitals × cell."""
        cells = grid_points(shape)
        images, targets = np.divmod(cells[:, None] + self.offsets, shape)
        cell, element = np.nonzero(((images == 0) | periodic).all(axis=2))
        images, targets = images[cell, element], targets[cell, element]
        target = np.ravel_multi_index(tuple(targets.T), shape, order="F")
        pairs = self.orbitals[element] + len(self.energies) * np.stack([cell, target], axis=1)
        elements = (self.elements * np.exp(-1j * self.offsets @ (twist / shape)))[element]
        turned = pairs[:, 0] > pairs[:, 1]
        elements[turned], images[turned] = elements[turned].conj(), -images[turned]
        return Hops(np.sort(pairs, axis=1), elements, images)

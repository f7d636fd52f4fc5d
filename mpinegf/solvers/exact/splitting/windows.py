"""A one-body propagator exp(-i h τ) as a product of small ones, each on a *window* of sites.

N sites take about N²/8 windows of four. On a rectangle, the hopping along each axis usually
commutes with the rest. Each row along an axis is then a *chain* with its own few windows.

All matrices are in a gauge with a factor i on one sublattice. Real hopping between the two
sublattices then has a real propagator, which halves the work.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpinegf.model.lattice import Lattice, grid_points


class Layer(NamedTuple):
    """A part of h that acts within chains which do not overlap.

    Attributes
    ----------
    sites : (chains, length) int
        Ascending within each chain.
    matrices : (chains, length, length) complex
    """

    sites: np.ndarray
    matrices: np.ndarray

    @property
    def windows(self) -> np.ndarray:
        """The start and stop of each in a chain, last to act first, and the column that it clears.

        They clear two columns of the propagator at a time, from the bottom up.
        """
        length = self.sites.shape[1]
        columns = range(0, max(length - 2, 1), 2)
        sweeps = ((c, stop) for c in columns[:-1] for stop in range(length, c + 2, -2))
        last = columns[-1], length, columns[-1]
        return np.array([*((max(stop - 4, c), stop, c) for c, stop in sweeps), last])

    def factors(self, duration: float, real: bool) -> Iterator[np.ndarray]:
        """Yield the unitary matrices of each of the `windows`, for all chains."""
        levels, orbitals = np.linalg.eigh(self.matrices)
        rest = orbitals * np.exp(-1j * duration * levels)[:, None] @ orbitals.conj().swapaxes(1, 2)
        rest = rest.real if real else rest
        for start, stop, column in self.windows:
            unitary, triangle = np.linalg.qr(rest[:, start:stop, column : column + stop - start])
            unitary *= np.where(triangle.diagonal(0, 1, 2).real < 0, -1, 1)[:, None]
            rest[:, start:stop] = unitary.conj().swapaxes(1, 2) @ rest[:, start:stop]
            yield unitary


def gauge_of(lattice: Lattice) -> np.ndarray:
    """Return the phase of each site."""
    return np.where(lattice.sublattice > 0, 1, 1j)


def layers_of(lattice: Lattice, matrix: np.ndarray) -> list[Layer]:
    """Split h, less a constant, by the axes of a rectangle if they commute, or else not at all."""
    sites, gauge = np.arange(lattice.sites), gauge_of(lattice)
    matrix = gauge.conj()[:, None] * matrix * gauge - matrix[0, 0] * np.eye(lattice.sites)
    layers, parts = [], []
    for axis, length in enumerate(shape := lattice.shape or ()):
        along = np.arange(length)
        firsts = sites[grid_points(shape)[:, axis] == 0]
        chains = firsts[:, None] + int(np.prod(shape[:axis])) * along
        within = chains[:, :, None], chains[:, None]
        layers.append(Layer(chains, matrix[within]))
        # The potential is taken for a sum over the axes, of what it is on the chains of site 0.
        layers[-1].matrices[:, along, along] = matrix.diagonal()[chains[0]]
        parts.append(np.zeros_like(matrix))
        parts[-1][within] = layers[-1].matrices
    size = np.abs(matrix).max()
    complete = layers and np.abs(sum(parts) - matrix).max() <= 1e-14 * size
    commute = all(np.abs(a @ b - b @ a).max() <= 1e-14 * size**2 for a in parts for b in parts)
    return layers if complete and commute else [Layer(sites[None], matrix[None])]


def is_real(layers: list[Layer]) -> bool:
    """Whether their propagators are."""
    return not any(each.matrices.real.any() for each in layers)

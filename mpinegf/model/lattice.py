"""Cluster geometry: sites, bonds and the one-body Hamiltonian that they define."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from mpinegf.model.cell import nearest_images


def grid_points(shape: Sequence[int]) -> np.ndarray:
    """Return the whole coordinates of a grid, counted as x + Lx (y + Ly z); shape (N, axes)."""
    return np.stack(np.unravel_index(np.arange(np.prod(shape)), shape, order="F"), axis=1)


@dataclass(frozen=True, eq=False)
class Lattice:
    """A cluster of N sites joined by B bonds, each listed once.

    Attributes
    ----------
    bonds : (B, 2) int
        The sites i and j of each bond.
    hopping : (B,) float or complex
        J_ij, with h_ij = -J_ij and h_ji its conjugate.
    potential : (N,) float
        The site energies v_i.
    positions : (N, dimensions) float, or None
        Where the sites are, if that is known.
    shape, periodic : tuple
        Lengths and boundary conditions of a rectangular cluster; empty for any other.
    cell : (P, dimensions) float, or None
        The periodic vectors, along which bonds close the cluster.
    """

    bonds: np.ndarray
    hopping: np.ndarray
    potential: np.ndarray
    positions: np.ndarray | None = None
    shape: tuple[int, ...] = ()
    periodic: tuple[bool, ...] = ()
    cell: np.ndarray | None = None

    @classmethod
    def rectangular(
        cls,
        shape: Sequence[int],
        periodic: Sequence[bool] | bool = False,
        hopping: Sequence[float] | float = 1.0,
        potential: Sequence[float] | None = None,
    ) -> "Lattice":
        """Build a chain, rectangle or cuboid whose sites count as x + Lx (y + Ly z).

        A bond points from a site to its neighbour in the positive direction. A periodic
        direction of length 2 has one bond, and one of length 1 has none. `hopping` is one J, or
        one for each direction.
        """
        wraps = (periodic,) * len(shape) if isinstance(periodic, bool) else tuple(periodic)
        closed = np.array(wraps) & (np.array(shape) > 2)
        coordinates = grid_points(shape)
        sites = np.arange(len(coordinates))
        grid = sites.reshape(shape, order="F")
        pairs = []
        for axis, length in enumerate(shape):
            neighbours = np.roll(grid, -1, axis).ravel(order="F")
            bonded = (coordinates[:, axis] < length - 1) | closed[axis]
            pairs.append(np.stack([sites, neighbours], axis=1)[bonded])
        return cls(
            bonds=np.concatenate(pairs),
            hopping=np.full(len(shape), hopping, float).repeat([len(each) for each in pairs]),
            potential=np.zeros(len(sites)) if potential is None else np.array(potential, float),
            positions=coordinates.astype(float),
            shape=tuple(shape),
            periodic=wraps,
            cell=np.diag(np.array(shape, float))[closed],
        )

    @property
    def sites(self) -> int:
        """The number of sites N."""
        return len(self.potential)

    def one_body(self) -> np.ndarray:
        """Return h, shape (N, N): real unless the hopping is complex."""
        matrix = np.diag(self.potential).astype(np.result_type(self.hopping, float))
        i, j = self.bonds.T
        matrix[i, j] = -self.hopping
        matrix[j, i] = -self.hopping.conj()
        return matrix

    def band_width(self) -> float:
        """Return the spread of the levels of h; for a large cluster, Gershgorin's bound on it."""
        if self.sites <= 512:
            return float(np.ptp(np.linalg.eigvalsh(self.one_body())))
        radii = np.bincount(self.bonds.ravel(), np.abs(self.hopping).repeat(2), self.sites)
        return float((self.potential + radii).max() - (self.potential - radii).min())

    @property
    def periodic_vectors(self) -> np.ndarray:
        """`cell`, with no rows for an open cluster; shape (P, dimensions)."""
        if self.positions is None:
            raise ValueError("periodic vectors need the positions of the sites")
        return np.empty((0, self.positions.shape[1])) if self.cell is None else self.cell

    def separations(self, pairs: np.ndarray) -> np.ndarray:
        """Return r_i - r_j for pairs of sites, shape (B, 2), the short way across an edge."""
        if self.positions is None:
            raise ValueError("bond vectors need the positions of the sites")
        vectors = self.positions[pairs[:, 0]] - self.positions[pairs[:, 1]]
        return vectors - nearest_images(vectors, self.periodic_vectors) @ self.periodic_vectors

    @cached_property
    def bond_vectors(self) -> np.ndarray:
        """r_i - r_j for each bond, the short way across a periodic edge; shape (B, dimensions)."""
        return self.separations(self.bonds)

    @cached_property
    def sublattice(self) -> np.ndarray:
        """+1 on even sites and -1 on odd ones; shape (N,).

        Even means even x + y + z in a rectangular cluster. In any other it means an even
        number of bonds away from the first site of the connected piece.
        """
        if self.shape and self.positions is not None:
            return 1 - 2 * (self.positions.sum(axis=1).astype(int) % 2)
        from scipy.sparse import coo_array, csgraph

        size = (self.sites, self.sites)
        graph = coo_array((np.ones(len(self.bonds)), tuple(self.bonds.T)), shape=size).tocsr()
        _, pieces = csgraph.connected_components(graph, directed=False)
        _, roots = np.unique(pieces, return_index=True)
        distance = csgraph.dijkstra(graph, directed=False, indices=roots, min_only=True)
        return 1 - 2 * (distance.astype(int) % 2)

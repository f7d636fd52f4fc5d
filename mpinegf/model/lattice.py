"""Cluster geometry: sites, bonds and the one-body Hamiltonian that they define."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.cell import nearest_images
from mpinegf.model.graph import sublattices
from mpinegf.model.one_body import OneBody, zeeman_flips, zeeman_splitting
from mpinegf.model.patterns import Hopping, OnSites, Pattern, Potential, Unknown
from mpinegf.model.terms import Scales, Spins, Term

if TYPE_CHECKING:
    from mpinegf.model.problem import Problem


def grid_points(shape: Sequence[int]) -> np.ndarray:
    """Return the whole coordinates of a grid, counted as x + Lx (y + Ly z); shape (N, axes)."""
    return np.stack(np.unravel_index(np.arange(np.prod(shape)), shape, order="F"), axis=1)


@dataclass(frozen=True, eq=False)
class Lattice(Term):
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
    zeeman : (N, 3) float, or None
        The field b of the term b·σ on each site.
    rashba
        λ. A bond adds iλ (σ_x d_y - σ_y d_x) to the block h_ij, where d = r_i - r_j.
    phases : (B,) complex, or 1
        The factors of a flux or a twist. They are part of `hopping`, and the Rashba term has
        them too.
    bond_threshold
        The least |J_ij| of a bond that has the Rashba term, and a V that is meant for bonds.
    """

    bonds: np.ndarray
    hopping: np.ndarray
    potential: np.ndarray
    positions: np.ndarray | None = None
    shape: tuple[int, ...] = ()
    periodic: tuple[bool, ...] = ()
    cell: np.ndarray | None = None
    zeeman: np.ndarray | None = None
    rashba: float = 0.0
    phases: np.ndarray | float = 1.0
    bond_threshold: float = 0.0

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

    @property
    def equal_spins(self) -> bool:
        """Whether h has nothing to do with spin."""
        return not self.rashba and (self.zeeman is None or not self.zeeman.any())

    @property
    def spin_flips(self) -> bool:
        """Whether h turns one spin into the other."""
        return bool(self.rashba or (self.zeeman is not None and self.zeeman[:, :2].any()))

    @property
    def spins(self) -> Spins:
        if self.spin_flips:
            return Spins.FLIPPED
        return Spins.EQUAL if self.equal_spins else Spins.UNEQUAL

    def patterns(self, problem: "Problem") -> Iterator[Pattern]:
        yield Potential(self.potential)
        yield Hopping(self.bonds, self.hopping)
        if self.zeeman is not None:
            field = self.zeeman
            yield OnSites(field.T) if self.spin_flips else Potential(zeeman_splitting(field))
        if self.rashba:  # A mirror would have to turn the spins as well.
            yield Unknown()

    def scales(self, problem: "Problem") -> Scales:
        lowest, highest = self.level_range()
        return Scales(band_width=highest - lowest, levels=max(highest, -lowest))

    def hamiltonian(self, potential: np.ndarray | float = 0.0) -> OneBody:
        """Return all of h, with a further potential of shape (N,) or (2, N)."""
        diagonal = np.broadcast_to(self.potential + potential, (2, self.sites)).copy()
        if self.zeeman is not None:
            diagonal += zeeman_splitting(self.zeeman)
        return OneBody(self.bonds, -self.hopping, diagonal, None, self._flips())

    def _flips(self) -> np.ndarray | None:
        if not self.spin_flips:
            return None
        flips = zeeman_flips(np.zeros((self.sites, 3)) if self.zeeman is None else self.zeeman)
        if self.rashba:
            i, j = self.bonds.T
            flips[i, j] = self._rashba_elements * self.phases
            flips[j, i] = -self._rashba_elements * np.conj(self.phases)
        return flips

    @cached_property
    def _rashba_elements(self) -> np.ndarray:
        """h_i↑,j↓ on each bond, without `phases`."""
        x, y = np.pad(self.bond_vectors, ((0, 0), (0, 1))).T[:2]
        return self.rashba * (1j * y - x) * self.full_bonds

    @property
    def full_bonds(self) -> np.ndarray:
        """Which bonds reach `bond_threshold`, whatever a phase does to the last digit; (B,)."""
        return np.abs(self.hopping) >= self.bond_threshold * (1 - 1e-12)

    @cached_property
    def bond_strengths(self) -> np.ndarray:
        """A bound on the norm of the block h_ij of each bond; shape (B,)."""
        return np.abs(self.hopping) + (np.abs(self._rashba_elements) if self.rashba else 0)

    def one_body(self) -> np.ndarray:
        """Return h without its spin terms, shape (N, N): real unless the hopping is complex."""
        matrix = np.diag(self.potential).astype(np.result_type(self.hopping, float))
        i, j = self.bonds.T
        matrix[i, j] = -self.hopping
        matrix[j, i] = -self.hopping.conj()
        return matrix

    def level_range(self) -> tuple[float, float]:
        """Return the lowest and highest level of h, or bounds if it is large or has spin."""
        fields = 0 if self.zeeman is None else np.linalg.norm(self.zeeman, axis=1)
        if self.sites <= 512 and not self.rashba:
            levels = np.linalg.eigvalsh(self.one_body())
            return float(levels[0] - np.max(fields)), float(levels[-1] + np.max(fields))
        radii = fields + np.bincount(self.bonds.ravel(), self.bond_strengths.repeat(2), self.sites)
        return float((self.potential - radii).min()), float((self.potential + radii).max())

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

    @property
    def sublattice(self) -> np.ndarray:
        """+1 on even sites and -1 on odd ones; shape (N,).

        Even means even x + y + z in a rectangular cluster. In any other the sign alternates
        along the strongest bonds. It means little unless the cluster `is_bipartite`.
        """
        return self._sublattices[0]

    @property
    def is_bipartite(self) -> bool:
        """Whether the shape or the strongest bonds part the sites into two sublattices."""
        return self._sublattices[1]

    @cached_property
    def _sublattices(self) -> tuple[np.ndarray, bool]:
        if self.shape and self.positions is not None:
            return 1 - 2 * (self.positions.sum(axis=1).astype(int) % 2), True
        return sublattices(self.sites, self.bonds, np.abs(self.hopping))

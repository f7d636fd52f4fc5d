"""The state at one time, reduced to what the observables need."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpinegf.model.lattice import Lattice
from mpinegf.model.sectors import Sectors

#: From so many sites on, equal spins share the memory of their density matrix.
_MANY_SITES = 64


class Snapshot(NamedTuple):
    """Expectation values at one time or, if stacked, with time as the first axis of each.

    Attributes
    ----------
    density : (2, N) float
        The diagonal of ρ_ij = <c+_j c_i>, for each spin.
    coherence : (2, B) complex
        ρ_ji on each bond (i, j).
    double_occupancy : (N,) float
        <n_i↑ n_i↓>, correlations included.
    work
        The energy that drives, damping and baths have added, up to a constant; NaN if unknown.
    density_matrix : (2, N, N) complex, or None
        All of ρ within each spin. A Python drive, V and spin flips need it.
    density_error, double_occupancy_error : like their means, or None
        Standard errors, if the values are means over samples.
    flip_matrix : (N, N) complex, or None
        ρ_i↑,j↓, if spins can flip.
    correlation : (2, 2, N, N) float, or None
        <n_is n_js'> - <n_is><n_js'>. V needs it.
    bath_current, bath_particles : (baths, 2) float, or None
        The flow of each spin from each bath into the cluster, and its integral since t = 0.
    """

    density: np.ndarray
    coherence: np.ndarray
    double_occupancy: np.ndarray
    work: Any = 0.0
    density_matrix: np.ndarray | None = None
    density_error: np.ndarray | None = None
    double_occupancy_error: np.ndarray | None = None
    flip_matrix: np.ndarray | None = None
    correlation: np.ndarray | None = None
    bath_current: np.ndarray | None = None
    bath_particles: np.ndarray | None = None

    @classmethod
    def of(cls, lattice: Lattice, density_matrix: np.ndarray, pairs: np.ndarray) -> "Snapshot":
        """Reduce a whole density matrix, given the correlated part of the double occupancy."""
        elements = density_matrix.reshape(*density_matrix.shape[:-2], -1)
        density = elements.real[..., :: lattice.sites + 1].copy()
        coherence = np.ascontiguousarray(elements[..., lattice.bonds @ (1, lattice.sites)])
        double_occupancy = density[..., 0, :] * density[..., 1, :] + pairs
        return cls(density, coherence, double_occupancy, 0.0, density_matrix)

    @classmethod
    def of_sectors(
        cls,
        lattice: Lattice,
        sectors: Sectors,
        matrices: np.ndarray,
        pairs: np.ndarray,
        cumulants: np.ndarray | None = None,
    ) -> "Snapshot":
        """Reduce ρ of each sector.

        `cumulants`, shape (2, 2, N, N), is the correlated part of <n_is n_js'>. If it is given,
        it replaces `pairs`, which is that part of the double occupancy.
        """
        sites = lattice.sites
        if cumulants is not None:
            pairs = cumulants[0, 1].diagonal()
        if sectors.size > sites:
            flips = matrices[0, :sites, sites:].copy()
            pairs = pairs - np.abs(flips.diagonal()) ** 2
            state = cls.of(lattice, sectors.by_spin(matrices, sites), pairs)._replace(
                flip_matrix=flips
            )
        elif sectors.shared and sites >= _MANY_SITES:
            state = cls.of(lattice, np.broadcast_to(matrices, (2, sites, sites)), pairs)
        else:
            state = cls.of(lattice, sectors.by_spin(matrices, sites), pairs)
        if cumulants is None:
            return state
        correlation, (spin, site) = cumulants - state.exchange(), np.indices((2, sites))
        correlation[spin, spin, site, site] = state.density * (1 - state.density)
        return state._replace(correlation=correlation)

    @classmethod
    def stacked(cls, snapshots: Sequence["Snapshot"]) -> "Snapshot":
        """Join the snapshots of several times."""
        first = snapshots[0]
        matrix = first.density_matrix
        if len(snapshots) == 1 and matrix is not None and matrix[0].flags.c_contiguous:
            rest = cls.stacked([first._replace(density_matrix=None)])
            return rest._replace(density_matrix=matrix[None])  # That spares a large copy.
        columns = zip(*snapshots, strict=True)
        return cls._make(None if each[0] is None else np.array(each, order="C") for each in columns)

    def at(self, times: slice | int) -> "Snapshot":
        """Return some times of a stacked snapshot."""
        return Snapshot._make(None if each is None else each[times] for each in self)

    def kicked(self, lattice: Lattice, kick: np.ndarray) -> "Snapshot":
        """Return the state after exp(-i Σ kick n), for a kick of shape (2, N)."""
        phases, (i, j) = np.exp(-1j * kick), lattice.bonds.T
        turned = self._replace(coherence=self.coherence * phases[:, j] * phases[:, i].conj())
        if self.density_matrix is None:
            return turned
        matrix = self.density_matrix * phases[:, :, None] * phases[:, None, :].conj()
        flips = self.flip_matrix
        if flips is not None:
            flips = flips * np.outer(phases[0], phases[1].conj())
        return turned._replace(density_matrix=matrix, flip_matrix=flips)

    def spin_blocks(self) -> np.ndarray:
        """Return ρ_is,js', shape (..., 2, 2, N, N)."""
        assert self.density_matrix is not None
        up, down = np.moveaxis(self.density_matrix, -3, 0)
        flips = np.zeros_like(up) if self.flip_matrix is None else self.flip_matrix
        rows = np.stack([up, flips], -3), np.stack([flips.conj().swapaxes(-1, -2), down], -3)
        return np.stack(rows, -4)

    def exchange(self) -> np.ndarray:
        """Return |ρ_is,js'|², shape (..., 2, 2, N, N)."""
        blocks = self.spin_blocks()
        return blocks.real**2 + blocks.imag**2

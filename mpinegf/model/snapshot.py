"""The state at one time, reduced to what the observables need."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from mpinegf.model.lattice import Lattice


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
        The energy that drives and damping have added, up to a constant; NaN if it is not known.
    density_matrix : (2, N, N) complex, or None
        All of ρ. A problem with a Python drive needs it.
    density_error, double_occupancy_error : like their means, or None
        Standard errors, if the values are means over samples.
    """

    density: np.ndarray
    coherence: np.ndarray
    double_occupancy: np.ndarray
    work: Any = 0.0
    density_matrix: np.ndarray | None = None
    density_error: np.ndarray | None = None
    double_occupancy_error: np.ndarray | None = None

    @classmethod
    def of(cls, lattice: Lattice, density_matrix: np.ndarray, pairs: np.ndarray) -> "Snapshot":
        """Reduce a whole density matrix, given the correlated part of the double occupancy."""
        i, j = lattice.bonds.T
        density = density_matrix.diagonal(axis1=-2, axis2=-1).real.copy()
        double_occupancy = density[..., 0, :] * density[..., 1, :] + pairs
        return cls(density, density_matrix[..., j, i], double_occupancy, 0.0, density_matrix)

    @classmethod
    def stacked(cls, snapshots: Sequence["Snapshot"]) -> "Snapshot":
        """Join the snapshots of several times."""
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
        return turned._replace(density_matrix=matrix)

"""The least change of a part that gives it the right traces, and keeps its interaction energy.

The traces follow from the particle numbers and, in a singlet, from the total spin: summed over one
particle, a part of parity p gives p (ρ - ρ²) / 2. The energy is kept with every double occupancy,
and with the sum of V over the diagonal of each part.

Off the diagonal of a trace, each element has numbers of g to itself. What is left lies on the
diagonal of the part, and is a small problem of least squares.
"""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.rdm import kernels
from mpinegf.solvers.rdm.pairs import Pairs

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Traces:
    """The conditions on one part of some `Pairs`. Its methods are collective.

    Parameters
    ----------
    between : (N, N) float, or None
        V, with any factor.
    """

    def __init__(
        self, space: Pairs, part: int, between: np.ndarray | None, comm: "Intracomm"
    ) -> None:
        self._space, self._part, self._comm = space, part, comm
        self._parity = parity = space.parities[part]
        sites, (first, second) = space.sites, space.members.T
        on_first, on_second = (np.arange(sites)[:, None] == each for each in (first, second))
        counts = [on_first / 2 + on_second / 2] if parity else [on_first, on_second]
        kept = [on_first & on_second]
        if between is not None and between.any():
            kept.append(between[None, first, second] / np.abs(between).max())
        exists = np.arange(space.size) < space.states(parity)
        self._sums, self._kept = (np.vstack(each) * (1.0 * exists) for each in (counts, kept))
        conditions = np.vstack([self._sums, self._kept])
        inverse = np.linalg.pinv(conditions @ conditions.T, 1e-12, hermitian=True)
        self._inverse = conditions.T[space.rows.start : space.rows.stop] @ inverse
        # The trace of δ ⊗ m is this many times m, off the diagonal.
        repeats = sites / 2 + parity if parity else sites
        self._spread = (1 - np.eye(sites)) / repeats if repeats > 0 else np.zeros((sites, sites))

    def measure(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the trace for each side that differs, (sides, N, N), and the diagonal, (size,)."""
        space, sides = self._space, 2 - abs(self._parity)
        found = np.zeros(sides * space.sites**2 + space.size, complex)
        traces = found[: sides * space.sites**2].reshape(sides, 1, space.sites, space.sites)
        kernels.gather_slices(values, space.basis, self._part, (0, sides - 1), 1.0, traces)
        found[traces.size :] = space.diagonals(values)[self._part]
        add_up(self._comm, found)
        return traces[:, 0], found[traces.size :].real

    def restore(
        self, values: np.ndarray, density: np.ndarray, earlier: np.ndarray | None = None
    ) -> np.ndarray:
        """Change this rank's rows of the part in place, and return the diagonal that it had.

        The energy becomes that of an `earlier` diagonal, or else stays as it is.
        """
        space, (traces, diagonal) = self._space, self.measure(values)
        rho = density[space.spins[0]]
        missing = self._parity / 2 * (rho - rho @ rho) - traces
        terms = np.zeros((len(missing), 2, *rho.shape), complex)
        terms[:, 0] = missing * self._spread
        kernels.add_to_slices(values, space.basis, self._part, terms, self._spread)
        lost = self._kept @ ((diagonal if earlier is None else earlier) - diagonal)
        change = self._inverse @ np.append(missing.diagonal(0, 1, 2).real, lost)
        rows = np.arange(len(space.rows))
        values[self._part, rows, rows + space.rows.start] += change
        return diagonal

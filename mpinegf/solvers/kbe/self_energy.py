"""The self-energies Σ^s_ij(t, t') = i U(t) T_ij(t, t') U(t') G^s'_ji(t', t).

They are returned without the two factors U. The memory integrals put in U(t').
"""

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.numerics.jit import kernel
from mpinegf.solvers.kbe.columns import LESSER, SPECTRAL, Columns
from mpinegf.solvers.kbe.history import History
from mpinegf.solvers.kbe.timeline import Timeline


class SecondBorn:
    """T is the propagator of a free pair, Φ_ij = -i G↑_ij G↓_ij.

    Attributes
    ----------
    histories
        The two-time functions that it keeps, by name.
    """

    #: How many of them there are.
    HISTORIES = 0

    def __init__(self, timeline: Timeline, columns: Columns, sectors: Sectors) -> None:
        self.timeline, self.columns, self._sectors = timeline, columns, sectors
        self.histories: dict[str, History] = {}

    def evaluate(self, nodes: range, green: np.ndarray) -> np.ndarray:
        """Return the rows of Σ at the newest nodes from those of G; shape (R, S, J, 2, N, M)."""
        pair = np.empty(green[:, 0].shape, complex)
        for rows, out in zip(green, pair, strict=True):
            _pair_up(rows[self._sectors.up], rows[self._sectors.down], out)
        self_energy = np.empty(green.shape, complex)
        for index, scattered in enumerate(self._scatter(nodes, pair)):
            for sector, out in enumerate(self_energy[index]):
                _close_loop(scattered, green[index, self._sectors.partners[sector]], out)
        return self_energy

    def _scatter(self, nodes: range, pair: np.ndarray) -> np.ndarray:
        """Return the rows of T from those of Φ; shape (R, J, 2, N, M)."""
        return pair


class TMatrix(SecondBorn):
    """The particle-particle ladder, T = Φ - Φ U T.

    A new row of T enters its own integral through the end term, which is solved for. The rows
    of a block also enter each other's: they converge together with G, over repeated calls.
    """

    HISTORIES = 1

    def __init__(self, timeline: Timeline, columns: Columns, sectors: Sectors) -> None:
        super().__init__(timeline, columns, sectors)
        self._ladder = self.histories["t_matrix"] = History(timeline, columns)
        self._newest = range(0)

    def _scatter(self, nodes: range, pair: np.ndarray) -> np.ndarray:
        if nodes != self._newest:
            self._newest = nodes
            self._ladder.write(nodes, pair)
        ladder = np.array([self._ladder[node] for node in nodes])
        inverses = [self._invert_end_term(*each) for each in zip(nodes, pair, strict=True)]
        for node, free, row, inverse in zip(nodes, pair, ladder, inverses, strict=True):
            row += inverse @ (free - row - self._ladder.convolve(free, node))
        self._store(nodes, ladder)
        # T(t, t) is an integral over the row that has just changed.
        for node, free, row, inverse in zip(nodes, pair, ladder, inverses, strict=True):
            (integral,) = self._ladder.convolve_column(free[None], np.array([node]), node)
            diagonal = slice(node, node + 1)
            residual = free[..., diagonal] - row[..., diagonal]
            row[..., diagonal] += inverse @ (residual - self.columns.select(integral[:, None]))
        self._store(nodes, ladder)
        return ladder

    def _invert_end_term(self, node: int, free: np.ndarray) -> np.ndarray:
        """Return the inverse of 1 + w (Φ^> - Φ^<)(t, t) U, with w the weight of the node."""
        spectral = self.columns.gather(free[..., node : node + 1])[SPECTRAL, 0]
        weight = self.timeline.weights(node, free.shape[-1])[node]
        return np.linalg.inv(
            np.eye(len(spectral)) + weight * spectral * self.timeline.interaction[node]
        )

    def _store(self, nodes: range, ladder: np.ndarray) -> None:
        self.columns.symmetrize(ladder)
        self._ladder.write(nodes, ladder)


SELF_ENERGIES = {"second-born": SecondBorn, "t-matrix": TMatrix}


@kernel
def _pair_up(up: np.ndarray, down: np.ndarray, out: np.ndarray) -> None:
    """Set Φ^≷ = -i G↑^≷ G↓^≷, element by element; all are rows (J, 2, N, M)."""
    columns, _, sites, width = out.shape
    for j in range(columns):
        for i in range(sites):
            for s in range(width):
                a, da = up[j, LESSER, i, s], up[j, SPECTRAL, i, s]
                b, db = down[j, LESSER, i, s], down[j, SPECTRAL, i, s]
                out[j, LESSER, i, s] = -1j * a * b
                out[j, SPECTRAL, i, s] = -1j * (a * db + da * (b + db))


@kernel
def _close_loop(ladder: np.ndarray, green: np.ndarray, out: np.ndarray) -> None:
    """Set Σ^≷ = -i T^≷ conj(G^≶), element by element; all are rows (J, 2, N, M)."""
    columns, _, sites, width = out.shape
    for j in range(columns):
        for i in range(sites):
            for s in range(width):
                t, dt = ladder[j, LESSER, i, s], ladder[j, SPECTRAL, i, s]
                g, dg = np.conj(green[j, LESSER, i, s]), np.conj(green[j, SPECTRAL, i, s])
                out[j, LESSER, i, s] = -1j * t * (g + dg)
                out[j, SPECTRAL, i, s] = -1j * (dt * g - t * dg)

"""A two-time function, stored once for each pair of nodes, and its memory integrals."""

import numpy as np

from mpinegf.numerics.matrices import adjoint
from mpinegf.parallel.blocks import Block
from mpinegf.solvers.kbe.columns import LESSER, SPECTRAL, Columns
from mpinegf.solvers.kbe.convolution import finish_reflected, stacked_zeros, sweep
from mpinegf.solvers.kbe.timeline import ORDER, Timeline


class History:
    """The rows of a function X with X(t', t) = -X(t, t')†, packed one after another.

    Its integrals are the contour products (K X)(t, t') = ∫ ds K(t, s) U(s) X(s, t'), whose
    components the module `convolution` spells out.
    """

    def __init__(self, timeline: Timeline, columns: Columns) -> None:
        self._timeline, self._columns = timeline, columns
        self._offsets = 2 * columns.sites * np.concatenate([[0], np.cumsum(timeline.widths)])
        self._values = np.zeros((len(columns.own), self._offsets[-1]), complex)
        #: U of the own sites at each node, laid out like a row so that NumPy need not convert it.
        self._interaction = timeline.interaction.T[columns.own, None, None].astype(complex, "C")

    def __getitem__(self, node: int) -> np.ndarray:
        """View the row of a node, shape (J, 2, N, M)."""
        values = self._values[:, self._offsets[node] : self._offsets[node + 1]]
        return values.reshape(len(values), 2, self._columns.sites, self._timeline.widths[node])

    def write(self, nodes: range, rows: np.ndarray) -> None:
        """Store rows, shape (R, J, 2, N, M)."""
        for node, row in zip(nodes, rows, strict=True):
            self[node][...] = row

    def block(self, count: int) -> Block:
        """View the rows of the first `count` nodes, for a checkpoint."""
        return self._columns.block(self._values[:, : self._offsets[count]], 0)

    def convolve(self, row: np.ndarray, node: int) -> np.ndarray:
        """Return the row of K X at a node, given that of K; both have shape (J, 2, N, M)."""
        _, _, sites, width = row.shape
        row = np.multiply(row, self._interaction[..., :width], order="C")
        weights = self._timeline.weights(node, width)
        layout = self._values, self._offsets, self._timeline.widths
        direct, reflected = np.empty(row.shape, complex), stacked_zeros(width, sites, sites)
        work = stacked_zeros(4, sites, 2 * width)
        sweep(*layout, weights, row, self._stack_spectral(row, weights), work, direct, reflected)

        by_node = np.ascontiguousarray(row.transpose(3, 0, 1, 2)).reshape(-1, 2 * sites)
        share = np.empty((sites, width, 2 * sites), complex)
        finish_reflected(*layout, weights, self._timeline.tails, by_node, reflected, share)
        direct += self._columns.sum_and_scatter(share).swapaxes(1, 2).reshape(row.shape)
        return direct

    def _stack_spectral(self, row: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Gather the weighted spectral component, real above imaginary; shape (M, 2 N, N)."""
        (spectral,) = self._columns.gather(row[:, SPECTRAL:] * weights)
        width, sites, _ = spectral.shape
        stacked = stacked_zeros(width, sites, sites)
        stacked[:, :sites], stacked[:, sites:] = spectral.real, spectral.imag
        return stacked

    def convolve_column(self, rows: np.ndarray, nodes: np.ndarray, column: int) -> np.ndarray:
        """Return (K X)(a, column) for nodes a less than ORDER before `column`.

        Parameters
        ----------
        rows : (R, J, 2, N, M) complex
            K(a, s), for all nodes s in the row of `column`.

        Returns
        -------
        (R, 2, N, N) complex, on every rank
        """
        width, end = rows.shape[-1], slice(-2 * ORDER, None)
        weights = self._timeline.weights(column, width)
        excess = np.array([self._timeline.weights(node, width) - weights for node in nodes])
        values = -adjoint(self[column] * self._interaction[..., :width])
        ends = rows[:, :, SPECTRAL:, :, end] * excess[:, None, None, None, end]
        products = (ends @ values[:, :, end]).sum(axis=1)
        values *= weights[:, None]
        products[:, LESSER] += (rows[:, :, SPECTRAL] @ values[:, LESSER]).sum(axis=1)
        products[:, LESSER] -= (rows[:, :, LESSER] @ values[:, SPECTRAL]).sum(axis=1)
        return self._columns.sum(products)

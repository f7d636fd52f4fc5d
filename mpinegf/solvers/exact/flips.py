"""The operators that turn one spin into the other, and so join neighbouring subspaces.

Rows are spin up here. A flip changes site i of the row and site j of the column, so that its
matrix is the product of one small table for each spin.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.solvers.exact.basis import Moves
from mpinegf.solvers.exact.halo import Strips
from mpinegf.solvers.exact.subspace import Subspace


class Elements(NamedTuple):
    """A matrix f_ij in compressed rows: where each i begins, and j and f_ij of each entry."""

    starts: np.ndarray
    sites: np.ndarray
    values: np.ndarray

    @classmethod
    def of(cls, matrix: np.ndarray) -> "Elements":
        """Keep the elements that are not zero."""
        i, j = np.nonzero(matrix)
        starts = np.searchsorted(i, np.arange(len(matrix) + 1))
        return cls(starts, j.astype(np.uint32), matrix[i, j].astype(complex))


class _Columns(NamedTuple):
    """The moves from the columns of a strip. Those of site j run from first[j] to last[j]."""

    first: np.ndarray
    last: np.ndarray
    sources: np.ndarray
    targets: np.ndarray
    signs: np.ndarray
    left: np.uint32


class Flip:
    """The operators F_ij from one subspace to a neighbour. All methods are collective.

    They are c+_i↑ c_j↓ if the target has one more spin up, and else c+_j↓ c_i↑.
    """

    def __init__(self, source: Subspace, target: Subspace) -> None:
        self._source, self._target = source, target
        change = source.rows.particles - target.rows.particles
        rows = target.rows.moves(target.owned, change)
        wanted, places = np.unique(rows.numbers.ravel(), return_inverse=True)
        # The operator of the column passes the particles that both rows have.
        sign = (-1) ** min(source.rows.particles, target.rows.particles)
        self._rows = Moves(rows.sites, places.reshape(rows.sites.shape), sign * rows.signs)
        self._fetched = Strips(source, wanted)

        columns = source.columns.moves(range(source.columns.size if target.owned else 0), change)
        order = np.argsort(columns.sites, axis=None, kind="stable")
        sources = (order // columns.sites.shape[1]).astype(np.uint32)
        sites, targets, signs = (each.ravel()[order] for each in columns)
        self._keys = sites.astype(np.int64) * source.shape[1] + sources
        self._columns = (sources, targets.astype(np.uint32), signs)

    def add(self, alpha: complex, elements: Elements, x: np.ndarray, y: np.ndarray) -> None:
        """Add alpha Σ f_ij F_ij x to y, for complex vectors."""
        for columns, strip in self._strips(x):
            _add_flips(alpha, elements, self._rows, columns, strip, self._target.matrix(y))

    def expectations(self, state: np.ndarray) -> np.ndarray:
        """Return this rank's part of <F_ij>, shape (N, N)."""
        total = np.zeros((self._source.sites,) * 2, complex)
        for columns, strip in self._strips(state):
            _add_expectations(self._rows, columns, strip, self._target.matrix(state), total)
        return total

    def _strips(self, vector: np.ndarray) -> Iterator[tuple[_Columns, np.ndarray]]:
        origins = np.arange(self._source.sites) * self._source.shape[1]
        for left, strip in self._fetched.of(self._source.matrix(vector)):
            edges = (origins + left, origins + left + strip.shape[1])
            first, last = np.searchsorted(self._keys, edges).astype(np.uint64)
            yield _Columns(first, last, *self._columns, np.uint32(left)), strip


@kernel
def _add_flips(
    alpha: complex,
    elements: Elements,
    rows: Moves,
    columns: _Columns,
    strip: np.ndarray,
    y: np.ndarray,
) -> None:
    first, last, sources, targets, signs, left = columns
    for row in range(len(rows.sites)):
        for move in range(rows.sites.shape[1]):
            i, source = rows.sites[row, move], np.uint64(rows.numbers[row, move])
            for entry in range(elements.starts[i], elements.starts[i + 1]):
                j = elements.sites[entry]
                factor = alpha * elements.values[entry] * rows.signs[row, move]
                for k in range(first[j], last[j]):
                    value = factor * strip[source, sources[k] - left]
                    y[row, targets[k]] += complex(signs[k] * value.real, signs[k] * value.imag)


@kernel
def _add_expectations(
    rows: Moves, columns: _Columns, strip: np.ndarray, bra: np.ndarray, total: np.ndarray
) -> None:
    first, last, sources, targets, signs, left = columns
    for row in range(len(rows.sites)):
        for move in range(rows.sites.shape[1]):
            source = np.uint64(rows.numbers[row, move])
            for j in range(len(first)):
                part = 0j
                for k in range(first[j], last[j]):
                    value = bra[row, targets[k]].conjugate() * strip[source, sources[k] - left]
                    part += complex(signs[k] * value.real, signs[k] * value.imag)
                total[rows.sites[row, move], j] += rows.signs[row, move] * part

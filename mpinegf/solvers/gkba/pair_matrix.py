"""The pair correlation of all retired terms, as one real matrix spread over the ranks."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np

from mpinegf.numerics.blas import PLAIN, TRANSPOSED, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import aligned_zeros, padded
from mpinegf.parallel.blocks import Block, BlockSource, share

#: A Hermitian C is held as the real K = Re C + Im C, so that C = PHASE K + conj(PHASE) Kᵀ
#: and K = Re(2 conj(PHASE) C). Both products and updates are then real matrix products.
PHASE = (1 + 1j) / 2


class Edges(NamedTuple):
    """A real matrix for the rows of a tile, and one for a panel of its columns."""

    rows: np.ndarray
    columns: np.ndarray


class PairMatrix:
    """One rank's tile of a real M × M matrix K, which damping makes decay between updates.

    A *panel* is a run of the tile's columns, counted from the first of them. All operands are
    contiguous.

    Attributes
    ----------
    rows, columns : range
        The pairs that the tile covers.
    """

    def __init__(
        self, size: int, grid: tuple[int, int], rank: int, decay: Callable[[float], float]
    ) -> None:
        self.size, self._decay = size, decay
        self.rows = share(size, grid[0], rank // grid[1])
        self.columns = share(size, grid[1], rank % grid[1])
        self._tile = aligned_zeros((len(self.rows), padded(len(self.columns))))
        self._updated: float | None = None

    @property
    def is_zero(self) -> bool:
        """Whether nothing has been added yet."""
        return self._updated is None

    def update(
        self, time: float, left: np.ndarray, panels: Iterable[tuple[int, np.ndarray]]
    ) -> None:
        """Add left rightᵀ at a time. `panels` yields the first column and `right` of each panel."""
        kept, self._updated = self._remains(time), time
        for first, right in panels:
            _update(self._tile, first, kept, left, right)

    def apply(self, time: float, scale: float, first: int, vectors: Edges, out: Edges) -> None:
        """Multiply the panel from column `first` on, as it is at a time, from both sides.

        `out.rows` gains the transpose of scale K `vectors.columns`; the panel that begins at 0
        must come first, and replaces what is there. `out.columns` is set to the transpose of
        scale Kᵀ `vectors.rows`, unless it is empty. Both may have columns to spare.
        """
        _apply(self._tile, first, scale * self._remains(time), vectors, out)

    def state(self, name: str) -> dict[str, Block]:
        """Name the matrix and its time, unless it is still zero."""
        if self._updated is None:
            return {}
        return {name: self._block(), f"{name}_time": Block.whole(self._updated)}

    def restore(self, name: str, source: BlockSource) -> None:
        """Take back a `state`."""
        if name in source:
            source.read_into(name, self._block())
            self._updated = float(source.read(f"{name}_time"))

    def _remains(self, time: float) -> float:
        return 1.0 if self._updated is None else self._decay(time - self._updated)

    def _block(self) -> Block:
        used = self._tile[:, : len(self.columns)]
        return Block(used, (self.size, self.size), (self.rows.start, self.columns.start))


def squarest_grid(ranks: int) -> tuple[int, int]:
    """Arrange ranks in rows and columns so that the edges of a tile are as short as can be."""
    columns = max(count for count in range(1, int(ranks**0.5) + 1) if ranks % count == 0)
    return ranks // columns, columns


@kernel
def _update(tile: np.ndarray, first: int, kept: float, left: np.ndarray, right: np.ndarray) -> None:
    gemm(1, left, PLAIN, right, TRANSPOSED, kept, tile[:, first : first + len(right)])


@kernel
def _apply(tile: np.ndarray, first: int, scale: float, vectors: Edges, out: Edges) -> None:
    width = len(vectors.columns)
    panel, kept = tile[:, first : first + width], 1.0 if first else 0.0
    gemm(scale, vectors.columns, TRANSPOSED, panel, TRANSPOSED, kept, out.rows[:, : len(tile)])
    if len(out.columns):
        gemm(scale, vectors.rows, TRANSPOSED, panel, PLAIN, 0, out.columns[:, :width])

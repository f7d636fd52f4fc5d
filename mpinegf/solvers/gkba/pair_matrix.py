"""The pair correlation of all retired terms, as one real matrix spread over the ranks."""

from mpinegf.numerics.memory import aligned_zeros, padded
from mpinegf.parallel.blocks import Block, BlockSource, share

#: A Hermitian C is held as the real K = Re C + Im C, so that C = PHASE K + conj(PHASE) Kᵀ
#: and K = Re(2 conj(PHASE) C). Both products and updates are then real matrix products.
PHASE = (1 + 1j) / 2


class PairMatrix:
    """One rank's tile of a real M × M matrix K.

    Attributes
    ----------
    rows, columns : range
        The pairs that the tile covers.
    tile : (len(rows), at least len(columns)) float
        Its rows are padded to whole cache lines.
    time
        When K was last updated, from which damping counts; None while K is zero.
    """

    def __init__(self, size: int, grid: tuple[int, int], rank: int) -> None:
        self.size = size
        self.rows = share(size, grid[0], rank // grid[1])
        self.columns = share(size, grid[1], rank % grid[1])
        self.tile = aligned_zeros((len(self.rows), padded(len(self.columns))))
        self.time: float | None = None

    def state(self, name: str) -> dict[str, Block]:
        """Name the matrix and its time, unless it is still zero."""
        if self.time is None:
            return {}
        return {name: self._block(), f"{name}_time": Block.whole(self.time)}

    def restore(self, name: str, source: BlockSource) -> None:
        """Take back a `state`."""
        if name in source:
            source.read_into(name, self._block())
            self.time = float(source.read(f"{name}_time"))

    def _block(self) -> Block:
        used = self.tile[:, : len(self.columns)]
        return Block(used, (self.size, self.size), (self.rows.start, self.columns.start))


def squarest_grid(ranks: int) -> tuple[int, int]:
    """Arrange ranks in rows and columns so that the edges of a tile are as short as can be."""
    columns = max(count for count in range(1, int(ranks**0.5) + 1) if ranks % count == 0)
    return ranks // columns, columns

"""The pair correlation of all retired terms, as real matrices spread over the ranks.

With a symmetry it is block diagonal. Each block is cut into tiles on one grid of ranks, and is
stored in double or in single precision. The kernels here are all that touches the tiles.
Their operands are contiguous, and of the same precision.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from mpinegf.numerics.blas import PLAIN, TRANSPOSED, gemm
from mpinegf.numerics.jit import kernel
from mpinegf.numerics.memory import LINE, aligned_zeros, padded
from mpinegf.numerics.parts import inlined
from mpinegf.numerics.products import SQUARE, WIDEST, product
from mpinegf.numerics.real_products import add_transposed
from mpinegf.numerics.records import frozen
from mpinegf.numerics.views import clear, matrix_at, span
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.parallel.resources import current_threads

#: The numbers that a row of a tile is padded to: whole cache lines in either precision.
_ALIGNMENT = 16
#: The side of what is exchanged before a product is taken: enough for its full speed.
_EXCHANGED = 192
#: The side of the squares of an update, and of a checkered K, so checkpoints depend on it.
_SIDE = 72
#: Beyond so many rows, the factors of a block are so wide that BLAS is faster on all of it.
_CHECKERED_ROWS = 3000
#: From this many rows on, a product with a tile gains from the threads of BLAS.
_THREADED_ROWS = 500


class Tiles(NamedTuple):
    """A rank's tile of each block, as kernels take them.

    Attributes
    ----------
    values : float64 or float32
        The tiles, one after the other.
    table : (blocks, 5) int
        Where each begins, its rows, the numbers from one row to the next, and its first row and
        column in the block.
    widest
        The most columns of a factor for which `product` is faster than BLAS.
    checkered
        Whether K is symmetric, and of any two mirrored squares only one is held, while the other
        stays zero. Like the black squares of a chessboard, those held load all ranks alike.
    """

    values: np.ndarray
    table: np.ndarray
    widest: int
    checkered: bool = False


class Panel(NamedTuple):
    """The columns of a rank's tile of a `block`, from its `first` on."""

    block: int
    first: int


class Ageing(NamedTuple):
    """The factors of an update: on the tiles, and on the term that is added to them."""

    kept: float
    added: float


class PairMatrix:
    """One rank's part of a real, block-diagonal matrix K, which damping makes decay.

    Parameters
    ----------
    sizes
        The rows of each block.
    grid
        The rows and the columns of the grid of ranks.
    unit
        Tiles are cut at multiples of this.
    checkered
        As in `Tiles`.

    Attributes
    ----------
    rows, columns : list of range
        What this rank's tile of each block covers.
    """

    def __init__(
        self,
        sizes: Sequence[int],
        grid: tuple[int, int],
        rank: int,
        decay: Callable[[float], float],
        dtype: type,
        unit: int = 1,
        checkered: bool = False,
    ) -> None:
        self._sizes, self._decay, self.dtype = sizes, decay, dtype
        self.rows, self.columns = (
            [_share_in_units(size, unit, parts, index) for size in sizes]
            for parts, index in zip(grid, divmod(rank, grid[1]), strict=True)
        )
        heights = np.array([len(each) for each in self.rows])
        strides = np.array([padded(len(each), _ALIGNMENT) for each in self.columns])
        # Rows that lie a large power of 2 apart would push each other out of the cache.
        strides += _ALIGNMENT * (strides % 256 == 0) * (strides > 0)
        ends = np.cumsum(heights * strides)
        corners = [[each.start for each in edge] for edge in (self.rows, self.columns)]
        table = np.stack([ends - heights * strides, heights, strides, *corners], axis=1)
        # `product` has only one thread.
        threaded = heights.max() >= _THREADED_ROWS and current_threads() > 1
        values = aligned_zeros((int(ends[-1]),), dtype)
        self.tiles = frozen(Tiles(values, table, 0 if threaded else WIDEST, checkered))
        #: The time at which K is what the tiles hold.
        self._updated: float | None = None

    @property
    def is_zero(self) -> bool:
        """Whether nothing has been added yet."""
        return self._updated is None

    def remains(self, time: float) -> float:
        """Return the factor on the tiles that gives K at a time, or 0 if K is still zero."""
        return 0.0 if self._updated is None else self._decay(time - self._updated)

    def age(self, time: float) -> Ageing:
        """Begin an update at a time.

        A factor near 1 on the tiles would be rounded in the same way at every step, which in
        single precision adds up. So they stay as of an earlier time, until half has decayed.
        """
        remains = self.remains(time)
        if 0.5 <= remains <= 2:
            return Ageing(1.0, 1 / remains)
        self._updated = time
        return Ageing(remains, 1.0)

    def tile(self, block: int) -> np.ndarray:
        """View this rank's part of a block."""
        return self.padded_tile(block)[:, : len(self.columns[block])]

    def block(self, index: int) -> Block:
        """Return it with its place in the block."""
        size, corner = self._sizes[index], (self.rows[index].start, self.columns[index].start)
        return Block(self.tile(index), (size, size), corner)

    def padded_tile(self, block: int) -> np.ndarray:
        """View it with the zeros that follow each row, which makes it contiguous."""
        start, height, stride = self.tiles.table[block, :3]
        return self.tiles.values[start : start + height * stride].reshape(height, stride)

    def state(self, name: str) -> dict[str, Block]:
        """Name the blocks and their time, unless they are still zero."""
        if self._updated is None:
            return {}
        return self._blocks(name) | {f"{name}_time": Block.whole(self._updated)}

    def restore(self, name: str, source: BlockSource) -> None:
        """Take back a `state`."""
        if name in source:
            for key, block in self._blocks(name).items():
                source.read_into(key, block)
            self._updated = float(source.read(f"{name}_time"))

    def _blocks(self, name: str) -> dict[str, Block]:
        indices = range(len(self._sizes))
        return {f"{name}_{index}" if index else name: self.block(index) for index in indices}


class Edges(NamedTuple):
    """A real matrix for the rows of a tile, and one for the columns of a panel."""

    rows: np.ndarray
    columns: np.ndarray


def squarest_grid(ranks: int) -> tuple[int, int]:
    """Arrange ranks in rows and columns so that the edges of a tile are as short as can be."""
    columns = max(count for count in range(1, int(ranks**0.5) + 1) if ranks % count == 0)
    return ranks // columns, columns


def held_share(size: int) -> float:
    """Return about what share of a symmetric block is held, which is 1 unless it is checkered."""
    return (1 + _SIDE / size) / 2 if 2 * _SIDE < size <= _CHECKERED_ROWS else 1.0


def _share_in_units(size: int, unit: int, parts: int, index: int) -> range:
    units = share(size // unit, parts, index)
    return range(units.start * unit, units.stop * unit)


@kernel
def update(tiles: Tiles, panel: Panel, ageing: Ageing, left: np.ndarray, right: np.ndarray) -> None:
    """Set K = kept K + added left rightᵀ on a panel, which is as wide as `right` is high."""
    matrix, rank = columns_of(tiles, panel, len(right)), right.shape[1]
    checkered, first_row, first_column = _board(tiles, panel)
    if rank > 2 * tiles.widest and not checkered:
        gemm(ageing.added, left, PLAIN, right, TRANSPOSED, ageing.kept, matrix)
        return
    room = np.empty(rank * _SIDE, right.dtype)
    for start in range(-(first_column % _SIDE), len(right), _SIDE):
        first = max(start, 0)
        some = span(right, first, start + _SIDE)
        strip = columns_of(tiles, Panel(panel.block, panel.first + first), len(some))
        transposed = matrix_at(room, 0, rank, len(some), _SIDE)
        for column in range(len(some)):
            for x in range(rank):
                transposed[x, column] = some[column, x]
        for top in range(-(first_row % _SIDE), len(left), _SIDE):
            if not checkered or _is_held(first_row + top, first_column + start):
                rows, square = (
                    span(left, max(top, 0), top + _SIDE),
                    span(strip, max(top, 0), top + _SIDE),
                )
                product(ageing.added, rows, PLAIN, transposed, ageing.kept, square)


@kernel
def apply(tiles: Tiles, panel: Panel, scale: float, vectors: Edges, out: Edges) -> None:
    """Multiply a panel, which is as wide as `vectors.columns` is high, from both sides.

    `out.rows` gains scale K `vectors.columns`. `out.columns` gains scale Kᵀ `vectors.rows`, unless
    that is empty. The two may be one array. If K is checkered, Kᵀ leaves out the squares on the
    diagonal, so that the two products add up to that with the whole symmetric matrix.
    """
    matrix, both = columns_of(tiles, panel, len(vectors.columns)), len(vectors.rows) > 0
    checkered, first_row, first_column = _board(tiles, panel)
    if vectors.columns.shape[1] > tiles.widest and not checkered:
        _add_wide_product(scale, vectors.columns, matrix, TRANSPOSED, out.rows)
        if both:
            _add_wide_product(scale, vectors.rows, matrix, PLAIN, out.columns)
        return
    # Both products of a square are taken while it is in the cache.
    side = _SIDE if checkered else SQUARE
    for row in range(first_row - first_row % side, first_row + len(matrix), side):
        top, bottom = max(row - first_row, 0), row - first_row + side
        stop = first_column + matrix.shape[1]
        for column in range(first_column - first_column % side, stop, side):
            if checkered and not _is_held(row, column):
                continue
            left, right = max(column - first_column, 0), column - first_column + side
            across, sums = span(vectors.columns, left, right), span(out.rows, top, bottom)
            square = span(
                columns_of(tiles, Panel(panel.block, panel.first + left), len(across)), top, bottom
            )
            product(scale, square, PLAIN, across, 1.0, sums)
            if both and not (checkered and row == column):
                down, sums = span(vectors.rows, top, bottom), span(out.columns, left, right)
                product(scale, square, TRANSPOSED, down, 1.0, sums)


@inlined
def _board(tiles: Tiles, panel: Panel) -> tuple[bool, int, int]:
    """Return whether K is checkered, and then where a panel begins in its block."""
    row, column = tiles.table[panel.block, 3], tiles.table[panel.block, 4] + panel.first
    return (True, row, column) if tiles.checkered else (False, 0, 0)


@inlined
def _is_held(row: int, column: int) -> bool:
    """Whether the square with this corner is held. Off the diagonal, its transpose then is not."""
    return ((row + column) // _SIDE % 2 == 0) == (row >= column)


@kernel
def _add_wide_product(
    scale: float, vectors: np.ndarray, matrix: np.ndarray, operation: np.int64, out: np.ndarray
) -> None:
    """Add the transpose of scale vectorsᵀ operation(matrix), which BLAS computes fastest."""
    transposed = np.empty((out.shape[1], len(out)), out.dtype)
    gemm(scale, vectors, TRANSPOSED, matrix, operation, 0, transposed)
    add_transposed(transposed, out)


@inlined
def columns_of(tiles: Tiles, panel: Panel, width: int) -> np.ndarray:
    """View a panel of a width."""
    table, block = tiles.table, panel.block
    return matrix_at(
        tiles.values, table[block, 0] + panel.first, table[block, 1], width, table[block, 2]
    )


@inlined
def exchanged_side(orbitals: int) -> int:
    """Return the side of the square in which `apply_exchanged` works."""
    return orbitals * -(-_EXCHANGED // orbitals)


@kernel
def apply_exchanged(
    tiles: Tiles,
    origin: tuple[int, int, int],
    direct: float,
    exchange: float,
    vectors: np.ndarray,
    out: np.ndarray,
) -> None:
    """Set `out` to (direct K - exchange K') `vectors`, on the rows of the only tile.

    Rows are (s, a, c) and columns (s', b, d), for sectors s and s' of n orbitals. K' is K with
    c and d swapped where s = s', and 0 elsewhere. `origin` is n, and the tile's first s n + a
    and first s' n + b.
    """
    n, first_row, first_column = origin
    matrix, side = columns_of(tiles, Panel(0, 0), len(vectors)), exchanged_side(n)
    stride = side + LINE
    room = np.empty(side * stride, vectors.dtype)
    clear(out)
    for top in range(0, len(matrix), side):
        for left in range(0, len(vectors), side):
            across, sums = span(vectors, left, left + side), span(out, top, top + side)
            part = matrix_at(room, 0, len(sums), len(across), stride)
            for row in range(0, len(part), n):
                # Memory is read along rows only; the exchange follows in the cache.
                for c in range(row, row + n):
                    source, line = span(matrix[top + c], left, left + side), part[c]
                    for d in range(len(line)):
                        line[d] = source[d]
                for column in range(0, part.shape[1], n):
                    a, b = first_row + (top + row) // n, first_column + (left + column) // n
                    weight = exchange if a // n == b // n else 0.0
                    _exchange(direct, weight, matrix_at(room, row * stride + column, n, n, stride))
            if vectors.shape[1] > tiles.widest:
                gemm(1, part, PLAIN, across, PLAIN, 1, sums)
            else:
                product(1.0, part, PLAIN, across, 1.0, sums)


@inlined
def _exchange(direct: float, exchange: float, square: np.ndarray) -> None:
    """Set S = direct S - exchange Sᵀ."""
    for c in range(len(square)):
        for d in range(c + 1):
            lower, upper = square[c, d], square[d, c]
            square[c, d] = direct * lower - exchange * upper
            square[d, c] = direct * upper - exchange * lower

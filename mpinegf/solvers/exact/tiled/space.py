"""One symmetry block of the Hilbert space."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.group import Group
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.solvers.exact.space import spin_order
from mpinegf.solvers.exact.tiled.kernels import SPARE_RUNS, weighted_overlap
from mpinegf.solvers.exact.tiled.layout import Layout
from mpinegf.solvers.exact.tiled.orbits import Orbits
from mpinegf.solvers.exact.tiled.projection import Projection
from mpinegf.solvers.exact.tiled.sweeps import Sweep
from mpinegf.solvers.exact.vectors import Amplitudes, Vectors

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class TiledSpace(Vectors):
    """A vector holds the tiles of this rank's bands of rows.

    Attributes
    ----------
    sweeps
        That of the spin of the columns and, unless the state is folded, that of the rows.
    character, factors
        The selected block, and the `Sweep.factors` that it gives each sweep.
    """

    def __init__(
        self, particles: tuple[int, int], group: Group, comm: "Intracomm", dtype: type = complex
    ) -> None:
        sites = len(group.sublattice)
        spins = spin_order(sites, [particles])
        counts = [particles[spin] for spin in spins]
        self.group, self.characters, self.dtype = group, group.order, dtype
        self.orbits, self.layout = Orbits(sites, counts, group), Layout.of(sites, counts, group)
        layout = self.layout
        self._bands = share(layout.bands[0], comm.size, comm.rank)
        self._columns = layout.columns(np.array(self._bands, int))
        super().__init__(sites, [particles], spins, comm, self._columns.size * layout.tile)
        self.sweeps = [
            Sweep(self.orbits, layout, side, comm) for side in (1, 0)[: 2 - layout.folded]
        ]
        self._panel = aligned_zeros(((max(layout.configurations) + SPARE_RUNS) * WIDTH,), complex)
        self.select(0)

    def panel(self, sweep: Sweep, dtype: np.dtype) -> np.ndarray:
        """Return the one buffer for a panel, shape (configurations + SPARE_RUNS, 16)."""
        return self._panel.view(dtype).reshape(-1, WIDTH)[: sweep.basis.size + SPARE_RUNS]

    def tiles(self, vector: np.ndarray) -> np.ndarray:
        """Return a view of shape (bands, width, |K|, 16, 16)."""
        return vector.reshape(*self._columns.shape, self.layout.depth, WIDTH, WIDTH)

    def select(self, character: int) -> None:
        self.character = character
        self.factors = [sweep.factors(character) for sweep in self.sweeps]
        vars(self).pop("_projection", None)

    def state(self) -> dict[str, Block]:
        return {
            "symmetry": Block.whole(self.group.permutations.generators),
            "sublattice": Block.whole(self.group.sublattice.astype(np.int64)),
            "character": Block.whole(self.character),
        }

    def restore(self, source: BlockSource) -> None:
        self.select(int(source.read("character")))

    def blocks(self, name: str, vector: np.ndarray) -> dict[str, Block]:
        reals = self.tiles(vector).view(vector.real.dtype)
        return {name: Block.along(reals, 0, self._bands.start, self.layout.bands[0])}

    def dot(self, left: np.ndarray, right: np.ndarray) -> complex:
        parts = map(weighted_overlap, self.tiles(left), self.tiles(right), *self._weights)
        return self.sum(np.array(sum(parts), left.dtype)).item()

    def kick(self, vector: np.ndarray, angles: np.ndarray) -> None:
        sides = zip(angles[self.spins], self.orbits.occupied, strict=True)
        rows, columns = (np.exp(-1j * each[occupied].sum(axis=1)) for each, occupied in sides)
        for tiles, phases in self._products(vector, rows, columns[self.orbits.straight.targets]):
            tiles *= phases

    def product_state(
        self, particles: tuple[int, ...], amplitudes: Sequence[Amplitudes]
    ) -> np.ndarray:
        orbits, state = self.orbits, self.new_state()
        rows, columns = (amplitudes[self.spins[side]](orbits.occupied[side]) for side in (0, 1))
        self.select(self.comm.bcast(orbits.character_of(rows, columns)))
        slots = orbits.straight.signs * columns[orbits.straight.targets]
        for tiles, products in self._products(state, rows, slots):
            tiles[...] = products
        return state

    def random(self, seed: int, dtype: type) -> np.ndarray:
        vector, orbits = self.zeros(dtype), self.orbits
        used = self._products(vector, np.ones(orbits.bases[0].size), orbits.straight.signs)
        for band, (tiles, signs) in zip(self._bands, used, strict=True):
            tiles[...] = signs * (np.random.default_rng([seed, band]).random(tiles.shape) - 0.5)
        return vector

    def tidied(self, vector: np.ndarray) -> np.ndarray:
        self._projection.apply(self.tiles(vector))
        return vector

    def _products(
        self, vector: np.ndarray, rows: np.ndarray, slots: np.ndarray
    ) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Yield the tiles of each band, and a value of its rows times one of their slots.

        The product is 0 wherever there is no row, and in a spare tile.
        """
        lanes = rows[self.orbits.rows[self._bands]] * (self.sweeps[0].sizes > 0)
        for tiles, columns, values in zip(self.tiles(vector), self._columns, lanes, strict=True):
            yield tiles, (slots[columns] * (columns >= 0)[:, None, None])[..., None] * values

    @cached_property
    def _projection(self) -> Projection:
        return Projection(self.orbits, self.character, self._bands, self._columns)

    @cached_property
    def _weights(self) -> tuple[np.ndarray, np.ndarray]:
        """How many amplitudes a number stands for, as a factor of its lane and one of its run."""
        copies = (self._columns >= 0).astype(float)
        copies[:, 1:] *= 1 + self.layout.folded
        runs = self.orbits.straight.sizes()[self._columns] * copies[..., None]
        return self.sweeps[0].sizes / self.layout.depth, runs

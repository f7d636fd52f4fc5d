"""Going through a state panel by panel, with the tiles that other ranks hold.

A *panel* has one run of 16 numbers for every configuration of one spin: the whole rows of a band,
or its whole columns. It stays in the cache while that spin is worked on. Each layer k of a tile
gives 16 of its runs: *straight* if they are stored as runs, and *turned* if they must be
transposed. Straight tiles are on the rank that works on the panel. Turned ones may be *fetched*.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.simd import WIDTH
from mpinegf.parallel.blocks import share
from mpinegf.solvers.exact.tiled.halves import Halves
from mpinegf.solvers.exact.tiled.kernels import Visits, add_tiles
from mpinegf.solvers.exact.tiled.layout import Layout
from mpinegf.solvers.exact.tiled.orbits import Orbits

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The ranks exchange the tiles of so many bytes of complex panels at once, or of one panel.
ROUND_BYTES = 2**21


def panels_in_round(layout: Layout, side: int) -> int:
    """Return how many panels of one spin a rank works on between two exchanges."""
    return max(1, ROUND_BYTES // (16 * layout.tile * layout.bands[side]))


class _Round(NamedTuple):
    """Some own panels, the own tiles that others need meanwhile, and the tiles to and from each."""

    panels: range
    offered: np.ndarray
    outgoing: np.ndarray
    incoming: np.ndarray


class Sweep:
    """The panels of one spin: that of the columns for `side` 1, and that of the rows for 0.

    Attributes
    ----------
    basis, occupied
        The configurations of that spin.
    bands
        Those of the other spin that this rank works on. Its panels count from 0.
    sizes : (panels, 16) int
        The length of the orbit of each of their lanes.
    lane_sites : (16 panels, particles) uint32
        The occupied sites of each of their lanes.
    targets : (slots,) uint32
        The configuration of each slot: all straight ones, then all turned ones.
    """

    def __init__(self, orbits: Orbits, layout: Layout, side: int, comm: "Intracomm") -> None:
        self.side, self._orbits, self._layout, self.comm = side, orbits, layout, comm
        self.basis, self.occupied = orbits.bases[side], orbits.occupied[side]
        self.bands = share(layout.bands[1 - side], comm.size, comm.rank)
        self._straight, self._turned = side == 1, side == 0 or layout.folded
        self._slots = [orbits.straight] * self._straight + [orbits.turned] * self._turned
        self.targets = np.concatenate([each.targets for each in self._slots], None).astype(
            np.uint32
        )
        self.sizes = (orbits.turned if side else orbits.straight).sizes()[self.bands]
        lanes = orbits.rows if side else orbits.straight.targets[:, 0]
        self.lane_sites = orbits.occupied[1 - side][lanes[self.bands].ravel()]
        self._rounds: list[_Round] = []
        self.visits = self._plan()
        most = max(max(len(each.offered), each.incoming.sum()) for each in self._rounds)
        self._buffers = aligned_zeros((2, int(most) * layout.tile), complex)

    @cached_property
    def halves(self) -> Halves:
        """Those of all configurations."""
        return Halves.of(self.occupied, self.basis.sites)

    def factors(self, character: int) -> np.ndarray:
        """Return what turns the number in each slot into an amplitude; shape (slots,)."""
        parts = [self._orbits.straight.signs] * self._straight
        parts += [self._orbits.turned_factors(character)] * self._turned
        return np.concatenate(parts, None, dtype=np.result_type(*parts, float))

    def rounds(
        self, x: np.ndarray, y: np.ndarray | None = None
    ) -> Iterator[tuple[range, np.ndarray]]:
        """Yield own panels, and the runs of x that have been fetched for them. Collective.

        What is left in those runs goes back to `y`: it is added, or if y is x takes their place.
        """
        tile, comm = self._layout.tile, self.comm
        parcel, fetched = self._buffers.view(x.dtype)
        for panels, offered, outgoing, incoming in self._rounds:
            if exchanged := self._turned and comm.size > 1:
                ours = parcel[: len(offered) * tile].reshape(-1, tile)
                np.take(x.reshape(-1, tile), offered, 0, ours, "clip")
                comm.Alltoallv([parcel, outgoing * tile], [fetched, incoming * tile])
            yield panels, fetched.reshape(-1, WIDTH)
            if exchanged and y is not None:
                comm.Alltoallv([fetched, incoming * tile], [parcel, outgoing * tile])
                if y is x:
                    y.reshape(-1, tile)[offered] = ours
                else:
                    add_tiles(ours, offered, y.reshape(-1, tile))

    @cached_property
    def pooled_visits(self) -> Visits:
        """The `visits` for the spin of the rows, to a vector that has the tiles of all ranks."""
        rows, none = np.arange(self._layout.bands[0]), (np.zeros(0, int), np.zeros(0, int))
        turned = ((rows * self._layout.width + band, rows) for band in self.bands)
        return self._visits([each for tiles in turned for each in (none, tiles, none)])

    def pooled_round(self, pool: np.ndarray) -> Iterator[tuple[range, np.ndarray]]:
        """Do as `rounds` for such a vector, of which nothing needs fetching. Collective."""
        self.comm.Barrier()
        yield range(len(self.bands)), pool[:0].reshape(0, WIDTH)
        self.comm.Barrier()

    def _plan(self) -> Visits:
        """Find the layers of each own panel, and fill in the rounds."""
        layout, comm = self._layout, self.comm
        holders = [share(layout.bands[0], comm.size, rank) for rank in range(comm.size)]
        workers = [share(layout.bands[1 - self.side], comm.size, r) for r in range(comm.size)]
        held, rows = holders[comm.rank], np.arange(layout.bands[0] * self._turned)
        holder = np.repeat(np.arange(comm.size), [len(each) for each in holders])[rows]
        own, first_turned = rows[holder == comm.rank], self._straight * layout.bands[1]
        together = panels_in_round(layout, self.side) if self._turned and comm.size > 1 else 2**62
        lists: list[tuple[np.ndarray, np.ndarray]] = []
        for first in range(0, len(workers[0]), together):
            theirs = [np.array(each[first : first + together], int)[:, None] for each in workers]
            offers = []
            for rank, bands in enumerate(theirs):
                places = layout.places(own, bands)
                tiles = (own - held.start) * layout.width + places
                offers.append(tiles[(places >= 0) & (rank != comm.rank)])
            places = layout.places(rows, theirs[comm.rank])
            foreign = (places >= 0) & (holder != comm.rank)
            senders = np.broadcast_to(holder, foreign.shape)[foreign]
            arrivals = np.zeros(foreign.shape, int)
            arrivals[foreign] = np.argsort(np.argsort(senders, kind="stable"))
            for band, place, away, arrival in zip(
                theirs[comm.rank], places, foreign, arrivals, strict=True
            ):
                columns = layout.columns(band)[0, : layout.width * self._straight]
                kept, near = np.flatnonzero(columns >= 0), (place >= 0) & ~away
                lists += [
                    ((band - held.start) * layout.width + kept, columns[kept]),
                    (
                        (rows[near] - held.start) * layout.width + place[near],
                        first_turned + rows[near],
                    ),
                    (arrival[away], first_turned + rows[away]),
                ]
            panels = range(len(self.bands))[first : first + together]
            counts = np.array([len(each) for each in offers]), np.bincount(senders, None, comm.size)
            self._rounds.append(_Round(panels, np.concatenate(offers), *counts))
        return self._visits(lists)

    def _visits(self, lists: list[tuple[np.ndarray, np.ndarray]]) -> Visits:
        """Go from the tiles and the bands of slots of each list to their layers."""
        depth, spare = self._layout.depth, np.zeros((2, 2), int)
        starts = depth * np.cumsum([0, *(len(tiles) for tiles, _ in lists)])
        layers = np.hstack([*map(np.array, lists), spare])[..., None] * depth + np.arange(depth)
        # Of the slots that lead to one configuration, the first is read.
        read = [
            (each.copies().argmax(axis=3) == np.arange(depth)).swapaxes(1, 2) & (each.signs != 0)
            for each in self._slots
        ]
        sources = np.where(np.concatenate(read, None), self.targets, np.uint32(self.basis.size))
        tops, slots = WIDTH * layers.reshape(2, -1)
        return Visits(starts, tops, slots, sources, self.targets)

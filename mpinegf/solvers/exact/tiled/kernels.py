"""Moving runs between tiles and a panel. A vector is seen as a matrix with 16 columns."""

from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.simd import WIDTH, add_product, load, prefetch, store, transpose, zero

#: A panel ends with a run that takes what is not wanted, and with room for two layers.
SPARE_RUNS = 1 + 2 * WIDTH

#: The three lists of a panel.
STRAIGHT, TURNED, FETCHED = range(3)


class Visits(NamedTuple):
    """The layers that make up each panel of a sweep.

    Attributes
    ----------
    starts : (3 panels + 1,) int64
        Where each of the three lists of each panel begins.
    tops, slots : (layers + 2,) int64
        The first run of each layer, in the vector or among those fetched, and its first slot.
    sources, targets : (slots,) uint32
        The run of the panel that each slot is read into, and the one that it is written from.
    """

    starts: np.ndarray
    tops: np.ndarray
    slots: np.ndarray
    sources: np.ndarray
    targets: np.ndarray


@kernel
def gather(
    visits: Visits,
    factors: np.ndarray,
    number: int,
    x: np.ndarray,
    fetched: np.ndarray,
    panel: np.ndarray,
) -> None:
    """Fill a panel with amplitudes."""
    starts, tops, slots, sources, _ = visits
    room = len(panel) - WIDTH
    for kind in range(3):
        runs = fetched if kind == FETCHED else x
        for layer in range(starts[3 * number + kind], starts[3 * number + kind + 1]):
            top, slot, ahead = tops[layer], np.uint64(slots[layer]), tops[layer + 2]
            if kind != STRAIGHT:
                transpose(runs, top, 0, panel, room, 0)
            for k in range(WIDTH):
                prefetch(runs, ahead + k, 0)
                run = load(runs, top + k, 0) if kind == STRAIGHT else load(panel, room + k, 0)
                place = slot + np.uint64(k)
                store(panel, sources[place], 0, add_product(zero(x), factors[place], run))


@kernel
def scatter(
    visits: Visits,
    factors: np.ndarray,
    number: int,
    x: np.ndarray,
    fetched: np.ndarray,
    panel: np.ndarray,
) -> None:
    """Undo `gather`, for a state that is not folded."""
    starts, tops, slots, _, targets = visits
    room = len(panel) - WIDTH
    for kind in range(3):
        runs = fetched if kind == FETCHED else x
        for layer in range(starts[3 * number + kind], starts[3 * number + kind + 1]):
            top, slot, ahead = tops[layer], np.uint64(slots[layer]), tops[layer + 2]
            for k in range(WIDTH):
                prefetch(runs, ahead + k, 0)
                place = slot + np.uint64(k)
                run = load(panel, targets[place], 0)
                run = add_product(zero(x), factors[place].conjugate(), run)
                if kind == STRAIGHT:
                    store(runs, top + k, 0, run)
                else:
                    store(panel, room + k, 0, run)
            if kind != STRAIGHT:
                transpose(panel, room, 0, runs, top, 0)


@kernel
def add_tiles(source: np.ndarray, places: np.ndarray, target: np.ndarray) -> None:
    """Add the rows of `source` to some rows of `target`."""
    for row in range(len(places)):
        for left in range(0, source.shape[1], WIDTH):
            run = add_product(load(source, row, left), 1.0, load(target, places[row], left))
            store(target, places[row], left, run)


@kernel
def weighted_overlap(
    left: np.ndarray, right: np.ndarray, lanes: np.ndarray, runs: np.ndarray
) -> complex:
    """Return Σ conj(left) right for the tiles of a band, shape (width, |K|, 16, 16).

    Each lane has a weight, shape (16,), and so has each run of each tile, shape (width, 16).
    """
    total = 0 * left[0, 0, 0, 0]
    for tile in range(left.shape[0]):
        for layer in range(left.shape[1]):
            for run in range(WIDTH):
                part = 0 * total
                for lane in range(WIDTH):
                    bra, ket = left[tile, layer, run, lane], right[tile, layer, run, lane]
                    part += lanes[lane] * (bra.conjugate() * ket)
                total += runs[tile, run] * part
    return total

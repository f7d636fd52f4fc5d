"""Making the numbers agree that stand for one amplitude.

They do in every state, and go on doing so but for rounding. A search for the lowest level would
amplify the difference, though, and it starts from random numbers.
"""

import numpy as np

from mpinegf.solvers.exact.tiled.orbits import Orbits, Slots

#: The numbers that are treated at once.
_BATCH = 2**18


class Projection:
    """Replaces such numbers by their mean, which is 0 where the character admits no amplitude.

    Parameters
    ----------
    bands, columns
        This rank's bands of rows, and their `Layout.columns`.
    """

    def __init__(self, orbits: Orbits, character: int, bands: range, columns: np.ndarray) -> None:
        straight, turned = orbits.straight, orbits.turned
        factors, self._columns = orbits.turned_factors(character), columns
        self._along_rows = _means(straight, straight.signs.astype(float))
        numbers, means = _means(turned, factors)
        self._along_columns = numbers[bands], means
        self._partners = None
        if orbits.folded:  # The first tile of a band holds both x[i, j] and x[j, i].
            matches = straight.targets[bands][:, :, None] == turned.targets[bands][:, None]
            layers = matches.argmax(axis=2)
            signs = straight.signs[bands] * np.take_along_axis(factors[bands], layers, axis=1)
            self._partners = layers, signs

    def apply(self, tiles: np.ndarray) -> None:
        """Project a vector in place, as `TiledSpace.tiles` shows it."""
        height = max(1, _BATCH * len(tiles) // max(tiles.size, 1))
        for top in range(0, len(tiles), height):
            batch, bands = tiles[top : top + height], slice(top, top + height)
            numbers, means = self._along_rows
            numbers = numbers[self._columns[bands]]
            band, tile, run = short = np.nonzero(numbers >= 0)
            batch[band, tile, :, run] = means[numbers[short]] @ batch[band, tile, :, run]
            numbers, means = self._along_columns
            band, lane = short = np.nonzero(numbers[bands] >= 0)
            batch[band, ..., lane] = means[numbers[bands][short], None] @ batch[band, ..., lane]
        if self._partners:
            layers, signs = (each[..., None] for each in self._partners)
            first = tiles[:, 0]
            first += signs * np.take_along_axis(first.swapaxes(2, 3), layers, axis=1)
            first /= 2


def _means(slots: Slots, factors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Number the short orbits, with -1 for the others, and return a projector for each of them."""
    sizes, depth = slots.sizes(), factors.shape[1]
    short = (sizes > 0) & (sizes < depth)
    along = factors.swapaxes(1, 2)[short]
    means = along.conj()[:, :, None] * along[:, None] * slots.copies()[short]
    numbers = np.where(short, short.cumsum().reshape(short.shape) - 1, -1)
    return numbers, means * (sizes[short] / depth)[:, None, None]

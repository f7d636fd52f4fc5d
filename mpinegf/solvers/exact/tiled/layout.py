"""Where the tiles of a state lie.

A *tile* holds x[i, j, k] for one band of rows i and one of columns j, in the order (k, j, i). All
tiles of a band of rows lie together on one rank. If the state is folded, a band keeps only its
tiles with the next half of the bands, counted round a ring, so that all bands keep as many.
"""

from dataclasses import dataclass
from math import comb

import numpy as np

from mpinegf.model.group import Group
from mpinegf.model.operation import Operation
from mpinegf.numerics.simd import WIDTH


@dataclass(frozen=True)
class Layout:
    """The sizes of a state, which are known without listing its configurations.

    Attributes
    ----------
    configurations, bands
        Of the rows and of the columns.
    depth
        |K|.
    """

    configurations: tuple[int, ...]
    bands: tuple[int, ...]
    depth: int
    folded: bool

    @classmethod
    def of(cls, sites: int, particles: list[int], group: Group) -> "Layout":
        """Count the orbits of each spin, as the mean number of configurations that stay fixed."""
        elements = [group.elements[number] for number in group.spin_keeping]
        fixed = (sum(_fixed(each, count) for each in elements) for count in particles)
        bands = tuple(-(-count // (WIDTH * len(elements))) for count in fixed)
        sizes = tuple(comb(sites, count) for count in particles)
        return cls(sizes, bands, len(elements), group.exchange is not None)

    @property
    def width(self) -> int:
        """The tiles of a band of rows."""
        return self.bands[0] // 2 + 1 if self.folded else self.bands[1]

    @property
    def tile(self) -> int:
        """The numbers in a tile."""
        return self.depth * WIDTH**2

    @property
    def size(self) -> int:
        """The numbers in a state."""
        return self.bands[0] * self.width * self.tile

    def places(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return where bands of rows keep their tiles with bands of columns, or -1 if not."""
        if not self.folded:
            return columns + 0 * rows
        ahead = (columns - rows) % self.bands[0]
        kept = (2 * ahead < self.bands[0]) | (2 * ahead == self.bands[0]) & (rows < columns)
        return np.where(kept, ahead, -1)

    def columns(self, rows: np.ndarray) -> np.ndarray:
        """Undo `places` for some bands of rows; shape (rows, width). A spare place has -1."""
        columns = (np.arange(self.width) + self.folded * rows[:, None]) % self.bands[1]
        return np.where(self.places(rows[:, None], columns) < 0, -1, columns)


def _fixed(operation: Operation, particles: int) -> int:
    """Count the configurations that an operation leaves as they are, but for a sign."""
    images, cycles, seen = operation.images.tolist(), [], set[int]()
    for site in range(len(images)):
        before = len(seen)
        while site not in seen:
            seen.add(site)
            site = images[site]
        cycles += [len(seen) - before] * (len(seen) > before)
    if operation.makes_holes:  # Particles and holes must alternate round every cycle.
        return 0 if any(length % 2 for length in cycles) else 2 ** len(cycles)
    ways = [1] + [0] * min(particles, len(images) - particles)
    for length in cycles:
        for count in range(len(ways) - 1, length - 1, -1):
            ways[count] += ways[count - length]
    return ways[-1]

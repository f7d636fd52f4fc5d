"""The tables, buffers and work of one subspace on the busiest rank, from the sizes alone."""

from dataclasses import dataclass
from math import comb

import numpy as np

from mpinegf.model.problem import Problem
from mpinegf.numerics.memory import padded
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.cost import Work
from mpinegf.solvers.exact.halo import band_height, strip_width

#: No machine holds a larger Hilbert space, and its states could not be numbered.
LARGEST_DIMENSION = 2**62

#: In passes over a vector: one spin flip of every state, and fetching the rows for all flips.
_FLIP_PASSES, _FETCH_PASSES = 4, 20


@dataclass(frozen=True)
class SpinTables:
    """The tables of one spin on the busiest rank.

    Attributes
    ----------
    configurations, hops, parents
        The rows of its tables, their entries for H, and those for the density matrix.
    """

    configurations: int
    hops: int
    parents: int

    @classmethod
    def of(cls, sites: int, particles: int, links: int, ranks: int) -> "SpinTables":
        count = -(-min(comb(sites, particles), LARGEST_DIMENSION) // ranks)
        hops = count * links * particles * (sites - particles) // max(1, sites * (sites - 1))
        return cls(count, hops, count * particles)

    @property
    def memory(self) -> int:
        return 16 * self.configurations + 8 * self.hops + 16 * self.parents


@dataclass(frozen=True)
class Share:
    """What the busiest rank has of one subspace.

    Attributes
    ----------
    all_rows
        The rows of all ranks together.
    halo, fetched
        The rows that it fetches for H, and for the density matrix.
    """

    rows: SpinTables
    columns: SpinTables
    all_rows: int
    halo: int
    fetched: int

    @classmethod
    def of(cls, problem: Problem, particles: list[int], links: int, ranks: int) -> "Share":
        sites, (of_rows, of_columns) = problem.lattice.sites, particles
        rows = SpinTables.of(sites, of_rows, links, ranks)
        columns = SpinTables.of(sites, of_columns, links, 1)
        all_rows = SpinTables.of(sites, of_rows, links, 1).configurations
        # About log2(ranks) sites decide which rank owns a row, and hops on them leave the rank.
        leaving = round(rows.hops * min(1, np.log2(ranks) / sites))
        halo = min(all_rows - rows.configurations, leaving)
        fetched = halo if problem.equal_spins else min(all_rows, rows.parents)
        return cls(rows, columns, all_rows, halo, fetched)

    @property
    def width(self) -> int:
        return padded(self.columns.configurations, WIDTH)

    @property
    def vector(self) -> int:
        return 16 * padded(self.rows.configurations, WIDTH) * self.width

    @property
    def band(self) -> int:
        """The bytes in which rows for H are sent and received."""
        return 32 * min(self.halo, band_height(self.width)) * self.width

    @property
    def strip(self) -> int:
        """The bytes in which the rows for the density matrix, or for flips, are."""
        return 32 * self.fetched * strip_width(self.fetched, self.width)

    def product(self, neighbours: int, flips: float) -> Work:
        """Return the work of one product with a complex vector, given the flips of a state."""
        rows, messages = self.halo, 2 * (self.halo / band_height(self.width) + neighbours)
        passes = _passes(self.rows, self.columns)
        if flips:
            passes += _FETCH_PASSES + _FLIP_PASSES * flips
            rows += 2 * self.fetched
            messages += 4 * (1 + neighbours) * self.width / strip_width(self.fetched, self.width)
        return Work(
            streamed_bytes=self.vector * passes,
            sent_bytes=16.0 * self.width * rows * (neighbours > 0),
            messages=messages if rows else 0,
            calls=60 if flips else 10,
        )


def _passes(rows: SpinTables, columns: SpinTables) -> float:
    """Return what one product costs in passes over a vector. A hop in the cache is a part."""
    return 8 + (rows.hops / rows.configurations + columns.hops / columns.configurations) / 3

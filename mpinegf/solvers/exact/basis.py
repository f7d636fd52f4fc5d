"""The configurations of one spin, and the tables that connect them.

A configuration is the ascending list of its occupied sites s_0 < s_1 < ..., and stands for
c+_s0 c+_s1 ... |0>. Its number is Σ_k binomial(s_k, k + 1), which orders configurations like
their bit patterns but needs no limit on the number of sites.
"""

from math import comb
from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel


class Hops(NamedTuple):
    """A sparse matrix in compressed rows whose values are looked up in a short list.

    Attributes
    ----------
    starts : (rows + 1,) uint64
        Where the entries of each row begin.
    sources : (entries,) uint32, or int64 for numbers in the whole basis
        The column of each entry.
    codes : (entries,) uint32
        Twice the number of the link that the particle takes, plus one if the sign is negative.
    """

    starts: np.ndarray
    sources: np.ndarray
    codes: np.ndarray

    def select(self, kept: np.ndarray, sources: np.ndarray) -> "Hops":
        """Keep the entries marked in `kept`, and give them new `sources`."""
        starts = np.searchsorted(np.flatnonzero(kept), self.starts.astype(np.int64))
        return Hops(starts.astype(np.uint64), sources.astype(np.uint32), self.codes[kept])


class Moves(NamedTuple):
    """All ways to add a particle to some configurations, or all ways to take one away.

    Attributes
    ----------
    sites, numbers, signs : (configurations, ways) uint32, int64 and int8
        The site that changes, the configuration that results, and the sign of c or c+.
    """

    sites: np.ndarray
    numbers: np.ndarray
    signs: np.ndarray


class Basis:
    """All ways to put `particles` fermions on `sites` sites.

    Attributes
    ----------
    size, children
        The number of configurations, and of those with one particle fewer.
    """

    def __init__(self, sites: int, particles: int) -> None:
        self.sites, self.particles, self.size = sites, particles, comb(sites, particles)
        self.children = comb(sites, particles - 1) if particles else 0
        # What particle k adds to the number when it has `gap` empty sites below it.
        gaps = range(sites - particles + 1)
        weights = [[comb(k + gap, k + 1) for gap in gaps] for k in range(particles)]
        self._weights = np.array(weights, np.int64).reshape(particles, len(gaps))

    def number(self, occupied: tuple[int, ...]) -> int:
        """Return the number of the configuration with these sites occupied."""
        return sum(comb(site, k + 1) for k, site in enumerate(sorted(occupied)))

    def numbers(self, occupied: np.ndarray) -> np.ndarray:
        """Undo `occupied`."""
        places = np.arange(self.particles)
        return self._weights[places, occupied - places].sum(axis=1)

    def occupied(self, numbers: range) -> np.ndarray:
        """Return the occupied sites of some configurations, shape (configurations, particles)."""
        rest = np.arange(numbers.start, numbers.stop)
        sites = np.empty((len(rest), self.particles), np.uint32)
        for k in reversed(range(self.particles)):
            gaps = np.searchsorted(self._weights[k], rest, side="right") - 1
            sites[:, k] = k + gaps
            rest -= self._weights[k, gaps]
        return sites

    def filled(self, occupied: np.ndarray) -> np.ndarray:
        """Turn occupied sites into occupations, shape (configurations, N)."""
        filled = np.zeros((len(occupied), self.sites))
        np.put_along_axis(filled, occupied, 1, axis=1)
        return filled

    def hops(self, occupied: np.ndarray, links: np.ndarray) -> Hops:
        """Return the rows `occupied` of Σ h_ij c+_i c_j.

        Parameters
        ----------
        occupied : (configurations, particles) uint32
        links : (N, N) bool
            The elements i ≠ j of h that take part. They are numbered row by row.
        """
        first = np.concatenate([[0], np.cumsum(links.sum(axis=1))])
        neighbours = np.flatnonzero(links) % self.sites
        starts = _count_hops(occupied, first, neighbours)
        table = Hops(starts, np.empty(starts[-1], np.int64), np.empty(starts[-1], np.uint32))
        _fill_hops(occupied, first, neighbours, self._weights, table.sources, table.codes)
        return table

    def parents(self, numbers: range) -> tuple[np.ndarray, np.ndarray]:
        """Add a particle, in every way, to some configurations that have one fewer.

        Returns
        -------
        sites, parents : (configurations, N - particles + 1) uint32 and int64
            The empty sites in ascending order, and the configuration that filling each gives.
        """
        children = Basis(self.sites, max(0, self.particles - 1)).occupied(numbers)
        return _fill_each_site(children, self._weights)

    def moves(self, numbers: range, change: int) -> Moves:
        """Change the particles of some configurations by +1 or -1, in every way."""
        other = Basis(self.sites, self.particles + change)
        if change > 0:
            sites, results = other.parents(numbers)
            below = sites - np.arange(sites.shape[1])
        else:
            sites, places = self.occupied(numbers), np.arange(other.particles)
            results, below = np.empty(sites.shape, np.int64), np.indices(sites.shape)[1]
            for k in range(self.particles):
                gaps = np.delete(sites, k, axis=1) - places
                results[:, k] = other._weights[places, gaps].sum(axis=1)
        return Moves(sites, results, (1 - 2 * (below % 2)).astype(np.int8))


@kernel
def _count_hops(occupied: np.ndarray, first: np.ndarray, neighbours: np.ndarray) -> np.ndarray:
    starts = np.zeros(len(occupied) + 1, np.uint64)
    filled_in = np.full(len(first), -1)
    count = 0
    for row in range(len(occupied)):
        for site in occupied[row]:
            filled_in[site] = row
        for site in occupied[row]:
            for link in range(first[site], first[site + 1]):
                count += filled_in[neighbours[link]] != row
        starts[row + 1] = count
    return starts


@kernel
def _fill_hops(
    occupied: np.ndarray,
    first: np.ndarray,
    neighbours: np.ndarray,
    weights: np.ndarray,
    sources: np.ndarray,
    codes: np.ndarray,
) -> None:
    """The sign is that of the number of particles which the moving one passes."""
    filled_in = np.full(len(first), -1)
    particles, entry = occupied.shape[1], 0
    for row in range(len(occupied)):
        for site in occupied[row]:
            filled_in[site] = row
        for moving in range(particles):
            for link in range(first[occupied[row, moving]], first[occupied[row, moving] + 1]):
                origin = neighbours[link]
                if filled_in[origin] == row:
                    continue
                number = others = below = 0
                for k in range(particles):
                    if k != moving:
                        site = occupied[row, k]
                        place = others + (site > origin)
                        number += weights[place, site - place]
                        below += site < origin
                        others += 1
                sources[entry] = number + weights[below, origin - below]
                codes[entry] = 2 * link + (below + moving) % 2
                entry += 1


@kernel
def _fill_each_site(children: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    shape = (len(children), weights.shape[1])
    sites, parents = np.empty(shape, np.uint32), np.empty(shape, np.int64)
    particles = children.shape[1]
    for row in range(len(children)):
        others = below = 0
        for k in range(particles):
            others += weights[k + 1, max(children[row, k] - k - 1, 0)]
        for gap in range(shape[1]):
            while below < particles and children[row, below] == below + gap:
                others += weights[below, gap] - weights[below + 1, max(gap - 1, 0)]
                below += 1
            sites[row, gap] = below + gap
            parents[row, gap] = others + weights[below, gap]
    return sites, parents

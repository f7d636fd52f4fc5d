"""Sums and products over the occupied sites of every configuration, from two short tables.

Few patterns occur on each half of the cluster. Each of them is a *node*, which is an earlier node
with one more particle. A sum over a configuration is then that of its two nodes.
"""

from typing import NamedTuple

import numpy as np


class Halves(NamedTuple):
    """The nodes, of which 0 and 1 are the empty halves, and those of some configurations.

    Attributes
    ----------
    parents, sites : (nodes,) uint32
        The node that each is made from, and the site that it adds.
    nodes : (configurations, 2) uint32
    """

    parents: np.ndarray
    sites: np.ndarray
    nodes: np.ndarray

    @classmethod
    def of(cls, occupied: np.ndarray, sites: int) -> "Halves":
        """Find the nodes of configurations, shape (configurations, particles), from both ends."""
        keys, count = [np.zeros(2, np.int64)], 2
        nodes = np.tile(np.arange(2), (len(occupied), 1))
        for half, ordered in enumerate((occupied.T, occupied.T[::-1])):
            for site in ordered:
                inside = (2 * site >= sites) == half
                new, places = np.unique(nodes[inside, half] * sites + site[inside], False, True)
                nodes[inside, half] = count + places
                keys.append(new)
                count += len(new)
        parents, added = np.divmod(np.concatenate(keys), sites)
        return cls(*(each.astype(np.uint32) for each in (parents, added, nodes)))

    def filled(self, sites: int) -> np.ndarray:
        """Return the occupations of each node, shape (nodes, N)."""
        filled = np.zeros((len(self.sites), sites))
        for node in range(2, len(filled)):
            filled[node] = filled[self.parents[node]]
            filled[node, self.sites[node]] = 1
        return filled

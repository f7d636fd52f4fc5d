"""What follows from the bonds alone: two sublattices, and the phases around loops."""

from typing import Any

import numpy as np

#: A bond that is at least this many times as strong as another is clearly the stronger.
_CLEARLY = 1.1


def sublattices(sites: int, bonds: np.ndarray, strengths: np.ndarray) -> tuple[np.ndarray, bool]:
    """Return a sign for each site, and whether the signs are those of two sublattices.

    The sign alternates along the strongest bonds that hold each piece together, from +1 on its
    first site. There are two sublattices if every loop of odd length is closed by a clearly
    weaker bond, such as one to a second neighbour. If not, the sign alternates with the number
    of bonds from that first site.
    """
    counted = _alternating(sites, bonds)
    if not _within_one(counted, bonds).any():
        return counted, True
    signs = _alternating(sites, bonds[_strongest_tree(sites, bonds, strengths)])
    within = _within_one(signs, bonds)
    rivals = np.where(within, _CLEARLY * strengths + np.finfo(float).tiny, strengths)
    if within[_strongest_tree(sites, bonds, rivals)].any():
        return counted, False
    return signs, True


def loop_phases(sites: int, bonds: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """Return the angles, shape (B,), of the phase factors of bonds that no gauge can remove.

    They are those of the gauge in which the bonds of a spanning tree have none.
    """
    i, j = bonds.T
    parents = _walk(sites, bonds)[1]
    parents = np.where(parents < 0, np.arange(sites), parents)
    gauge = np.ones(sites, complex)
    down, up = parents[j] == i, parents[i] == j
    gauge[j[down]], gauge[i[up]] = factors[down], factors[up].conj()
    while np.any(parents != parents[parents]):  # Each round doubles the way to the root.
        gauge, parents = gauge * gauge[parents], parents[parents]
    return np.angle(gauge[i] * factors * gauge[j].conj())


def _within_one(signs: np.ndarray, bonds: np.ndarray) -> np.ndarray:
    return signs[bonds[:, 0]] == signs[bonds[:, 1]]


def _alternating(sites: int, bonds: np.ndarray) -> np.ndarray:
    return 1 - 2 * (_walk(sites, bonds)[0].astype(int) % 2)


def _walk(sites: int, bonds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the steps to each site from the first of its piece, and the site before it."""
    from scipy.sparse import csgraph

    graph = _graph(sites, bonds, np.ones(len(bonds)))
    _, pieces = csgraph.connected_components(graph, directed=False)
    roots = np.unique(pieces, return_index=True)[1].astype(np.int32)
    steps, parents, _ = csgraph.dijkstra(
        graph, directed=False, indices=roots, min_only=True, return_predecessors=True
    )
    return steps, parents


def _strongest_tree(sites: int, bonds: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """Return the indices of the strongest bonds that span each piece without a loop."""
    from scipy.sparse import csgraph

    order = np.argsort(-strengths, kind="stable")
    ranks = np.arange(1.0, len(bonds) + 1)
    tree = csgraph.minimum_spanning_tree(_graph(sites, bonds[order], ranks))
    return order[tree.data.astype(int) - 1]


def _graph(sites: int, bonds: np.ndarray, weights: np.ndarray) -> Any:
    from scipy.sparse import csr_array

    # Before version 1.15, SciPy's graph algorithms take no other indices.
    return csr_array((weights, tuple(bonds.T.astype(np.int32))), shape=(sites, sites))

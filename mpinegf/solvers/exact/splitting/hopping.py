"""exp(-i T τ) for one spin, on a panel.

A rotation between two sites mixes the pairs of configurations that differ by one hop between
them. The rotations of a chain leave the particles outside it alone. So the configurations fall
into small groups, and a *chunk* of groups goes through all of them while it is in the cache.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from mpinegf.numerics.jit import kernel
from mpinegf.numerics.simd import add_product, load, store, zero
from mpinegf.solvers.exact.splitting.givens import Chain, factorized, links_in_turn
from mpinegf.solvers.exact.tiled.sweeps import Sweep

#: The groups in a chunk.
GROUPS = 64

#: Acts in place on a panel, given its number.
PanelAction = Callable[[int, np.ndarray], None]


class _Schedule(NamedTuple):
    """What is mixed, in which order.

    Attributes
    ----------
    pairs : (pairs, 2) uint32
        The configurations with the particle on the first and on the second site of a link.
    passes : (passes, 3) uint32
        The first and the last pair but one past, and a code: twice the number of the rotation,
        plus one if the particle passes an odd number of others.
    """

    pairs: np.ndarray
    passes: np.ndarray


class Hopping:
    """The one-body part T of the Hamiltonian, for the spin of a sweep."""

    def __init__(self, sweep: Sweep, chains: list[Chain], dtype: type) -> None:
        self._sweep, self._chains, self._dtype = sweep, chains, dtype
        pairs, passes, offsets = [], [], np.zeros(3, int)
        for sites, _ in chains:
            own = self._schedule_of(sites)
            pairs.append(own.pairs)
            passes.append(own.passes + offsets)
            offsets += len(own.pairs), len(own.pairs), len(sites) * (len(sites) - 1)
        self._schedule = _Schedule(*(np.vstack(each).astype(np.uint32) for each in (pairs, passes)))

    def propagator(self, duration: float) -> PanelAction:
        """Return exp(-i T duration)."""
        # The ranks must apply the very same matrix, also on different processors.
        phases, rotations = self._sweep.comm.bcast(factorized(self._chains, duration))
        phases = phases[self._sweep.occupied].prod(axis=1).astype(self._dtype)
        signed = (rotations[:, None] * [[1, 1], [1, -1]]).reshape(-1, 2).astype(self._dtype)
        return lambda _, panel: _hop(phases, *self._schedule, signed, panel)

    def _schedule_of(self, sites: np.ndarray) -> _Schedule:
        basis, occupied = self._sweep.basis, self._sweep.occupied
        links = np.zeros((basis.sites, basis.sites), bool)
        links[sites[:-1], sites[1:]] = True
        hops = basis.hops(occupied, links)
        firsts = np.repeat(np.arange(basis.size), np.diff(hops.starts).astype(int))
        # Beyond 60 sites some groups get one label, and merely stay together.
        bits = 1 << np.arange(basis.sites) % 60
        bits[sites] = 0
        chunks = np.unique(bits[occupied].sum(axis=1), return_inverse=True)[1] // GROUPS
        codes = 2 * (len(sites) - 1)
        keys = chunks[firsts] * codes + hops.codes
        order = np.argsort(keys, kind="stable")
        in_turn = (2 * np.array(links_in_turn(len(sites)), int)[:, None] + [0, 1]).ravel()
        wanted = np.arange(chunks.max() + 1)[:, None] * codes + in_turn
        starts, stops = np.searchsorted(keys[order], [wanted, wanted + 1])
        passes = np.stack([starts, stops, np.indices(wanted.shape)[1]], axis=-1)
        return _Schedule(np.c_[firsts, hops.sources][order], passes[starts < stops])


@kernel
def _hop(
    phases: np.ndarray,
    pairs: np.ndarray,
    passes: np.ndarray,
    rotations: np.ndarray,
    panel: np.ndarray,
) -> None:
    for row in range(len(phases)):
        store(panel, row, 0, add_product(zero(panel), phases[row], load(panel, row, 0)))
    for number in range(len(passes)):
        code = passes[number, 2]
        c, s = rotations[code, 0].real, rotations[code, 1]
        back = -s.conjugate()
        for pair in range(np.uint64(passes[number, 0]), np.uint64(passes[number, 1])):
            first, second = pairs[pair, 0], pairs[pair, 1]
            a, b = load(panel, first, 0), load(panel, second, 0)
            store(panel, first, 0, add_product(add_product(zero(panel), c, a), s, b))
            store(panel, second, 0, add_product(add_product(zero(panel), c, b), back, a))

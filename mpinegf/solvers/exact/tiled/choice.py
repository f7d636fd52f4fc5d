"""The symmetry that an exact run makes use of."""

from functools import lru_cache
from math import comb, prod

from mpinegf.model.group import Group
from mpinegf.model.problem import Problem
from mpinegf.model.symmetry import Symmetry
from mpinegf.model.symmetry_search import find_operations, largest_group
from mpinegf.numerics.memory import padded
from mpinegf.numerics.simd import WIDTH
from mpinegf.parallel.blocks import BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.exact.shares import LARGEST_DIMENSION
from mpinegf.solvers.exact.space import spin_order
from mpinegf.solvers.exact.tiled.layout import Layout

#: A tile grows with the group, and so does the share of the orbits that are short.
LARGEST_GROUP = 64
#: On a larger cluster the search alone would take long.
MOST_SITES = 1024
#: A state of so few numbers takes no time, however it is stored.
_TINY = 2**15


def group_of(setup: Setup, exchange: bool = True) -> Group:
    """Follow a job's option, with or without the exchange of spins.

    A run that is resumed keeps the symmetry that it began with, which may be none.
    """
    wanted = setup.options.get("symmetry", True)
    if setup.stored:
        wanted = setup.stored.get("symmetry", (0,))[0] > 0
    return _group(setup.problem, exchange) if wanted else Group.none(setup.problem.lattice.sites)


def stored_group(source: BlockSource, sites: int) -> Group:
    """Return the group of a checkpoint, whatever the search finds today. Collective."""
    if "symmetry" not in source:
        return Group.none(sites)
    return Group(Symmetry(source.read("symmetry")), source.read("sublattice"))


def layout_of(problem: Problem, group: Group) -> Layout:
    """Return the sizes of the state."""
    sites, particles = problem.lattice.sites, problem.whole_particles
    return Layout.of(sites, [particles[spin] for spin in spin_order(sites, [particles])], group)


@lru_cache(maxsize=4)
def _group(problem: Problem, exchange: bool) -> Group:
    """Take the largest group that saves memory. None does if one spin has few configurations."""
    sites = problem.lattice.sites
    if problem.spin_flips or sites > MOST_SITES:
        return Group.none(sites)
    plain = prod(padded(comb(sites, count), WIDTH) for count in problem.whole_particles)
    found = [] if plain > LARGEST_DIMENSION else find_operations(problem)
    found = [each for each in found if exchange or not each.swaps_spins]
    group = largest_group(problem.lattice, found, LARGEST_GROUP)
    while group.order > 1:
        layout = layout_of(problem, group)
        if layout.size + WIDTH * max(layout.configurations) <= max(plain, _TINY):
            break
        group = largest_group(problem.lattice, found, group.order - 1)
    return group

"""The memory and the work of an exact run, from the sizes alone."""

from decimal import Decimal
from itertools import pairwise
from math import comb

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.group import Group
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.numerics.chebyshev import coefficients
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.exact.chebyshev import TOLERANCE, mirrored_steps
from mpinegf.solvers.exact.initial import needs_search
from mpinegf.solvers.exact.shares import LARGEST_DIMENSION, Share
from mpinegf.solvers.exact.space import fillings_of, spin_order
from mpinegf.solvers.exact.spectrum import greatest_radius
from mpinegf.solvers.exact.tiled.choice import group_of
from mpinegf.solvers.exact.tiled.cost import TiledShare
from mpinegf.solvers.exact.variation import varying_spans

#: Products with H in a search for the ground state and its gap, and in each further block.
_SEARCH_PRODUCTS, _BLOCK_PRODUCTS = 450, 100

#: Products with H while a smooth drive acts, per unit of time × (radius + frequency).
_DRIVEN_PRODUCTS = 29


def check_size(problem: Problem) -> None:
    """Refuse a Hilbert space that no number of ranks can hold."""
    if _dimension(problem) > LARGEST_DIMENSION:
        raise InputError(
            f'solver.method = "exact" needs more memory than any machine has: {advice(problem)}'
        )


def advice(problem: Problem) -> str:
    """Say what to do about a problem that is too large."""
    return f'{describe(problem)}; take fewer sites or particles, or use solver.method = "gkba"'


def _dimension(problem: Problem) -> int:
    sites = problem.lattice.sites
    return sum(comb(sites, up) * comb(sites, down) for up, down in fillings_of(problem))


def describe(problem: Problem) -> str:
    """Word the size of the Hilbert space."""
    sites, dimension = problem.lattice.sites, _dimension(problem)
    size = f"{dimension:,}" if dimension < 10**15 else f"{Decimal(dimension):.2e}"
    up, down = fillings_of(problem)[0]
    who = f"{up} + {down} particles"
    if problem.spin_flips:
        who = f"{up + down} particles of either spin"
    return f"the Hilbert space of {who} on {sites} sites has {size} states"


def predict(setup: Setup, ranks: int) -> Cost:
    """Return the needs of a run. A spin counts with at most `LARGEST_DIMENSION` configurations."""
    problem, grid, group = setup.problem, setup.grid, group_of(setup)
    real, full, driven = _products(setup, group)
    kept, vectors = 2 if 0 < grid.last < mirrored_steps(setup) else 1, 6 if driven else 3
    if group.order > 1:
        share = TiledShare.of(problem, group, count_links(setup)[0], ranks)
        product, measurement = share.product(), share.measurement(16)
        memory, numbers = share.memory(vectors), share.layout.size
    else:
        product, measurement, memory, numbers = _without_symmetry(setup, ranks, vectors)
    products = real + full + driven
    total = (products - real / 2) * product + grid.rows * (measurement + Work(messages=2))
    total += Work(
        messages=real / 2 * product.messages, calls=real / 2 * product.calls + 50 * driven
    )
    summary = f"Exact: {describe(problem)}, in {vectors} vectors spread by rows. {group.summary()}"
    return Cost(memory, 16 * kept * numbers, total, 1, summary.strip(), advice(problem))


def _without_symmetry(setup: Setup, ranks: int, vectors: int) -> tuple[Work, Work, int, int]:
    """Return the work of a product and of a measurement, the memory, and the numbers of a state."""
    problem, (links, flips) = setup.problem, count_links(setup)
    sites, fillings = problem.lattice.sites, fillings_of(problem)
    spins = spin_order(sites, fillings)
    shares = [Share.of(problem, [each[s] for s in spins], links, ranks) for each in fillings]
    product = measurement = Work()
    for share, (up, down) in zip(shares, fillings, strict=True):
        per_state = flips * (up * (sites - down) + down * (sites - up)) / sites**2
        work = share.product(min(ranks - 1, links + flips), per_state)
        sent = 16.0 * share.width * share.fetched * (ranks > 1)
        product += work
        measurement += Work(streamed_bytes=2 * work.streamed_bytes, sent_bytes=sent, calls=50)
    numbers = sum(each.all_rows * each.columns.configurations for each in shares)
    return product, measurement, _memory(setup, shares, vectors), numbers


def _memory(setup: Setup, shares: list[Share], vectors: int) -> int:
    """Return the peak of stepping with some vectors, of measuring, and of building tables."""
    problem, sites = setup.problem, setup.problem.lattice.sites
    vector, width = sum(each.vector for each in shares), max(each.width for each in shares)
    lasting = sum(each.rows.memory + each.columns.memory for each in shares)
    lasting += 16 * WIDTH * width + 64 * sites**2
    lasting += max(each.band for each in shares)
    strip = max(each.strip for each in shares)
    if problem.spin_flips:  # Each of three tables has an entry for every parent.
        lasting += sum(3 * (13 * each.rows.parents + 17 * each.columns.parents) for each in shares)
    states = 2 if mirrored_steps(setup) > 1 else 1
    measuring = states * vector + strip + 8 * width * sites + 128 * sites**2
    building = vector + 40 * max(max(each.rows.hops, each.rows.parents) for each in shares)
    return lasting + max(vectors * vector + strip * problem.spin_flips, measuring, building)


def count_links(setup: Setup) -> tuple[int, int]:
    """Count the elements of h that move a particle, and those that flip it, from a few samples."""
    problem, end = setup.problem, setup.grid.time(setup.grid.last)
    links = problem.lattice.one_body() != 0
    flips = np.zeros_like(links)
    for segment in problem.segments():
        has_terms = any(each.term for each in segment.modulations)
        if segment.start < end and (has_terms or segment.spin_flips):
            for share in (0.13, 0.37, 0.81):
                time = segment.start + share * (min(segment.stop, end) - segment.start)
                one_body = segment.one_body(time)
                links |= one_body.dense().any(axis=0)
                flips |= one_body.flips is not None and one_body.flips != 0
    return int(links.sum() - links.trace()), int(flips.sum())


def _frequency(segment: Segment, stop: float) -> float:
    """Return the frequency of the fastest drive. That of a projectile is a mean up to `stop`."""
    spans = list(pairwise(np.linspace(segment.start, max(segment.start, stop), 33)))
    frequencies = [
        np.mean([each.frequency_between(*span) for span in spans])
        if each.potential
        else each.frequency
        for each in segment.modulations
    ]
    return float(max(frequencies, default=0.0))


def driving(setup: Setup) -> tuple[float, float]:
    """Return for how long H varies smoothly, and how many products with H that takes."""
    problem, grid = setup.problem, setup.grid
    end, time, frequency = grid.time(grid.last), 0.0, 0.0
    for segment in problem.segments():
        start, stop = segment.start, min(segment.stop, end)
        spans = [min(stop, last) - max(start, first) for first, last in varying_spans(segment)]
        time += min(max(0.0, stop - start), sum(max(0.0, span) for span in spans))
        frequency = max(frequency, _frequency(segment, stop))
    rate = time and max(_DRIVEN_PRODUCTS * (greatest_radius(problem) + frequency), 92 / grid.dt)
    return time, time * rate


def _products(setup: Setup, group: Group) -> tuple[float, float, float]:
    """Count the products with H: of real vectors, of complex ones, and under a smooth drive."""
    problem, grid, (driven_time, driven) = setup.problem, setup.grid, driving(setup)
    phase = greatest_radius(problem) * grid.dt
    terms = max(phase, len(coefficients(min(phase, 1e4), TOLERANCE)))
    mirrored = min(mirrored_steps(setup), grid.last)
    real, full = mirrored * terms, max(0.0, grid.last - mirrored - driven_time / grid.dt) * terms
    if problem.lattice.hamiltonian().is_real:
        return real + search_products(problem, group), full, driven
    return real, full + search_products(problem, group), driven


def search_products(problem: Problem, group: Group) -> int:
    """Count the products with H in the search for the initial state."""
    return (_SEARCH_PRODUCTS + _BLOCK_PRODUCTS * (group.order - 1)) * needs_search(problem)

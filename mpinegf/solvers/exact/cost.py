"""The memory and the work of an exact run, from the sizes alone."""

from decimal import Decimal
from itertools import pairwise
from math import comb

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.states import GroundState
from mpinegf.numerics.chebyshev import coefficients
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.exact.chebyshev import TOLERANCE, mirrored_steps
from mpinegf.solvers.exact.shares import LARGEST_DIMENSION, Share
from mpinegf.solvers.exact.space import fillings_of, spin_order
from mpinegf.solvers.exact.spectrum import greatest_radius
from mpinegf.solvers.exact.variation import varying_spans

#: Products with H in a typical search for the ground state and its gap.
_SEARCH_PRODUCTS = 450

#: Products with H while a smooth drive acts, per unit of time × (radius + frequency).
_DRIVEN_PRODUCTS = 29


def check_size(problem: Problem) -> None:
    """Refuse a Hilbert space that no number of ranks can hold."""
    if _dimension(problem) > LARGEST_DIMENSION:
        raise InputError(
            f'solver.method = "exact" needs more memory than any machine has: {_advice(problem)}'
        )


def _advice(problem: Problem) -> str:
    return f'{_describe(problem)}; take fewer sites or particles, or use solver.method = "gkba"'


def _dimension(problem: Problem) -> int:
    sites = problem.lattice.sites
    return sum(comb(sites, up) * comb(sites, down) for up, down in fillings_of(problem))


def _describe(problem: Problem) -> str:
    sites, dimension = problem.lattice.sites, _dimension(problem)
    size = f"{dimension:,}" if dimension < 10**15 else f"{Decimal(dimension):.2e}"
    up, down = fillings_of(problem)[0]
    who = f"{up} + {down} particles"
    if problem.spin_flips:
        who = f"{up + down} particles of either spin"
    return f"the Hilbert space of {who} on {sites} sites has {size} states"


def predict(setup: Setup, ranks: int) -> Cost:
    """Return the needs of a run. A spin counts with at most `LARGEST_DIMENSION` configurations."""
    problem, grid = setup.problem, setup.grid
    sites, fillings, (links, flips) = problem.lattice.sites, fillings_of(problem), _links(setup)
    spins = spin_order(sites, fillings)
    shares = [Share.of(problem, [each[s] for s in spins], links, ranks) for each in fillings]
    real, full, driven = _products(setup)
    product = measurement = Work()
    for share, (up, down) in zip(shares, fillings, strict=True):
        per_state = flips * (up * (sites - down) + down * (sites - up)) / sites**2
        work = share.product(min(ranks - 1, links + flips), per_state)
        sent = 16.0 * share.width * share.fetched * (ranks > 1)
        product += work
        measurement += Work(streamed_bytes=2 * work.streamed_bytes, sent_bytes=sent, calls=50)
    products = real + full + driven
    total = (products - real / 2) * product + grid.rows * (measurement + Work(messages=2))
    total += Work(
        messages=real / 2 * product.messages, calls=real / 2 * product.calls + 50 * driven
    )
    kept, vectors = 2 if 0 < grid.last < mirrored_steps(setup) else 1, 6 if driven else 3
    return Cost(
        memory=_memory(setup, shares, vectors),
        checkpoint=16 * kept * sum(each.all_rows * each.columns.configurations for each in shares),
        work=total,
        summary=f"Exact: {_describe(problem)}, in {vectors} vectors spread by rows.",
        advice=_advice(problem),
    )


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


def _links(setup: Setup) -> tuple[int, int]:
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


def _products(setup: Setup) -> tuple[float, float, float]:
    """Count the products with H: of real vectors, of complex ones, and under a smooth drive."""
    problem, grid = setup.problem, setup.grid
    radius, end = greatest_radius(problem), grid.time(grid.last)
    driven_time = frequency = 0.0
    for segment in problem.segments():
        start, stop = segment.start, min(segment.stop, end)
        spans = [min(stop, last) - max(start, first) for first, last in varying_spans(segment)]
        driven_time += min(max(0.0, stop - start), sum(max(0.0, span) for span in spans))
        frequency = max(frequency, _frequency(segment, stop))
    driven = driven_time * max(_DRIVEN_PRODUCTS * (radius + frequency), 92 / grid.dt)
    terms = max(radius * grid.dt, len(coefficients(min(radius * grid.dt, 1e4), TOLERANCE)))
    mirrored = min(mirrored_steps(setup), grid.last)
    real, full = mirrored * terms, max(0.0, grid.last - mirrored - driven_time / grid.dt) * terms
    if not isinstance(problem.initial, GroundState):
        return real, full, driven
    if not problem.lattice.hamiltonian().is_real:
        return real, full + _SEARCH_PRODUCTS, driven
    return real + _SEARCH_PRODUCTS, full, driven

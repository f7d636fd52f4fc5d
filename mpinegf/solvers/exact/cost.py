"""The memory and the work of an exact run, from the sizes alone."""

from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from math import comb

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.states import GroundState
from mpinegf.numerics.chebyshev import coefficients
from mpinegf.numerics.memory import padded
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.exact.chebyshev import TOLERANCE, mirrored_steps
from mpinegf.solvers.exact.halo import band_height, strip_width
from mpinegf.solvers.exact.space import fillings_of, spin_order
from mpinegf.solvers.exact.spectrum import greatest_radius
from mpinegf.solvers.exact.variation import varying_spans

#: No machine holds a larger Hilbert space, and its states could not be numbered.
LARGEST_DIMENSION = 2**62

#: Products with H in a typical search for the ground state and its gap.
_SEARCH_PRODUCTS = 450

#: Products with H while a smooth drive acts, per unit of time × (radius + frequency).
_DRIVEN_PRODUCTS = 29

#: In passes over a vector: one spin flip of every state, and fetching the rows for all flips.
_FLIP_PASSES, _FETCH_PASSES = 4, 20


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
    sites, (up, down), dimension = (
        problem.lattice.sites,
        fillings_of(problem)[0],
        _dimension(problem),
    )
    size = f"{dimension:,}" if dimension < 10**15 else f"{Decimal(dimension):.2e}"
    who = (
        f"{up + down} particles of either spin"
        if problem.spin_flips
        else f"{up} + {down} particles"
    )
    return f"the Hilbert space of {who} on {sites} sites has {size} states"


@dataclass(frozen=True)
class _Spin:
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
    def of(cls, sites: int, particles: int, links: int, ranks: int) -> "_Spin":
        count = -(-min(comb(sites, particles), LARGEST_DIMENSION) // ranks)
        hops = count * links * particles * (sites - particles) // max(1, sites * (sites - 1))
        return cls(count, hops, count * particles)

    @property
    def memory(self) -> int:
        return 16 * self.configurations + 8 * self.hops + 16 * self.parents


@dataclass(frozen=True)
class _Share:
    """What the busiest rank has of one subspace.

    Attributes
    ----------
    all_rows
        The rows of all ranks together.
    halo, fetched
        The rows that it fetches for H, and for the density matrix.
    """

    rows: _Spin
    columns: _Spin
    all_rows: int
    halo: int
    fetched: int

    @classmethod
    def of(cls, problem: Problem, particles: list[int], links: int, ranks: int) -> "_Share":
        sites, (of_rows, of_columns) = problem.lattice.sites, particles
        rows, columns = (
            _Spin.of(sites, of_rows, links, ranks),
            _Spin.of(sites, of_columns, links, 1),
        )
        all_rows = _Spin.of(sites, of_rows, links, 1).configurations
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


def predict(setup: Setup, ranks: int) -> Cost:
    """Return the needs of a run. A spin counts with at most `LARGEST_DIMENSION` configurations."""
    problem, grid = setup.problem, setup.grid
    sites, fillings, (links, flips) = problem.lattice.sites, fillings_of(problem), _links(setup)
    spins = spin_order(sites, fillings)
    shares = [_Share.of(problem, [each[s] for s in spins], links, ranks) for each in fillings]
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


def _memory(setup: Setup, shares: list[_Share], vectors: int) -> int:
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


def _passes(rows: _Spin, columns: _Spin) -> float:
    """Return what one product costs in passes over a vector. A hop in the cache is a part."""
    return 8 + (rows.hops / rows.configurations + columns.hops / columns.configurations) / 3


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

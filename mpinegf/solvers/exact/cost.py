"""The memory and the work of an exact run, from the sizes alone."""

from dataclasses import dataclass
from decimal import Decimal
from math import comb

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.problem import Problem
from mpinegf.model.states import GroundState
from mpinegf.numerics.chebyshev import coefficients
from mpinegf.numerics.memory import padded
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.exact.chebyshev import TOLERANCE, mirrored_steps
from mpinegf.solvers.exact.halo import strip_width
from mpinegf.solvers.exact.space import spin_order
from mpinegf.solvers.exact.spectrum import greatest_radius

#: No machine holds a larger Hilbert space, and its states could not be numbered.
LARGEST_DIMENSION = 2**62

#: Products with H in a typical search for the ground state and its gap.
_SEARCH_PRODUCTS = 450

#: Products with H while a smooth drive acts, per unit of time × (radius + frequency).
_DRIVEN_PRODUCTS = 29


def check_size(problem: Problem) -> None:
    """Refuse a Hilbert space that no number of ranks can hold."""
    sites, (up, down) = problem.lattice.sites, problem.whole_particles
    if comb(sites, up) * comb(sites, down) > LARGEST_DIMENSION:
        raise InputError(
            f'solver.method = "exact" needs more memory than any machine has: {_advice(problem)}'
        )


def _advice(problem: Problem) -> str:
    return f'{_describe(problem)}; take fewer sites or particles, or use solver.method = "gkba"'


def _describe(problem: Problem) -> str:
    sites, (up, down) = problem.lattice.sites, problem.whole_particles
    dimension = comb(sites, up) * comb(sites, down)
    size = f"{dimension:,}" if dimension < 10**15 else f"{Decimal(dimension):.2e}"
    return f"the Hilbert space of {up} + {down} particles on {sites} sites has {size} states"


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


def predict(setup: Setup, ranks: int) -> Cost:
    """Return the needs of a run. A spin counts with at most `LARGEST_DIMENSION` configurations."""
    problem, grid = setup.problem, setup.grid
    sites, particles, links = problem.lattice.sites, problem.whole_particles, _links(setup)
    of_rows, of_columns = (particles[spin] for spin in spin_order(sites, particles))
    rows, columns = _Spin.of(sites, of_rows, links, ranks), _Spin.of(sites, of_columns, links, 1)
    all_rows = _Spin.of(sites, of_rows, links, 1).configurations
    height, width = padded(rows.configurations, WIDTH), padded(columns.configurations, WIDTH)
    vector = 16 * height * width
    # About log2(ranks) sites decide which rank owns a row, and hops on them leave the rank.
    halo = min(all_rows - rows.configurations, round(rows.hops * min(1, np.log2(ranks) / sites)))
    fetched = halo if problem.equal_spins else min(all_rows, rows.parents)

    real, full, driven = _products(setup)
    lasting = rows.memory + columns.memory + 16 * WIDTH * width + 64 * sites**2
    stepping = (6 if driven else 3) * vector + 32 * halo * strip_width(halo, width)
    states = 2 if mirrored_steps(setup) > 1 else 1
    measuring = states * vector + 32 * fetched * strip_width(fetched, width) + 8 * width * sites
    building = vector + 40 * max(rows.hops, rows.parents)
    products, copies = real + full + driven, real / 2 + full + driven
    strips = width / strip_width(halo, width) if halo else 0
    kept = 2 if 0 < grid.last < mirrored_steps(setup) else 1
    return Cost(
        memory=lasting + max(stepping, measuring + 128 * sites**2, building),
        checkpoint=16 * kept * all_rows * columns.configurations,
        work=Work(
            streamed_bytes=(copies + 2 * grid.rows) * vector * _passes(rows, columns),
            sent_bytes=16.0 * width * (copies * halo + grid.rows * fetched * (ranks > 1)),
            messages=products * strips * 2 * min(ranks - 1, links) + 2 * grid.rows,
            calls=10 * (real + full) + 60 * driven + 50 * grid.rows,
        ),
        summary=f"Exact: {_describe(problem)}, in {6 if driven else 3} vectors spread by rows.",
        advice=_advice(problem),
    )


def _passes(rows: _Spin, columns: _Spin) -> float:
    """Return what one product costs in passes over a vector. A hop in the cache is a part."""
    return 8 + (rows.hops / rows.configurations + columns.hops / columns.configurations) / 3


def _links(setup: Setup) -> int:
    """Count the elements of h off the diagonal, those of a custom drive from a few samples."""
    problem, end = setup.problem, setup.grid.time(setup.grid.last)
    links = problem.lattice.one_body() != 0
    for segment in problem.segments():
        if segment.start < end and any(each.term for each in segment.modulations):
            for share in (0.13, 0.37, 0.81):
                time = segment.start + share * (min(segment.stop, end) - segment.start)
                links |= segment.one_body(time).dense().any(axis=0)
    return int(np.count_nonzero(links) - np.count_nonzero(links.diagonal()))


def _products(setup: Setup) -> tuple[float, float, float]:
    """Count the products with H: of real vectors, of complex ones, and under a smooth drive."""
    problem, grid = setup.problem, setup.grid
    radius, end = greatest_radius(problem), grid.time(grid.last)
    driven_time = frequency = 0.0
    for segment in problem.segments():
        start, stop = segment.start, min(segment.stop, end)
        spans = [min(stop, each.acts[1]) - max(start, each.acts[0]) for each in segment.modulations]
        driven_time += min(max(0.0, stop - start), sum(max(0.0, span) for span in spans))
        frequency = max([frequency, *(each.frequency for each in segment.modulations)])
    driven = driven_time * max(_DRIVEN_PRODUCTS * (radius + frequency), 92 / grid.dt)
    terms = max(radius * grid.dt, len(coefficients(min(radius * grid.dt, 1e4), TOLERANCE)))
    mirrored = min(mirrored_steps(setup), grid.last)
    real, full = mirrored * terms, max(0.0, grid.last - mirrored - driven_time / grid.dt) * terms
    if not isinstance(problem.initial, GroundState):
        return real, full, driven
    if np.iscomplexobj(problem.lattice.hopping):
        return real, full + _SEARCH_PRODUCTS, driven
    return real + _SEARCH_PRODUCTS, full, driven

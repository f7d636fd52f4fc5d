"""What an ensemble needs: memory and work in proportion to samples, orbitals and sites."""

import numpy as np

from mpinegf.model.states import FreeState
from mpinegf.numerics.chebyshev import coefficients
from mpinegf.parallel.blocks import share
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.ensemble.samples import LANES, Layout
from mpinegf.solvers.ensemble.sparse import TOLERANCE

#: A multiply-add of the sparse series takes as long as this many operations of a matrix product.
_SPARSE_SLOWDOWN = 10


def predict(setup: Setup, layout: Layout, density_matrix: bool, ranks: int) -> Cost:
    """Count the needs of the busiest rank."""
    problem, grid, sites = setup.problem, setup.grid, layout.sites
    bonds, orbitals = len(problem.lattice.bonds), sum(each.orbitals for each in layout.schemes)
    samples = LANES * len(share(layout.batches, ranks, 0))
    values = samples * orbitals * sites
    if layout.dense:
        per_value, tables = 8.0 * sites, 16 * LANES * orbitals * sites * 3 // 2
    else:
        phase = problem.scales.band_width / 2 * grid.dt
        terms = len(coefficients(min(max(phase, 1e-9), 1e4), TOLERANCE))
        per_value = _SPARSE_SLOWDOWN * terms * (2 + 2 * bonds / sites)
        tables = 700 * sites + 150 * bonds
    step = Work(flops=per_value * values, streamed_bytes=24 * values, calls=10)
    measuring = Work(
        flops=values * (4 * sites if density_matrix else _SPARSE_SLOWDOWN * 4 * bonds / sites),
        streamed_bytes=24 * values,
        sent_bytes=48 * sites + (16 * sites**2 if density_matrix else 32 * bonds),
        messages=3,
        calls=40,
    )
    if setup.correlations:
        few_modes = sum(not each.complete for each in layout.schemes)
        measuring += Work(
            flops=(8 + 2 * few_modes) * samples * sites**2, sent_bytes=32 * sites**2, messages=1
        )
    drawing = Work(flops=40 * values * orbitals, streamed_bytes=150 * values, calls=100 * samples)
    steps, driven = grid.last - grid.position(problem.starts[0]), _driven_steps(setup)
    redone = 2 * measuring + (0 if layout.dense else 1) * step + Work(calls=1000)
    matrices = 100 * sites**2 * (density_matrix or isinstance(problem.initial, FreeState))
    matrices += 160 * sites**2 * setup.correlations
    one_pair = 48 * orbitals * sites
    return Cost(
        memory=16 * values
        + (12 * samples + 48 * LANES) * sites
        + 256 * bonds
        + tables
        + matrices
        + one_pair,
        checkpoint=LANES * layout.batches * orbitals * (16 * sites + 8),
        work=drawing + steps * step + driven * redone + grid.rows * measuring,
        summary=_summary(layout),
        advice="Take fewer solver.samples or solver.modes; the memory is in proportion to both.",
    )


def _driven_steps(setup: Setup) -> float:
    """Count the steps during which a smooth drive acts."""
    end, duration = setup.grid.time(setup.grid.last), 0.0
    for segment in setup.problem.segments():
        limits = segment.start, max(segment.start, min(segment.stop, end))
        spans = (np.ptp(np.clip(each.acts, *limits)) for each in segment.modulations)
        duration += min(sum(spans), limits[1] - limits[0])
    return duration / setup.grid.dt


def _summary(layout: Layout) -> str:
    up, down = layout.schemes
    modes = "all modes" if up.complete and down.complete else f"{max(up.modes, down.modes)} modes"
    return (
        f"The ensemble has {2 * layout.pairs} samples with {modes}, each of {up.orbitals} + "
        f"{down.orbitals} orbitals."
    )

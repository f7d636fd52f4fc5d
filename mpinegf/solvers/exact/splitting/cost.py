"""The memory and the work of a run with splitting, from the sizes alone."""

from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.exact.cost import advice, count_links, describe, driving, search_products
from mpinegf.solvers.exact.initial import needs_search
from mpinegf.solvers.exact.splitting.schemes import Scheme
from mpinegf.solvers.exact.splitting.windows import is_real, layers_of
from mpinegf.solvers.exact.tiled.choice import group_of
from mpinegf.solvers.exact.tiled.cost import TiledShare


def predict(setup: Setup, ranks: int, scheme: Scheme) -> Cost:
    """Return the needs of a run. The windows are counted for h without any drive."""
    problem, grid, lattice = setup.problem, setup.grid, setup.problem.lattice
    size = 8 if setup.options.get("precision") == "mixed" else 16
    group, sites = group_of(setup, exchange=False), lattice.sites
    share = TiledShare.of(problem, group, count_links(setup)[0], ranks)
    layers = layers_of(lattice, lattice.hamiltonian().dense()[0])
    windows = sum(len(each.sites) * len(each.windows) for each in layers)
    # A window changes the configurations that have a particle in it, each from four or so.
    changed = sum(1 - (1 - count / sites) ** 4 for count in problem.whole_particles)
    panels, operations = sum(share.layout.bands) / ranks, 1.5 if is_real(layers) else 3
    hops = Work(flops=operations * size * share.numbers * windows * changed, calls=10 * panels)
    visit = Work(streamed_bytes=4 * size * share.numbers, calls=30 * panels)
    visit += 0.5 * share.exchange(size)
    driven_time, driven = driving(setup)
    stages = len(scheme.hopping) * max(0.0, grid.last - driven_time / grid.dt)
    work = stages * (hops + visit) + grid.rows * (visit + share.measurement(size))
    work += (driven + search_products(problem, group)) * share.product()
    search = (1.5 if lattice.hamiltonian().is_real else 3) * needs_search(problem)
    vectors = max(size / 16, search, 6 * bool(driven))
    phases = size * len(scheme.interacting) * WIDTH * panels * (sites + 1)
    schedules = sum(4 * each.parents + 64 * each.configurations for each in share.tables)
    schedules += 300 * size * len(scheme.hopping) * windows
    return Cost(
        memory=share.memory(vectors) + int(phases + schedules),
        checkpoint=size * share.layout.size,
        work=work,
        summary=f"Exact, by splitting of order {scheme.order}: {describe(problem)}. "
        f"{group.summary()}".strip(),
        advice=advice(problem),
    )

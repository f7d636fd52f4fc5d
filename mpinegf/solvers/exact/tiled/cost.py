"""The memory and the work of a symmetry block on the busiest rank, from the sizes alone."""

from dataclasses import dataclass

from mpinegf.model.group import Group
from mpinegf.model.problem import Problem
from mpinegf.numerics.simd import WIDTH
from mpinegf.solvers.cost import Work
from mpinegf.solvers.exact.shares import SpinTables
from mpinegf.solvers.exact.space import spin_order
from mpinegf.solvers.exact.tiled.choice import layout_of
from mpinegf.solvers.exact.tiled.layout import Layout
from mpinegf.solvers.exact.tiled.sweeps import panels_in_round


@dataclass(frozen=True)
class TiledShare:
    """What the busiest rank has of a state in tiles.

    Attributes
    ----------
    tables
        Of the rows and of the columns. Every rank has them whole.
    """

    problem: Problem
    layout: Layout
    tables: tuple[SpinTables, ...]
    ranks: int

    @classmethod
    def of(cls, problem: Problem, group: Group, links: int, ranks: int) -> "TiledShare":
        sites, particles = problem.lattice.sites, problem.whole_particles
        spins = spin_order(sites, [particles])
        tables = tuple(SpinTables.of(sites, particles[spin], links, 1) for spin in spins)
        return cls(problem, layout_of(problem, group), tables, ranks)

    @property
    def numbers(self) -> int:
        """Those of its part of a vector."""
        return -(-self.layout.bands[0] // self.ranks) * self.layout.width * self.layout.tile

    def memory(self, vectors: float) -> int:
        """Return the peak bytes, with so many vectors in double precision."""
        layout, sites = self.layout, self.problem.lattice.sites
        panel = 16 * WIDTH * max(layout.configurations)
        tables = sum(each.memory + 130 * each.configurations for each in self.tables)
        # A sweep lists every layer, and a buffer holds a round of panels on its way in and out.
        visits = 2 * 16 * self.numbers // WIDTH**2
        buffers = 2 * 16 * layout.tile * layout.bands[0] * panels_in_round(layout, 0)
        lasting = tables + panel + visits + buffers * (self.ranks > 1) + 192 * sites**2
        return int(lasting + max(16 * self.numbers * vectors, 24 * self.tables[0].hops))

    def exchange(self, size: int) -> Work:
        """Return the work of fetching the turned tiles and returning them, at `size` bytes each."""
        if self.ranks == 1:
            return Work()
        foreign = size * self.numbers * (1 - 1 / self.ranks)
        rounds = -(-self.layout.bands[1] // (self.ranks * panels_in_round(self.layout, 0)))
        return Work(
            streamed_bytes=5 * foreign,
            sent_bytes=2 * foreign,
            messages=2 * rounds,
            calls=40 * rounds,
        )

    def product(self) -> Work:
        """Return the work of one product with a complex vector."""
        hops = sum(each.hops / each.configurations for each in self.tables)
        return Work(streamed_bytes=16 * self.numbers * (8 + hops / 3), calls=40) + self.exchange(16)

    def measurement(self, size: int) -> Work:
        """Return the work of one, which takes each pair of the empty sites of each child."""
        problem, both = self.problem, not self.problem.equal_spins or self.layout.folded
        sites = problem.lattice.sites
        pairs = max(count * (sites - count + 2) for count in problem.whole_particles)
        passes, panels = (4 + pairs / 10) * (1 + both), self.layout.bands[0] / self.ranks
        work = Work(streamed_bytes=size * self.numbers * passes, calls=300 + 50 * panels)
        return work + both / 2 * self.exchange(size)

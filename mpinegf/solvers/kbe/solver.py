"""The two-time method, as the simulation loop sees it."""

from math import ceil

from mpinegf.model.grid import TimeGrid
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.states import ProductState
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import SLOWEST_RATE, Setup
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.jumps import SegmentedSolver
from mpinegf.solvers.kbe.columns import Columns
from mpinegf.solvers.kbe.convolution import MANY_SITES
from mpinegf.solvers.kbe.cost import predict_cost
from mpinegf.solvers.kbe.migrations import from_version_1
from mpinegf.solvers.kbe.probe import add_spectra, probe_cost
from mpinegf.solvers.kbe.stepper import Stepper
from mpinegf.solvers.kbe.timeline import ORDER
from mpinegf.solvers.kbe.two_time import two_time_functions
from mpinegf.solvers.spectra import Spectra

#: The default step times the fastest rate of a problem.
PHASE_PER_STEP = 0.4


class KbeSolver(SegmentedSolver):
    """Self-consistent propagation of G^≷(t, t') with the full memory of both times.

    `Stepper` has the equations. It numbers its nodes by the `Timeline`, which runs ahead of
    the grid in a start-up block and passes twice over the grid points around a jump.
    """

    migrations = (from_version_1,)
    block = ORDER
    _stepper: Stepper

    @classmethod
    def default_step(cls, problem: Problem) -> float:
        return PHASE_PER_STEP / max(problem.scales.fastest(4), SLOWEST_RATE)

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        cost = predict_cost(setup, ranks)
        return cost + probe_cost(setup, ranks) if setup.problem.probe else cost

    @classmethod
    def compile(cls, setup: Setup) -> None:
        from mpi4py import MPI

        chain = Lattice.rectangular([min(setup.problem.lattice.sites, MANY_SITES)])
        sample = Problem(chain, Interaction.hubbard(0.0, chain.sites), ProductState((0,), (0,)))
        cls(Setup(sample, TimeGrid(1.0, 1, 0)), MPI.COMM_SELF).start()

    def start(self) -> None:
        self._allocate()
        self.enter(0)
        self._stepper.open(self.index, self.segment)
        self.reach_first_node()

    def advance(self, start: float, stop: float) -> None:
        self._stepper.reach(ceil(stop))

    def cross(self, before: Segment) -> None:
        self._stepper.open(self.index, self.segment)

    def measure(self) -> Snapshot:
        stepper = self._stepper
        return stepper.state_at(self.node)._replace(work=stepper.ledger.work(self.node))

    def state(self) -> dict[str, Block]:
        stepper = self._stepper
        return {"node": Block.whole(self.node)} | stepper.blocks() | stepper.ledger.state()

    def restore(self, source: BlockSource) -> None:
        self._allocate()
        self.node = int(source.read("node"))
        self.enter(self.index_at(self.node))
        self._stepper.restore(self.index, self.segment, source)

    def large_results(self) -> dict[str, Block]:
        results = {}
        if probe := self.problem.probe:
            spectra = Spectra(probe, self.comm)
            for index, (_, last) in enumerate(probe.nodes(self.grid)):
                if last <= self.node:
                    add_spectra(self._stepper, spectra, index)
            results = spectra.results()
        if self.setup.two_time:
            results |= two_time_functions(self._stepper, range(0, self.node + 1, self.grid.stride))
        return results

    def _allocate(self) -> None:
        columns = Columns(self.problem.lattice.sites, self.comm)
        self._stepper = Stepper(self.problem, self.grid, columns)

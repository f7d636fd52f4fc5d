"""The HF-GKBA and Hartree-Fock solvers."""

from math import ceil

from mpinegf.model.grid import TimeGrid
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.states import ProductState
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import SLOWEST_RATE, Setup, Solver
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.gkba.born.second_born import SecondBorn
from mpinegf.solvers.gkba.correlations import Correlations, NoCorrelations
from mpinegf.solvers.gkba.migrations import from_version_1
from mpinegf.solvers.gkba.resummed.gw import Gw
from mpinegf.solvers.gkba.resummed.t_matrix import TMatrix
from mpinegf.solvers.gkba.resummed.t_matrix_ph import ParticleHoleTMatrix
from mpinegf.solvers.gkba.stepping.adams import WINDOW
from mpinegf.solvers.gkba.stepping.stepper import Stepper

SELF_ENERGIES: dict[str, type[Correlations]] = {
    "second-born": SecondBorn,
    "t-matrix": TMatrix,
    "t-matrix-ph": ParticleHoleTMatrix,
    "gw": Gw,
}

#: The default step times the fastest rate of a problem; docs/method.md gives its accuracy.
PHASE_PER_STEP = 0.46


class GkbaSolver(Solver):
    """The generalized Kadanoff-Baym ansatz with Hartree-Fock propagators.

    This is the theory of Hermanns, Schlünzen and Bonitz, Phys. Rev. B 90, 125111 (2014), with
    its memory integral written as a pair correlation in the frame of the mean field. `Frame`
    gives the one-particle equations, each `Correlations` its own, and `Stepper` integrates them.
    """

    migrations = (from_version_1,)
    block = WINDOW

    @classmethod
    def self_energy(cls, problem: Problem) -> type[Correlations]:
        """Return the correlations that this method gives a problem."""
        return SELF_ENERGIES[problem.self_energy]

    @classmethod
    def default_step(cls, problem: Problem) -> float:
        scales = problem.scales
        rate = scales.band_width + 8 * scales.interaction + 4 * problem.damping
        rate += scales.drive_frequency + 2 * scales.drive_strength
        # With few levels, more of the correlation oscillates at the very highest frequency.
        phase = PHASE_PER_STEP * min(1, problem.lattice.sites / 16) ** 0.3
        return phase / max(rate, SLOWEST_RATE)

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        advice = Cost(
            advice="Second Born needs the least memory, and for a short run far less still."
        )
        return cls.self_energy(setup.problem).cost(setup, ranks) + Stepper.cost(setup) + advice

    @classmethod
    def compile(cls, problem: Problem) -> None:
        from mpi4py import MPI

        # Kernels depend on the spins and the self-energy, but not on the cluster.
        state = ProductState((0,), (0,) if problem.equal_spins else (1,))
        interaction = Interaction.hubbard(0.1, 2)
        dimer = Problem(Lattice.rectangular([2]), interaction, state, (), problem.self_energy)
        solver = cls(Setup(dimer, TimeGrid(0.01, 1, 1000)), MPI.COMM_SELF)
        solver.start()
        for _ in range(WINDOW):
            solver.step()
        solver.measure()

    def start(self) -> None:
        problem = self.problem
        self._stepper = Stepper(self.setup, self.comm, self.self_energy(problem))
        self._stepper.prepare(problem.initial.density_matrix(problem.lattice))
        self._stepper.open(self._select(0))
        self._reach(ceil(self.grid.position(problem.starts[0])))

    def step(self) -> None:
        self._reach(self.node + 1)

    def measure(self) -> Snapshot:
        return self._stepper.snapshot(self.node)

    def state(self) -> dict[str, Block]:
        where = {"node": Block.whole(self.node), "segment": Block.whole(self._index)}
        return where | self._stepper.state()

    def restore(self, source: BlockSource) -> None:
        self.node = int(source.read("node"))
        self._stepper = Stepper(self.setup, self.comm, self.self_energy(self.problem))
        self._stepper.restore(self._select(int(source.read("segment"))), source)

    def _select(self, index: int) -> Segment:
        """Make a segment the current one, and return it."""
        segment = self.problem.segment(index)
        self._index, self._jump = index, self.grid.position(segment.stop)
        return segment

    def _reach(self, node: int) -> None:
        """Go to a node, through every jump up to and at its time."""
        stepper = self._stepper
        while True:
            while stepper.head < min(node, self._jump):
                stepper.advance()
            if self._jump > node:
                break
            segment = self._select(self._index + 1)
            stepper.close(segment)
            stepper.open(segment)
        self.node = node


class HartreeFockSolver(GkbaSolver):
    """Time-dependent Hartree-Fock: the same propagation without correlations."""

    @classmethod
    def self_energy(cls, problem: Problem) -> type[Correlations]:
        return NoCorrelations

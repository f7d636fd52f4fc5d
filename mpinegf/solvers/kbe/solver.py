"""The two-time method, as the simulation loop sees it."""

from math import ceil

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.grid import TimeGrid
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.states import ProductState
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Cost, Setup, Snapshot, Solver
from mpinegf.solvers.kbe.convolution import MANY_SITES
from mpinegf.solvers.kbe.cost import predict_cost
from mpinegf.solvers.kbe.orbitals import Orbitals
from mpinegf.solvers.kbe.self_energy import SELF_ENERGIES
from mpinegf.solvers.kbe.stepper import Stepper
from mpinegf.solvers.kbe.timeline import ORDER
from mpinegf.solvers.kbe.two_time import two_time_functions

#: The default step times the fastest rate of a problem.
PHASE_PER_STEP = 0.4


class KbeSolver(Solver):
    """Self-consistent propagation of G^≷(t, t') with the full memory of both times.

    `Stepper` has the equations. It numbers its nodes by the `Timeline`, which runs ahead of
    the grid in a start-up block and passes twice over the grid points around a jump.
    """

    _stepper: Stepper

    @classmethod
    def check(cls, problem: Problem) -> None:
        if problem.self_energy not in SELF_ENERGIES:
            raise InputError(
                f'solver.self_energy = "{problem.self_energy}" is not available with '
                f'method = "kbe"; choose {" or ".join(SELF_ENERGIES)}, or use method = "gkba"'
            )
        if problem.damping:
            raise InputError(
                'solver.damping does not apply to method = "kbe", which has no GKBA '
                'propagators to damp; remove it, or use method = "gkba"'
            )

    @classmethod
    def default_step(cls, problem: Problem) -> float:
        scales = problem.scales
        rate = scales.band_width + 4 * scales.interaction
        rate += scales.drive_frequency + 2 * scales.drive_strength
        return PHASE_PER_STEP / max(rate, PHASE_PER_STEP)

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        return predict_cost(setup, ranks)

    @classmethod
    def compile(cls, problem: Problem) -> None:
        from mpi4py import MPI

        chain = Lattice.rectangular([min(problem.lattice.sites, MANY_SITES)])
        sample = Problem(chain, 0.0, ProductState((0,), (0,)))
        cls(Setup(sample, TimeGrid(1.0, 1, 0)), MPI.COMM_SELF).start()

    def start(self) -> None:
        self._allocate()
        self._move_to(ceil(self.grid.position(self.problem.starts[0])))

    def step(self) -> None:
        self._move_to(self.node + 1)

    def measure(self) -> Snapshot:
        window, slot = self._stepper.window, self._stepper.timeline.node_at(self.node) % ORDER
        density = window.density[slot, [0, -1]]
        up, down = np.einsum("sii->si", density).real
        return Snapshot(density, up * down + window.correlation[slot])

    def state(self) -> dict[str, Block]:
        return {"node": Block.whole(self.node), **self._stepper.blocks()}

    def restore(self, source: BlockSource) -> None:
        self._allocate()
        self._stepper.restore(source)
        self.node = int(source.read("node"))

    def large_results(self) -> dict[str, Block]:
        if not self.setup.two_time:
            return {}
        return two_time_functions(self._stepper, range(0, self.node + 1, self.grid.stride))

    def _allocate(self) -> None:
        orbitals = Orbitals(self.problem.lattice.sites, self.comm)
        self._stepper = Stepper(self.problem, self.grid, orbitals)

    def _move_to(self, point: int) -> None:
        self._stepper.reach(self._stepper.timeline.node_at(point))
        self.node = point

"""The two-particle method, as the simulation loop sees it."""

from collections.abc import Mapping
from math import nan
from typing import Any, ClassVar

import numpy as np

from mpinegf.errors import InputError, NumericalError
from mpinegf.model.grid import TimeGrid
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.states import FreeState, ProductState
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.parallel.collectives import add_up, broadcast
from mpinegf.solvers import methods_that
from mpinegf.solvers.base import SLOWEST_RATE, Setup, Solver
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.jumps import SegmentedSolver, cut_steps
from mpinegf.solvers.rdm.cost import predict
from mpinegf.solvers.rdm.equations import Equations, State
from mpinegf.solvers.rdm.pairs import Pairs
from mpinegf.solvers.rdm.purification import Purifier
from mpinegf.solvers.rdm.stepping import VECTORS, take_step
from mpinegf.values import listed

#: The default step times the fastest rate of a problem.
PHASE_PER_STEP = 0.3
#: A run has diverged once a number of ρ or g is beyond this. None is beyond 1 in any state.
DIVERGED = 3.0
#: So it has once the occupation of a site is this far outside [0, 1].
OVERFILLED = 0.25


class RdmSolver(SegmentedSolver):
    """Propagates ρ and the two-particle matrix, and rebuilds the three-particle one from them.

    It follows Donsa et al. (arXiv:2303.04576) and Joost et al. (arXiv:2202.10061). A step is cut at
    every jump. After it the traces are restored, of which it has lost only its own error.
    """

    order: ClassVar[float] = 5
    watches_positivity = True

    @classmethod
    def chosen(cls, options: Mapping[str, Any], probing: bool = False) -> type[Solver]:
        return PurifyingSolver if options["purify"] else RdmSolver

    @classmethod
    def check(cls, problem: Problem) -> None:
        state = problem.initial
        if isinstance(state, FreeState) and (shells := state.open_shells(problem.lattice)):
            spin, (particles, levels) = next(iter(shells.items()))
            raise InputError(
                f"initial.particles: the Fermi shell of {spin} has {levels} levels with "
                f"{particles} particle(s), which makes the state mixed, and the rdm method "
                "propagates a pure state",
                remedy="choose numbers that close the shell, split it with initial.potential, or "
                f"use the method {listed(methods_that(lambda other: other.mixed_states))}",
            )

    @classmethod
    def default_step(cls, problem: Problem) -> float:
        return PHASE_PER_STEP / max(problem.scales.fastest(1), SLOWEST_RATE)

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        return predict(setup, ranks)

    @classmethod
    def compile(cls, setup: Setup) -> None:
        from mpi4py import MPI

        dimer = Problem(
            Lattice.rectangular([2]), Interaction.hubbard(1, 2), ProductState((0,), (0,))
        )
        solver = cls(Setup(dimer, TimeGrid(0.1, 1, 1)), MPI.COMM_SELF)
        solver.start()
        solver.step()
        solver.measure()

    def start(self) -> None:
        self._allocate()
        self._state.density[...] = self.problem.initial_density()
        broadcast(self.comm, self._state.small)
        self.enter(0)
        self._kick()
        self.reach_first_node()

    def advance(self, start: float, stop: float) -> None:
        for first, last in cut_steps(start, stop):
            self._take_step(self.grid.time(first), self.grid.time(last))
            self._tidy()

    def cross(self, before: Segment) -> None:
        self._state.small[0] += self.crossing_work(before, self._snapshot())
        self._kick()

    def measure(self) -> Snapshot:
        # It takes a diagonalization, and the states before t = 0 are not recorded.
        negativity = self._purifier.negativity(self._state) if self.node >= 0 else nan
        return self._snapshot()._replace(positivity=np.array([negativity, self._removed]))

    def state(self) -> dict[str, Block]:
        small: dict[str, Any] = {"node": self.node, "segment": self.index, "removed": self._removed}
        small |= {"work": self._state.small[0].real, "density": self._state.density}
        return {name: Block.whole(value) for name, value in small.items()} | self._blocks()

    def restore(self, source: BlockSource) -> None:
        self._allocate()
        self.node, self._removed = int(source.read("node")), float(source.read("removed"))
        self.enter(int(source.read("segment")))
        self._state.small[0], self._state.density[...] = source.read("work"), source.read("density")
        for name, block in self._blocks().items():
            source.read_into(name, block)

    def _allocate(self) -> None:
        problem, comm = self.problem, self.comm
        self._spaces = Pairs.of(problem.lattice.sites, problem.equal_spins, comm.size, comm.rank)
        self._vectors = np.zeros((VECTORS, sum(State.lengths(self._spaces))), complex)
        self._views = [State.of(each, self._spaces) for each in self._vectors]
        self._state, self._removed = self._views[0], 0.0
        self._equations = Equations(problem, self._spaces, self.grid.dt, comm)
        self._purifier = Purifier(self._spaces, problem.interaction.between, comm)

    def _blocks(self) -> dict[str, Block]:
        return {
            space.name: Block.along(values, 1, space.rows.start, space.size)
            for space, values in zip(self._spaces, self._state.parts, strict=True)
            if space.size
        }

    def _take_step(self, start: float, stop: float) -> None:
        def rate(share: float, source: int, target: int) -> None:
            time = start + share * (stop - start)
            self._equations.rate(self.segment, time, self._views[source], self._views[target])

        take_step(self._vectors, rate, stop - start)
        broadcast(self.comm, self._state.small)
        numbers, occupations = (
            self._vectors[0, 1:].view(float),
            self._state.density.diagonal(0, 1, 2),
        )
        sound = numbers.min() > -DIVERGED and numbers.max() < DIVERGED
        sound &= np.abs(occupations - 0.5).max() < 0.5 + OVERFILLED
        if add_up(self.comm, np.array([not sound], np.int64))[0]:
            raise NumericalError(
                f"the two-particle matrix has diverged at t = {stop:g}", remedy=self._remedy()
            )

    def _remedy(self) -> str:
        if self.grid.dt > 1.5 * (step := self.default_step(self.problem)):
            return f"set solver.dt to {step:.3g} or less in a new run"
        return self._cure()

    def _cure(self) -> str:
        return "set solver.purify = true, or end the run earlier"

    def _tidy(self) -> None:
        """Do what is due after a step."""
        self._purifier.restore_traces(self._state)

    def _kick(self) -> None:
        if not self.segment.kick.any():
            return
        phases = np.exp(-1j * self.problem.sectors.by_sector(self.segment.kick))
        self._state.density[...] *= phases[:, :, None] * phases[:, None, :].conj()
        for space, values in zip(self._spaces, self._state.parts, strict=True):
            of_pairs = phases[space.spins, space.members].prod(axis=1)
            values *= of_pairs[space.rows.start : space.rows.stop, None]
            values *= of_pairs.conj()

    def _snapshot(self) -> Snapshot:
        problem, sites = self.problem, self.problem.lattice.sites
        cumulants = np.zeros((2, 2, sites, sites))
        for space, values in zip(self._spaces, self._state.parts, strict=True):
            if not space.size:
                continue
            diagonals = add_up(self.comm, space.diagonals(values))
            elements = space.basis.amplitude**2 * diagonals[:, space.basis.column]
            if space.parities != (-1,):
                cumulants[0, 1] = elements.sum(axis=0)
            if space.parities != (0,):
                spins = [0, 1] if problem.equal_spins else list(space.spins)
                cumulants[spins, spins] = 2 * elements[-1]
        cumulants[1, 0] = cumulants[0, 1].T
        wanted = self.setup.correlations or problem.interaction.between is not None
        return Snapshot.of_sectors(
            problem.lattice,
            problem.sectors,
            self._state.density.copy(),
            cumulants[0, 1].diagonal(),
            cumulants if wanted else None,
        )._replace(work=float(self._state.small[0].real))


class PurifyingSolver(RdmSolver):
    """Purifies after every step. The error of that falls as dt, or on a chain more slowly."""

    order = 2 / 3

    def _tidy(self) -> None:
        if self._purifier.purify(self._state):
            # The last vector is still the state from before.
            change = self._vectors[-1, len(self._state.small) :]
            change -= self._vectors[0, len(self._state.small) :]
            square = add_up(self.comm, np.array([np.vdot(change, change).real]))[0]
            self._removed += float(np.sqrt(square)) / self.problem.lattice.sites

    def _cure(self) -> str:
        return "end the run earlier, or take a shorter solver.dt, a weaker U or another method"

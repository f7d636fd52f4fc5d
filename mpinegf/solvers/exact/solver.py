"""The exact solver: the Schrödinger equation for the many-body state."""

from bisect import bisect_left, bisect_right
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from itertools import chain, pairwise
from typing import TYPE_CHECKING, Any

import numpy as np

from mpinegf.model.group import Group
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.states import ProductState
from mpinegf.model.symmetry_search import find_operations, largest_group
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import SLOWEST_RATE, Setup
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.exact.chebyshev import add_propagated, mirrored_steps
from mpinegf.solvers.exact.cost import check_size, predict
from mpinegf.solvers.exact.extrapolation import propagate_driven
from mpinegf.solvers.exact.hamiltonian import Hamiltonian
from mpinegf.solvers.exact.initial import check_pure, initial_state
from mpinegf.solvers.exact.migrations import from_version_1, from_version_2
from mpinegf.solvers.exact.observables import Observer, needs_correlations
from mpinegf.solvers.exact.operator import Operator
from mpinegf.solvers.exact.space import Space, fillings_of
from mpinegf.solvers.exact.spectrum import greatest_radius
from mpinegf.solvers.exact.tiled.choice import group_of, stored_group
from mpinegf.solvers.exact.tiled.hamiltonian import TiledHamiltonian
from mpinegf.solvers.exact.tiled.observables import TiledObserver
from mpinegf.solvers.exact.tiled.space import TiledSpace
from mpinegf.solvers.exact.variation import is_driven, steady_one_body, varying_spans
from mpinegf.solvers.jumps import SegmentedSolver, cut_steps

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The default step times the radius of the spectrum. It is about 80 products with H, and a few
#: hundred while a smooth drive acts.
STEP_PHASE, DRIVEN_STEP_PHASE = 48.0, 12.0


class ExactSolver(SegmentedSolver):
    """Solves i dψ/dt = H(t) ψ, up to a global phase.

    A step is cut at every jump and wherever a pulse begins or ends. A piece with constant H is
    one Chebyshev expansion, and any other is extrapolated with error control. The time step
    therefore has no bearing on the accuracy: it says how often a run can stop.
    """

    migrations = (from_version_1, from_version_2)

    def __init__(self, setup: Setup, comm: "Intracomm") -> None:
        super().__init__(setup, comm)
        self._mirrored_steps = mirrored_steps(setup)
        # The state one node earlier, while the next step is a mirrored one.
        self._earlier: np.ndarray | None = None
        self._substep, self._work = self.grid.dt, 0.0

    @classmethod
    def chosen(cls, options: Mapping[str, Any], probing: bool = False) -> type["ExactSolver"]:
        if probing:
            return import_module(f"{__package__}.probing").ProbingSolver
        if options.get("propagator") != "splitting":
            return cls
        return import_module(f"{__package__}.splitting.solver").OF_ORDER[options["order"]]

    @classmethod
    def check(cls, problem: Problem) -> None:
        check_size(problem)
        check_pure(problem)

    @classmethod
    def default_step(cls, problem: Problem) -> float:
        phase = DRIVEN_STEP_PHASE if is_driven(problem) else STEP_PHASE
        return phase / max(greatest_radius(problem), SLOWEST_RATE)

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        return predict(setup, ranks)

    @classmethod
    def compile(cls, setup: Setup) -> None:
        hamiltonian, observer = cls._compile_products(setup)
        observer.measure(hamiltonian.space.zeros())

    def start(self) -> None:
        self._prepare(0, self._group(self.setup))
        self._state = initial_state(self.problem, self._hamiltonian)
        self.enter(self.index_at(0))
        self._kick()

    def enter(self, index: int) -> None:
        super().enter(index)
        # What samples show of a Python drive may differ between processors.
        spans = varying_spans(self.segment)
        breaks = (each.breaks for each in self.segment.modulations)
        edges = set(map(self.grid.position, chain(*spans, *breaks)))
        self._spans, self._edges = self.comm.bcast((spans, sorted(edges)))
        self._steady = (steady_one_body(self.segment), self.segment.interaction)
        self._spectrum = self._hamiltonian.set_centered(*self._steady)

    def advance(self, start: float, stop: float) -> None:
        for _, last in cut_steps(start, min(stop, self._mirrored_steps)):
            self._take_mirrored_step(final=last == self._mirrored_steps)
        start = max(start, self._mirrored_steps)
        edges = self._edges[bisect_right(self._edges, start) : bisect_left(self._edges, stop)]
        for begin, end in pairwise([start, *edges, stop] if start < stop else []):
            middle = self.grid.time((begin + end) / 2)
            if any(first <= middle <= last for first, last in self._spans):
                for piece in cut_steps(begin, end):
                    self._drive(*piece)
            else:
                self._propagate(begin, end)

    def cross(self, before: Segment) -> None:
        self._work += self.crossing_work(before, self.measure())
        self._kick()

    def measure(self) -> Snapshot:
        return self._observer.measure(self._state)._replace(work=self._work)

    def state(self) -> dict[str, Block]:
        blocks = {
            "node": Block.whole(self.node),
            "substep": Block.whole(self._substep),
            "work": Block.whole(self._work),
            **self._space.state(),
            **self._space.blocks("wave_function", self._state),
        }
        if self._earlier is not None:
            blocks |= self._space.blocks("earlier_wave_function", self._earlier)
        return blocks

    def restore(self, source: BlockSource) -> None:
        self._prepare(int(source.read("node")), stored_group(source, self.problem.lattice.sites))
        self._space.restore(source)
        self._substep, self._work = float(source.read("substep")), float(source.read("work"))
        self.enter(self.index_at(self.node))
        self._state = self._space.read(source, "wave_function")
        if 0 < self.node < self._mirrored_steps:
            self._earlier = self._space.read(source, "earlier_wave_function")

    @classmethod
    def _group(cls, setup: Setup) -> Group:
        return group_of(setup)

    @classmethod
    def _parts(
        cls, setup: Setup, group: Group, comm: "Intracomm"
    ) -> tuple[Operator, Observer | TiledObserver]:
        """Return the Hamiltonian and the observer, on a symmetry block or else on all states."""
        problem, correlations = setup.problem, needs_correlations(setup)
        if group.order > 1:
            block = TiledSpace(problem.whole_particles, group, comm)
            return TiledHamiltonian(block), TiledObserver(problem, block, correlations)
        space = Space(problem.lattice.sites, fillings_of(problem), comm)
        return Hamiltonian(space), Observer(problem, space, correlations)

    @staticmethod
    def _dimer(problem: Problem) -> Problem:
        """Return a tiny problem that needs the same kernels."""
        lattice = replace(Lattice.rectangular([2]), rashba=float(problem.spin_flips))
        V = None if problem.interaction.between is None else 1 - np.eye(2)
        return Problem(lattice, Interaction(np.zeros(2), V), ProductState((0,), (1,)))

    @classmethod
    def _compile_products(cls, setup: Setup) -> tuple[Operator, Observer | TiledObserver]:
        """Load the kernels of every kind of product with H, and return the `_parts` that did."""
        from mpi4py import MPI

        problem, small, group = setup.problem, cls._dimer(setup.problem), cls._group(setup)
        alike = largest_group(small.lattice, find_operations(small), min(group.order, 2))
        hamiltonian, observer = cls._parts(replace(setup, problem=small), alike, MPI.COMM_SELF)
        static = small.lattice.hamiltonian()
        real = replace(static, flips=None)
        kinds = [(float, real), (complex, real)]
        modulated = any(each.modulations for each in problem.segments())
        phases = np.iscomplexobj(problem.lattice.hopping) or not group.permutations.is_real
        if phases or modulated or problem.spin_flips:
            kinds.append((complex, replace(static, elements=np.array([1j]))))
        for dtype, one_body in kinds:
            hamiltonian.set(one_body, small.interaction, 0.0)
            hamiltonian.compile(dtype)
        return hamiltonian, observer

    def _prepare(self, node: int, group: Group) -> None:
        self.node = node
        self._hamiltonian, self._observer = self._parts(self.setup, group, self.comm)
        self._space = self._hamiltonian.space

    def _kick(self) -> None:
        """Apply the phase with which the segment begins."""
        if self.segment.kick.any():
            self._space.kick(self._state, self.segment.kick)

    def _propagate(self, start: float, stop: float) -> None:
        """Go from one position on the grid to another, while H is constant."""
        self._hamiltonian.set(*self._steady, self._spectrum.center)
        for first, last in cut_steps(start, stop):
            vector, self._state = self._state, self._space.zeros()
            self._add_propagated(vector, last - first)
            del vector  # The next step needs its memory.

    def _drive(self, start: float, stop: float) -> None:
        """Go from one position to another within a step, while H varies."""
        times = self.grid.time(start), self.grid.time(stop)
        self._substep, work = propagate_driven(
            self._hamiltonian, self.segment, self._state, *times, self._substep
        )
        self._work += work

    def _take_mirrored_step(self, final: bool) -> None:
        """Set ψ(t + dt) = 2 exp(-i H dt) Re ψ(t) - conj ψ(t - dt), in the place of the last."""
        vector = self._space.copy(self._state.real, float)
        if self._earlier is None:
            self._earlier = self._space.zeros()
        else:
            vector *= 2
            self._earlier.real *= -1
        self._state, self._earlier = self._earlier, self._state
        self._add_propagated(vector, 1)
        if final:
            self._earlier = None

    def _add_propagated(self, vector: np.ndarray, steps: float) -> None:
        duration = steps * self.grid.dt
        add_propagated(self._hamiltonian, self._spectrum.radius, duration, vector, self._state)

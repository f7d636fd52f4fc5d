"""The ensemble, as the simulation loop sees it."""

from math import pi
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.energy import one_body_energies
from mpinegf.model.grid import TimeGrid
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.states import FreeState, ProductState
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import SLOWEST_RATE, Setup, Tolerances
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.ensemble import correlations
from mpinegf.solvers.ensemble.averages import Averager
from mpinegf.solvers.ensemble.cost import predict
from mpinegf.solvers.ensemble.dense import DenseFlow
from mpinegf.solvers.ensemble.hartree import Phases, Turn
from mpinegf.solvers.ensemble.samples import SMALL, Layout
from mpinegf.solvers.ensemble.sampling import Sampler, fixed_basis
from mpinegf.solvers.ensemble.sparse import SparseFlow
from mpinegf.solvers.jumps import SegmentedSolver, cut_steps
from mpinegf.solvers.method import DENSE_SITES

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The default step times the fastest rate of a problem.
PHASE_PER_STEP = 1.3


class EnsembleSolver(SegmentedSolver):
    """The stochastic mean field of Lacroix, Hermanns, Hinz and Bonitz (arXiv:1403.5098).

    Each sample starts from a random density matrix ρ + δρ for each spin, and obeys

        i dρ/dt = [h(t) + U diag(ρ of the other spin), ρ].

    A step is Strang's splitting: half a step of the potential, a whole one of h, and the other
    half of the potential. That last half is kept *pending* and done with the next step's first,
    so that a step is one pass over the samples. A step is cut at every jump.
    """

    sampled = True
    order = 2

    def __init__(self, setup: Setup, comm: "Intracomm") -> None:
        super().__init__(setup, comm)
        self._layout = Layout.of(setup)
        self._pending, self._work = Turn.none(self._layout.sites), 0.0

    @classmethod
    def check(cls, problem: Problem) -> None:
        if isinstance(problem.initial, FreeState) and problem.lattice.sites > DENSE_SITES:
            raise InputError(
                f"initial.state: a free or ground state needs all levels of the lattice, which "
                f"limits it to {DENSE_SITES} sites; start from a product state, or take fewer sites"
            )

    @classmethod
    def default_step(cls, problem: Problem) -> float:
        return PHASE_PER_STEP / max(problem.scales.fastest(8), SLOWEST_RATE)

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        return predict(setup, Layout.of(setup), cls.has_density_matrix(setup), ranks)

    @classmethod
    def has_density_matrix(cls, setup: Setup) -> bool:
        problem = setup.problem
        return problem.lattice.sites <= SMALL or setup.density_matrix or problem.has_dense_terms

    @classmethod
    def tolerances(cls, setup: Setup) -> Tolerances:
        # Noise spreads the eigenvalues of a mean of random matrices by about the root of this.
        layout = Layout.of(setup)
        crowding = layout.sites / layout.pairs
        return Tolerances(
            notable_energy=2e-2,
            runaway_energy=1.0,
            occupation_slack=3 * crowding**0.5 + crowding,
        )

    @classmethod
    def doubts(cls, setup: Setup) -> list[str]:
        problem, layout, found = setup.problem, Layout.of(setup), []
        state, scales = problem.initial, problem.scales
        cold = isinstance(state, FreeState) and state.temperature < scales.band_width / 8
        if cold and scales.interaction:
            found.append(
                "the ensemble is known to be poor for a cold state, which it heats up: its error "
                "is then often twice that of the GKBA; compare with the method gkba"
            )
        if setup.options["modes"] is None and not all(each.complete for each in layout.schemes):
            found.append(
                f"only {layout.schemes[0].wanted} modes are sampled, which biases occupations by "
                "up to about 0.01 beside their standard errors; set solver.modes, and double it "
                "until the results stay within their errors"
            )
        if setup.correlations:
            found += correlations.doubts(layout, interacting=bool(scales.interaction))
        if layout.pairs < 2:
            found.append("one pair of samples gives no standard error; raise solver.samples")
        if scales.interaction and setup.grid.dt * scales.band_width > pi:
            found.append(
                "the time step is so long that the splitting itself heats the samples; set "
                f"solver.dt below {pi / scales.band_width:.3g}"
            )
        return found

    @classmethod
    def compile(cls, setup: Setup) -> None:
        from mpi4py import MPI

        chain = Lattice.rectangular([min(setup.problem.lattice.sites, SMALL + 1)])
        half = tuple(range(chain.sites // 2))
        sample = Setup(
            Problem(chain, Interaction.hubbard(1, chain.sites), ProductState(half, half)),
            TimeGrid(0.1, 1, 1),
            density_matrix=cls.has_density_matrix(setup),
            options={"samples": 2, "seed": 0, "modes": 2},
            correlations=setup.correlations,
        )
        solver = cls(sample, MPI.COMM_SELF)
        solver.start()
        solver.step()
        solver.measure()

    def start(self) -> None:
        self._allocate()
        self._draw()
        self.enter(0)
        self._pending = Turn(self._pending.coupling, self.segment.kick)
        self.reach_first_node()

    def advance(self, start: float, stop: float) -> None:
        for first, last in cut_steps(start, stop):
            self._split_step(first, last)

    def cross(self, before: Segment) -> None:
        self._work += self.crossing_work(before, self._after(self._pending))
        self._pending = self._pending._replace(kick=self._pending.kick + self.segment.kick)

    def measure(self) -> Snapshot:
        state = self._after(self._pending)._replace(work=self._work)
        if not self.setup.correlations:
            return state
        found = correlations.measure(self._layout, self._samples, state.density, self.comm)
        return state._replace(correlation=found)

    def state(self) -> dict[str, Block]:
        small = {"node": self.node, "segment": self.index, "work": self._work}
        small |= self._pending._asdict()
        return {name: Block.whole(value) for name, value in small.items()} | self._blocks()

    def restore(self, source: BlockSource) -> None:
        self._allocate()
        self.node, self._work = int(source.read("node")), float(source.read("work"))
        self.enter(int(source.read("segment")))
        self._pending = Turn._make(map(source.read, Turn._fields))
        for name, block in self._blocks().items():
            source.read_into(name, block)

    def _allocate(self) -> None:
        layout, comm = self._layout, self.comm
        self._samples = layout.allocate(comm.size, comm.rank)
        self._phases = Phases.allocate(layout.sites)
        self._flow = (DenseFlow if layout.dense else SparseFlow)(self._samples, self._phases)
        whole = self.has_density_matrix(self.setup)
        self._averager = Averager(layout, self._samples, self.problem.lattice, whole, comm)

    def _blocks(self) -> dict[str, Block]:
        return self._layout.blocks(self._samples, self.comm.size, self.comm.rank)

    def _draw(self) -> None:
        """Fill the samples. Each spin of each pair has a random stream of its own."""
        state, lattice, comm = self.problem.initial, self.problem.lattice, self.comm
        own = self._layout.own_pairs(comm.size, comm.rank)
        levels = state.orbitals(lattice) if isinstance(state, FreeState) else None
        for spin, occupations in enumerate(state.occupations(lattice)):
            basis = None if levels is None else fixed_basis(levels[spin], occupations)
            sampler = Sampler(self._layout.schemes[spin], occupations, basis)
            for index, pair in enumerate(own):
                stream = np.random.SeedSequence(self.setup.options["seed"], spawn_key=(pair, spin))
                for member, draw in enumerate(sampler.pair(np.random.default_rng(stream))):
                    self._samples.put(2 * index + member, spin, draw)

    def _split_step(self, first: float, last: float) -> None:
        """Take one split step between two positions, within the segment."""
        segment, duration = self.segment, (last - first) * self.grid.dt
        start, stop = self.grid.time(first), self.grid.time(last)
        turn = self._pending.longer(segment.interaction.strength(start) * duration / 2)
        rest = Turn.none(self._layout.sites)
        pairs = self._after(turn).double_occupancy if segment.interaction.ramp else 0
        if segment.is_modulated(start, stop):
            # While h alone acts, the work of a drive is the change of the one-body energy.
            before = one_body_energies(segment.one_body(start), self._after(turn))
            self._flow.driven(turn, segment, start, stop)
            after = one_body_energies(segment.one_body(stop), self._after(rest))
            self._work += float(sum(after) - sum(before))
        else:
            self._flow.constant(turn, segment.static, duration)
        if segment.interaction.ramp:
            # The turns on both sides of the flow keep the double occupancy that they meet.
            change = segment.interaction.strength(stop) - segment.interaction.strength(start)
            self._work += float(change @ (pairs + self._after(rest).double_occupancy)) / 2
        self._pending = rest.longer(segment.interaction.strength(stop) * duration / 2)

    def _after(self, turn: Turn) -> Snapshot:
        return self._averager.measure(turn, self._phases)

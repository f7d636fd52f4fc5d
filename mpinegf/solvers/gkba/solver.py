"""The HF-GKBA and Hartree-Fock solvers."""

from dataclasses import replace
from functools import cached_property
from math import ceil, isfinite
from typing import NamedTuple

import numpy as np

from mpinegf.model.drives import Step
from mpinegf.model.grid import TimeGrid
from mpinegf.model.interaction import Interaction
from mpinegf.model.lattice import Lattice
from mpinegf.model.problem import Problem
from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.model.states import ProductState
from mpinegf.model.terms import Spins
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import SLOWEST_RATE, Setup
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.gkba.born.general import GeneralSecondBorn
from mpinegf.solvers.gkba.born.second_born import SecondBorn
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.correlations import Correlations, NoCorrelations
from mpinegf.solvers.gkba.migrations import from_version_1, from_version_2, from_version_3
from mpinegf.solvers.gkba.probe import ProbeRider, load_kernel
from mpinegf.solvers.gkba.resummed.gw import Gw
from mpinegf.solvers.gkba.resummed.long_range import LongRangeGw
from mpinegf.solvers.gkba.resummed.t_matrix import TMatrix
from mpinegf.solvers.gkba.resummed.t_matrix_ph import ParticleHoleTMatrix
from mpinegf.solvers.gkba.stepping.adams import WINDOW
from mpinegf.solvers.gkba.stepping.frame import has_exchange
from mpinegf.solvers.gkba.stepping.riders import Rider
from mpinegf.solvers.gkba.stepping.stepper import Stepper
from mpinegf.solvers.gkba.stepping.thinning import fastest_rate
from mpinegf.solvers.jumps import SegmentedSolver
from mpinegf.solvers.spectra import Spectra

SELF_ENERGIES: dict[str, type[Correlations]] = {
    "second-born": SecondBorn,
    "t-matrix": TMatrix,
    "t-matrix-ph": ParticleHoleTMatrix,
    "gw": Gw,
}
#: Those that take V or spin flips.
GENERAL: dict[str, type[Correlations]] = {"second-born": GeneralSecondBorn, "gw": LongRangeGw}

#: The default step times the fastest rate of a problem; docs/method.md gives its accuracy.
PHASE_PER_STEP = 0.46
#: The kinds of run whose kernels this process has loaded.
_compiled: set[tuple] = set()


class GkbaSolver(SegmentedSolver):
    """The generalized Kadanoff-Baym ansatz with Hartree-Fock propagators.

    This is the theory of Hermanns, Schlünzen and Bonitz, Phys. Rev. B 90, 125111 (2014), with
    its memory integral written as a pair correlation in the frame of the mean field. `Frame`
    gives the one-particle equations, each `Correlations` its own, and `Stepper` integrates them.
    `mpinegf.twin` has the same equations in plain NumPy; read it first.
    """

    migrations = (from_version_1, from_version_2, from_version_3)
    block = WINDOW

    @classmethod
    def self_energy(cls, setup: Setup) -> type[Correlations]:
        """Return the correlations that this method gives a run."""
        name = setup.problem.self_energy
        general = has_exchange(setup.problem) or (setup.correlations and name == "gw")
        return (GENERAL if general else SELF_ENERGIES)[name]

    @classmethod
    def default_step(cls, problem: Problem) -> float:
        # With few levels, more of the correlation oscillates at the very highest frequency.
        phase = PHASE_PER_STEP * min(1, problem.lattice.sites / 16) ** 0.3
        return phase / max(fastest_rate(problem), SLOWEST_RATE)

    @classmethod
    def check_step(cls, setup: Setup) -> None:
        _stepper_for(setup.problem).check(setup, cls.default_step(setup.problem))

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        self_energy = cls.self_energy(setup)
        choices, correlated = self_energy.choose(setup), self_energy is not NoCorrelations
        cost = self_energy.cost(setup, ranks)
        cost += _stepper_for(setup.problem).cost(setup, ranks, correlated)
        if setup.problem.probe:
            cost += ProbeRider.cost(setup, ranks, correlated)
        advice = "Second Born needs the least memory, and for a short run far less still."
        summary = " ".join(filter(None, [choices.summary(), cost.summary]))
        return replace(cost, summary=summary, advice=advice if correlated else "")

    @classmethod
    def compile(cls, setup: Setup) -> None:
        from mpi4py import MPI

        problem, self_energy = setup.problem, cls.self_energy(setup)
        if problem.probe:
            load_kernel()
        symmetry, dtype = self_energy.choose(setup)
        outline = _Outline(
            problem.spins,
            problem.interaction.between is not None,
            symmetry.order > 1,
            symmetry.is_real,
            symmetry.holes is not None,
        )
        kind = cls, self_energy, dtype, setup.correlations, outline
        if kind in _compiled:
            return
        small = _miniature(outline, problem.self_energy)
        sample = replace(setup, grid=TimeGrid(0.01, 1, 1000), stored={})
        # With damping the step runs in Python, as it does with a drive or on several ranks.
        for damping in 0.0, 0.1:
            solver = cls(replace(sample, problem=replace(small, damping=damping)), MPI.COMM_SELF)
            solver.start()
            solver.reach(WINDOW)
            solver.measure()
        _compiled.add(kind)

    def riders(self) -> dict[str, Rider]:
        """Return, by name, the further equations that this run integrates."""
        if not (spectra := self._spectra):
            return {}
        correlated = self.self_energy(self.setup) is not NoCorrelations
        return {
            f"probe_{index}": ProbeRider(self.setup, spectra, index, correlated)
            for index in range(len(spectra.probe.centers))
        }

    def carried(self) -> dict[str, Block]:
        """Name the unknowns of the `riders` at the current node."""
        return self._stepper.carried(self.node)

    def start(self) -> None:
        first = ceil(self.grid.position(self.problem.starts[0]))
        self._allocate(self.self_energy(self.setup).choose(self.setup), first)
        self._stepper.prepare(self.problem.initial_density())
        self.enter(0)
        self._stepper.open(self.segment)
        self.reach_first_node()

    def advance(self, start: float, stop: float) -> None:
        self._stepper.reach(stop)

    def pause(self) -> None:
        self._stepper.change_riders(self.node)

    def cross(self, before: Segment) -> None:
        self._stepper.close(self.segment)
        self._stepper.open(self.segment)

    def measure(self) -> Snapshot:
        return self._stepper.snapshot(self.node)

    def state(self) -> dict[str, Block]:
        where = {"node": Block.whole(self.node), "segment": Block.whole(self.index)}
        return where | self._stepper.state() | (self._spectra.state() if self._spectra else {})

    def restore(self, source: BlockSource) -> None:
        self.node = int(source.read("node"))
        self._allocate(self.self_energy(self.setup).choose(self.setup).restored(source), self.node)
        self.enter(int(source.read("segment")))
        self._stepper.restore(self.segment, source)
        if self._spectra:
            self._spectra.restore(source)

    def large_results(self) -> dict[str, Block]:
        return self._spectra.results() if self._spectra else {}

    @cached_property
    def _spectra(self) -> Spectra | None:
        return Spectra(self.problem.probe, self.comm) if self.problem.probe else None

    def _allocate(self, choices: Choices, node: int) -> None:
        """Make the stepper, with the riders that are aboard at a node."""
        self_energy, riders = self.self_energy(self.setup), self.riders()
        stepper = _stepper_for(self.problem)
        self._stepper = stepper(self.setup, choices, self.comm, self_energy, riders)
        self.block = stepper.block
        self._stepper.change_riders(node)
        ends = {each for rider in riders.values() for each in rider.nodes if isfinite(each)}
        self.pauses = sorted(map(int, ends))


class HartreeFockSolver(GkbaSolver):
    """Time-dependent Hartree-Fock: the same propagation without correlations."""

    @classmethod
    def self_energy(cls, setup: Setup) -> type[Correlations]:
        return NoCorrelations


def _stepper_for(problem: Problem) -> type[Stepper]:
    if not problem.baths:
        return Stepper
    from mpinegf.solvers.gkba.baths.stepper import OpenStepper

    return OpenStepper


class _Outline(NamedTuple):
    """All that the kernels of a self-energy depend on, in a problem and in its symmetry."""

    spins: Spins
    long_range: bool
    moves: bool
    is_real: bool
    holes: bool


def _miniature(outline: _Outline, self_energy: str) -> Problem:
    """Return a problem on two or three sites that needs the same kernels."""
    equal = outline.spins == Spins.EQUAL
    if outline.holes:
        state = ProductState((0,), (0,) if equal else (1,))
        return Problem(Lattice.rectangular([2]), Interaction(np.ones(2)), state, (), self_energy)
    ring = Lattice.rectangular([3], periodic=True)
    ring = replace(ring, zeeman=np.ones((3, 3)) if outline.spins == Spins.FLIPPED else None)
    filled = (0,) if outline.is_real else (0, 1, 2)
    state = ProductState(filled, filled if equal else ())
    between = 1 - np.eye(3) if outline.long_range else None
    small = Problem(ring, Interaction(np.ones(3), between), state, (), self_energy)
    return small if outline.moves else replace(small, drives=(Step((1,), 1.0),))

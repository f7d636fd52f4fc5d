"""The second Born approximation."""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.jit import pinned
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.numerics.records import frozen
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.gkba.born.fused import Terms, set_partial
from mpinegf.solvers.gkba.born.unfolded import UnfoldedTerms
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.correlations import Correlations
from mpinegf.solvers.gkba.orbits import project
from mpinegf.solvers.gkba.pairs.born import FoldedTerms
from mpinegf.solvers.gkba.pairs.sites import on_all_sites, opposite_spins, symmetric_part
from mpinegf.solvers.gkba.stepping.adams import WINDOW, Tally
from mpinegf.solvers.gkba.stepping.frame import Frame
from mpinegf.solvers.gkba.stepping.mean_field import ORBITALS
from mpinegf.solvers.gkba.stepping.stepper import Stepper

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: A history below this many bytes over all ranks is kept whenever that is faster.
SMALL_HISTORY = 2**28
#: A pair correlation below this is always used: a history would save a second or two at most,
#: and this way a run that is extended repeats a longer one bit for bit.
SMALL_MATRIX = 2**22


class SecondBorn(Correlations):
    """dC/dt = -i (A U B† - B U A†), where column x of A is α↑_x ⊗ α↓_x and of B is β↑_x ⊗ β↓_x.

    A retired term is either folded into the pair correlation, for N⁵ operations a step from
    then on, or kept in a history of factors, for N³ operations a step and term. Z is linear
    in the terms, so each rank adds up its own part and one sum over the ranks completes it.
    """

    def __init__(self, setup: Setup, choices: Choices, comm: "Intracomm", frame: Frame) -> None:
        super().__init__(setup, choices, comm, frame)
        self._window = self._unfolded(WINDOW)
        # Terms that are kept as factors give Z on all sites.
        self._everywhere = (
            aligned_zeros(self.sectors.matrices, complex) if self._symmetric else self.partial
        )
        #: When each term of the history was retired.
        self._times: list[float] = []

    def start(self) -> None:
        self._allocate(should_fold(self.setup, self.comm.size))

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        older = _folded_cost if should_fold(setup, ranks) else _history_cost
        return older(setup, ranks) + _window_cost(setup, ranks)

    def compiled(self, until: float) -> tuple:
        assert self._folded
        self._folded.matrix.age(until)
        return self._terms

    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        if self._folded:
            self._set_partial(self._terms, slot, amplitudes, self._folded.matrix.remains(time))
            return self.completed()
        vectors, everywhere = self.frame.vectors, self._everywhere
        self._window.store(slot, vectors)
        everywhere.fill(0)
        self._window.add_collision(amplitudes, vectors, everywhere)
        if self._times:
            self._history.add_collision(self._damped(time), vectors, everywhere)
        if self._symmetric:
            project(self.orbits, everywhere, self.partial)
        return self.completed()

    def revise(self, slot: int) -> None:
        self._window.store(slot, self.frame.vectors)

    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        if self._folded:
            self._folded.fold(self._window.factors[slot], time, amplitudes)
        else:
            self._history.factors[len(self._times)] = self._window.factors[slot]
            self._amplitudes[len(self._times)] = amplitudes
            self._times.append(time)

    def transform(self, G: np.ndarray) -> None:
        self._window.transform(G, WINDOW)
        self._history.transform(G, len(self._times))
        if self._folded:
            self._folded.transform(G)

    def cumulants(self, time: float, amplitudes: np.ndarray) -> np.ndarray:
        q, symmetry = self.frame.vectors[ORBITALS], self.choices.symmetry
        total = self._window.cumulants(amplitudes, q) + self._history.cumulants(
            self._damped(time), q
        )
        if self._folded:
            total += on_all_sites(symmetry, self._folded.cumulants(time, q))
        return opposite_spins(symmetric_part(symmetry, add_up(self.comm, total)))

    def state(self) -> dict[str, Block]:
        state = {"window": self._window.block(WINDOW)}
        if self._folded:
            state |= self._folded.matrix.state("pair_correlation")
        elif terms := len(self._times):
            state["history"] = self._history.block(terms)
            state["history_times"] = Block.whole(np.array(self._times))
            state["history_amplitudes"] = Block.whole(self._amplitudes[:terms])
        return state

    def restore(self, source: BlockSource) -> None:
        # What has been folded cannot be unfolded.
        self._allocate("pair_correlation" in source or should_fold(self.setup, self.comm.size))
        source.read_into("window", self._window.block(WINDOW))
        if self._folded:
            self._folded.matrix.restore("pair_correlation", source)
        if "history" not in source:
            return
        times, amplitudes = source.read("history_times").tolist(), source.read("history_amplitudes")
        if self._folded:
            history = self._unfolded(len(times))
            source.read_into("history", history.block(len(times)))
            for term in zip(history.factors, times, amplitudes, strict=True):
                self._folded.fold(*term)
        else:
            source.read_into("history", self._history.block(len(times)))
            self._times, self._amplitudes[: len(times)] = times, amplitudes

    def _damped(self, time: float) -> np.ndarray:
        """Return the amplitudes that the terms of the history have at a time."""
        decays = np.array([self.decay(time - then) for then in self._times])
        return self._amplitudes[: len(decays)] * decays[:, None]

    def _allocate(self, fold: bool) -> None:
        self._folded = (
            FoldedTerms(self.sectors, self.choices, self.comm, self.decay) if fold else None
        )
        if self._folded:
            records = self._window.vertices, self._folded.layout, self.orbits
            stages = self.frame.vectors, self._everywhere, self.partial, self._whole
            self._terms = frozen(Terms(*records, self._symmetric, *stages))
            self._set_partial = pinned(set_partial)
            self.compiles = self.comm.size == 1 and not self._decay_rate
        capacity = 0 if fold else Tally.of(self.setup).retirements
        self._history = self._unfolded(capacity)
        self._amplitudes = np.zeros((capacity, self.sectors.size + 1))

    def _unfolded(self, terms: int) -> UnfoldedTerms:
        return UnfoldedTerms(terms, self.sectors, self.choices.symmetry, self.comm)


def should_fold(setup: Setup, ranks: int) -> bool:
    """Fold unless the history is faster without being much larger, or is alone in fitting."""
    if "pair_correlation" in setup.stored:
        return True
    folded = _folded_cost(setup, ranks)
    if folded.checkpoint < SMALL_MATRIX:
        return True
    history = _history_cost(setup, ranks)
    others = _window_cost(setup, ranks) + Stepper.cost(setup, ranks)
    if max(folded.memory, history.memory) + others.memory > setup.memory:
        return folded.memory < history.memory
    slower = history.work.flops > folded.work.flops
    return slower or history.checkpoint > max(folded.checkpoint, SMALL_HISTORY)


def _folded_cost(setup: Setup, ranks: int) -> Cost:
    """Count the pair correlation, and a stored history, which is read whole to be folded."""
    sectors, terms = setup.problem.sectors, setup.stored.get("history", (0,))[0]
    reading = _unfolded_cost(setup, ranks, terms, 0).memory + 8 * terms * sectors.size
    return FoldedTerms.cost(sectors, Choices.of(setup), ranks, Tally.of(setup)) + Cost(
        memory=reading
    )


def _history_cost(setup: Setup, ranks: int) -> Cost:
    tally, sectors = Tally.of(setup), setup.problem.sectors
    terms = tally.retirements
    mean_share = (terms + 1) / (2 * max(terms, 1))
    amplitudes = 8 * terms * sectors.size
    return _unfolded_cost(setup, ranks, terms, mean_share * tally.late_collisions) + Cost(
        memory=2 * amplitudes,
        checkpoint=amplitudes,
        growth=2,
        summary="The run is short, so its history is kept and no pair correlation.",
    )


def _window_cost(setup: Setup, ranks: int) -> Cost:
    collisions = Tally.of(setup).collisions
    summing = SecondBorn.summing_cost(setup, collisions)
    return _unfolded_cost(setup, ranks, WINDOW, collisions) + summing


def _unfolded_cost(setup: Setup, ranks: int, terms: int, passes: float) -> Cost:
    symmetry = Choices.of(setup).symmetry
    return UnfoldedTerms.cost(terms, setup.problem.sectors, symmetry, ranks, passes)

"""The second Born approximation."""

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.adams import WINDOW, steps_and_jumps
from mpinegf.solvers.gkba.born_folded import FoldedTerms
from mpinegf.solvers.gkba.born_unfolded import UnfoldedTerms
from mpinegf.solvers.gkba.correlations import Correlations, Needs, Work
from mpinegf.solvers.gkba.frame import Frame

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: A history below this many bytes over all ranks is kept whenever that is faster.
SMALL_HISTORY = 2**28
#: A pair correlation below this is always used: a history would save a second or two at most,
#: and this way a run that is extended repeats a longer one bit for bit.
SMALL_MATRIX = 2**22


class SecondBorn(Correlations):
    """dC/dt = -iU (A B† - B A†), where column x of A is α↑_x ⊗ α↓_x and of B is β↑_x ⊗ β↓_x.

    A retired term is either folded into the pair correlation, for N⁵ operations a step from
    then on, or kept in a history of factors, for N³ operations a step and term. Z is linear
    in the terms, so each rank adds up its own part and one sum over the ranks completes it.
    """

    def __init__(self, setup: Setup, comm: "Intracomm", frame: Frame) -> None:
        super().__init__(setup, comm, frame)
        self._partial = aligned_zeros(self._collision.shape, complex)
        self._window = UnfoldedTerms(WINDOW, self.spins, self.sites, comm)
        self._folded: FoldedTerms | None = None
        capacity = retired_terms(setup)
        if should_fold(setup, comm.size):
            self._folded, capacity = FoldedTerms(self.spins, self.sites, comm, self.decay), 0
        self._history = UnfoldedTerms(capacity, self.spins, self.sites, comm)
        #: The time and the amplitude of each term in the history.
        self._retired: list[tuple[float, float]] = []

    @classmethod
    def needs(cls, setup: Setup, ranks: int) -> Needs:
        spins, sites = setup.problem.spins, setup.problem.lattice.sites
        matrix = 16 * spins * sites**2
        window = UnfoldedTerms.needs(WINDOW, spins, sites, ranks)
        if should_fold(setup, ranks):
            older = FoldedTerms.needs(spins, sites, ranks)
        else:
            terms = retired_terms(setup)
            older = UnfoldedTerms.needs(terms, spins, sites, ranks)
            older = replace(
                older,
                retired=(terms + 1) / (2 * max(terms, 1)) * older.window,
                growth=2,
                summary="The run is short, so its history is kept and no pair correlation.",
            )
        return replace(
            older,
            memory=older.memory + window.memory + 2 * matrix,
            checkpoint=older.checkpoint + window.checkpoint,
            window=window.window + Work(sent_bytes=matrix, messages=1, calls=4),
        )

    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        vectors, partial = self.frame.vectors, self._partial
        self._window.store(slot, vectors)
        partial.fill(0)
        self._window.add_collision(amplitudes, vectors, partial)
        if self._folded:
            self._folded.add_collision(time, vectors, partial)
        elif self._retired:
            damped = np.array([size * self.decay(time - then) for then, size in self._retired])
            self._history.add_collision(damped, vectors, partial)
        self.comm.Allreduce(partial, self._collision)
        return self._collision

    def revise(self, slot: int) -> None:
        self._window.store(slot, self.frame.vectors)

    def retire(self, slot: int, time: float, amplitude: float) -> None:
        if self._folded:
            self._folded.fold(self._window.factors[slot], time, amplitude)
        else:
            self._history.factors[len(self._retired)] = self._window.factors[slot]
            self._retired.append((time, amplitude))

    def state(self) -> dict[str, Block]:
        state = {"window": self._window.block(WINDOW)}
        if self._folded:
            state |= self._folded.matrix.state("pair_correlation")
        elif self._retired:
            state["history"] = self._history.block(len(self._retired))
            state["history_amplitudes"] = Block.whole(np.array(self._retired))
        return state

    def restore(self, source: BlockSource) -> None:
        source.read_into("window", self._window.block(WINDOW))
        if "pair_correlation" in source:
            # What has been folded cannot be unfolded.
            self._folded = self._folded or FoldedTerms(
                self.spins, self.sites, self.comm, self.decay
            )
            self._folded.matrix.restore("pair_correlation", source)
        elif "history" in source:
            retired = [(time, size) for time, size in source.read("history_amplitudes").tolist()]
            if self._folded:
                history = UnfoldedTerms(len(retired), self.spins, self.sites, self.comm)
                source.read_into("history", history.block(len(retired)))
                for factors, (time, amplitude) in zip(history.factors, retired, strict=True):
                    self._folded.fold(factors, time, amplitude)
            else:
                source.read_into("history", self._history.block(len(retired)))
                self._retired = retired


def retired_terms(setup: Setup) -> int:
    """Bound the number of terms that a run retires: one a step, and a window at each jump."""
    steps, jumps = steps_and_jumps(setup)
    return steps + (WINDOW + 1) * jumps


def should_fold(setup: Setup, ranks: int) -> bool:
    """Fold unless the history is faster without being much larger, or is alone in fitting."""
    spins, sites = setup.problem.spins, setup.problem.lattice.sites
    folded = FoldedTerms.needs(spins, sites, ranks)
    history = UnfoldedTerms.needs(retired_terms(setup), spins, sites, ranks)
    if folded.checkpoint < SMALL_MATRIX:
        return True
    if max(folded.memory, history.memory) > setup.memory:
        return folded.memory < history.memory
    slower = history.window.flops / 2 > (folded.retired + folded.retire).flops
    return slower or history.checkpoint > max(folded.checkpoint, SMALL_HISTORY)

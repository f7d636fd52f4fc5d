"""Correlations that are the mean of one or more ladders."""

from abc import abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.channel import Channel
from mpinegf.solvers.gkba.correlations import Correlations, Needs, Work
from mpinegf.solvers.gkba.frame import Frame
from mpinegf.solvers.gkba.ladder import Ladder

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Resummation(Correlations):
    """A self-energy beyond second Born. A subclass only names its channels."""

    def __init__(self, setup: Setup, comm: "Intracomm", frame: Frame) -> None:
        super().__init__(setup, comm, frame)
        channels = self.channels(self.spins, self.sites)
        self._ladders = [Ladder(channel, comm, self.decay) for channel in channels]
        self._partial = np.zeros_like(self._collision)

    @staticmethod
    @abstractmethod
    def channels(spins: int, sites: int) -> list[Channel]:
        """Return the channels, all of one size, for one spin (both alike) or for two."""

    @classmethod
    def needs(cls, setup: Setup, ranks: int) -> Needs:
        spins, sites = setup.problem.spins, setup.problem.lattice.sites
        channels = cls.channels(spins, sites)
        count, size, matrix = len(channels), channels[0].size, 16 * spins * sites**2
        each = Ladder.needs(channels[0], ranks)
        return Needs(
            memory=count * each.memory + 2 * matrix,
            checkpoint=count * each.checkpoint,
            window=count * each.window + Work(sent_bytes=matrix, messages=1, calls=3),
            retired=count * each.retired,
            retire=count * each.retire,
            summary=f"The pair correlation takes {count} x {size} x {size} real numbers.",
        )

    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        self._partial.fill(0)
        for ladder in self._ladders:
            ladder.add_collision(slot, time, amplitudes, self.frame.vectors, self._partial)
        self.comm.Allreduce(self._partial, self._collision)
        self._collision /= len(self._ladders)
        return self._collision

    def revise(self, slot: int) -> None:
        for ladder in self._ladders:
            ladder.revise(slot, self.frame.vectors)

    def retire(self, slot: int, time: float, amplitude: float) -> None:
        for ladder in self._ladders:
            ladder.retire(slot, time, amplitude)

    def state(self) -> dict[str, Block]:
        state: dict[str, Block] = {}
        for index, ladder in enumerate(self._ladders):
            state |= ladder.state(f"ladder_{index}")
        return state

    def restore(self, source: BlockSource) -> None:
        for index, ladder in enumerate(self._ladders):
            ladder.restore(f"ladder_{index}", source)

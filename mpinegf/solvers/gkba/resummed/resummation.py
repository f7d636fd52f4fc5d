"""Correlations that are the mean of one or more series."""

from abc import abstractmethod
from math import prod
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.correlations import Correlations
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.resummed.series import Series
from mpinegf.solvers.gkba.stepping.adams import Tally
from mpinegf.solvers.gkba.stepping.frame import Frame

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Resummation(Correlations):
    """A self-energy beyond second Born. A subclass only names its channels."""

    def __init__(self, setup: Setup, comm: "Intracomm", frame: Frame) -> None:
        super().__init__(setup, comm, frame)
        self._series = [
            Series(channel, comm, self.decay) for channel in self.channels(self.sectors)
        ]
        self._partial = np.zeros_like(self._collision)

    @staticmethod
    @abstractmethod
    def channels(sectors: Sectors) -> list[Channel]:
        """Return the channels, which are all of one size."""

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        sectors, tally = setup.problem.sectors, Tally.of(setup)
        channels, matrix = cls.channels(sectors), 16 * prod(sectors.matrices)
        size = channels[0].size
        summing = Cost(
            memory=2 * matrix,
            work=tally.collisions * Work(sent_bytes=matrix, messages=1, calls=3),
            summary=f"The pair correlation takes {len(channels)} x {size} x {size} real numbers.",
        )
        return sum((Series.cost(channel, ranks, tally) for channel in channels), summing)

    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        self._partial.fill(0)
        for series in self._series:
            series.add_collision(slot, time, amplitudes, self.frame.vectors, self._partial)
        self.comm.Allreduce(self._partial, self._collision)
        self._collision /= len(self._series)
        return self._collision

    def revise(self, slot: int) -> None:
        for series in self._series:
            series.revise(slot, self.frame.vectors)

    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        for series in self._series:
            series.retire(slot, time, amplitudes)

    def state(self) -> dict[str, Block]:
        state: dict[str, Block] = {}
        for index, series in enumerate(self._series):
            state |= series.state(f"series_{index}")
        return state

    def restore(self, source: BlockSource) -> None:
        for index, series in enumerate(self._series):
            series.restore(f"series_{index}", source)

"""Correlations that are made up of one or more series."""

from abc import abstractmethod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mpinegf.model.sectors import Sectors
from mpinegf.model.symmetry import Symmetry
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.gkba.choices import LARGEST_GROUP, Choices
from mpinegf.solvers.gkba.correlations import Correlations
from mpinegf.solvers.gkba.orbits import select
from mpinegf.solvers.gkba.pairs.sites import on_all_sites, opposite_spins
from mpinegf.solvers.gkba.resummed.channel import Channel
from mpinegf.solvers.gkba.resummed.halved import Halved
from mpinegf.solvers.gkba.resummed.series import Series
from mpinegf.solvers.gkba.stepping.adams import Tally
from mpinegf.solvers.gkba.stepping.frame import Frame
from mpinegf.solvers.gkba.stepping.mean_field import FILLED, ORBITALS

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Resummation(Correlations):
    """A self-energy beyond second Born. A subclass only names its channels.

    Attributes
    ----------
    hole
        Whether the down member of a pair is a hole, if the pairs are of opposite spins.
    swaps
        As in `Choices.of`. Only pairs of two particles allow it.
    """

    hole: ClassVar[bool] = False
    swaps: ClassVar[bool] = False

    def __init__(self, setup: Setup, choices: Choices, comm: "Intracomm", frame: Frame) -> None:
        super().__init__(setup, choices, comm, frame)
        self.series = list(map(self.series_of, self.parts(self.sectors, choices.symmetry)))
        self._selected = aligned_zeros((FILLED + 1, *self.partial.shape), complex)

    @staticmethod
    @abstractmethod
    def channels(sectors: Sectors, symmetry: Symmetry) -> list[Channel]:
        """Return the channels. Each block that the symmetry leaves is one."""

    @classmethod
    def parts(cls, sectors: Sectors, symmetry: Symmetry) -> list[Channel]:
        """Return what an exchange of particles and holes makes of the channels, if there is one."""
        return [part for each in cls.channels(sectors, symmetry) for part in Halved.parts(each)]

    def series_of(self, channel: Channel) -> Series:
        """Return what sums up a channel."""
        return Series(channel, self.choices, self.comm, self.decay)

    @classmethod
    def choose(cls, setup: Setup) -> Choices:
        # Each block takes its own calls and messages, which very small ones do not repay.
        largest = int(np.clip(setup.problem.lattice.sites // 6, 4, LARGEST_GROUP))
        return Choices.of(setup, largest, cls.swaps)

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        choices, tally = cls.choose(setup), Tally.of(setup)
        channels = cls.parts(setup.problem.sectors, choices.symmetry)
        size = max(channel.size for channel in channels)
        summary = f"The pair correlation takes {len(channels)} x {size} x {size} real numbers."
        shared = Cost(summary=summary) + cls.summing_cost(setup, tally.collisions)
        return sum((Series.cost(channel, choices, ranks, tally) for channel in channels), shared)

    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        self.partial.fill(0)
        vectors = self.selected()
        for series in self.series:
            series.add_collision(slot, time, amplitudes, vectors, self.partial)
        return self.completed()

    def revise(self, slot: int) -> None:
        vectors = self.selected()
        for series in self.series:
            series.revise(slot, vectors)

    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        for series in self.series:
            series.retire(slot, time, amplitudes)

    def cumulants(self, time: float, amplitudes: np.ndarray) -> np.ndarray:
        q = self.frame.vectors[ORBITALS]
        up, down = (
            q[self.sectors.up],
            q[self.sectors.down].conj() if self.hole else q[self.sectors.down],
        )
        total = np.sum([each.cumulants(time, amplitudes, up, down) for each in self.series], axis=0)
        return opposite_spins(on_all_sites(self.choices.symmetry, total))

    def state(self) -> dict[str, Block]:
        state: dict[str, Block] = {}
        for index, series in enumerate(self.series):
            state |= series.state(f"series_{index}")
        return state

    def restore(self, source: BlockSource) -> None:
        for index, series in enumerate(self.series):
            series.restore(f"series_{index}", source)

    def selected(self) -> np.ndarray:
        """Return q, α and β of the frame on the representative sites."""
        if not self._symmetric:
            return self.frame.vectors
        select(self.orbits, self.frame.vectors, self._selected)
        return self._selected

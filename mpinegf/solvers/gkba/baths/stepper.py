"""Time stepping with baths."""

from dataclasses import replace
from math import ceil

import numpy as np

from mpinegf.model.segment import Segment
from mpinegf.model.snapshot import Snapshot
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.gkba.baths import limits
from mpinegf.solvers.gkba.baths.exchange import Exchange
from mpinegf.solvers.gkba.baths.frame import OpenFrame
from mpinegf.solvers.gkba.baths.stages import DELAY, stages_from
from mpinegf.solvers.gkba.stepping.adams import WINDOW
from mpinegf.solvers.gkba.stepping.riders import Rider
from mpinegf.solvers.gkba.stepping.stepper import Stepper

#: The `OpenFrame.growth` at which the frame is anchored, by the type of the pair correlation. That
#: loses as many digits as its square has.
MOST_GROWTH: dict[type, float] = {np.float64: 300.0, np.float32: 9.0}
_RIDER = "baths"


class OpenStepper(Stepper):
    """Goes through the stages of each segment, and anchors the frame when it has to.

    Its methods take positions on the grid of the run. The `head` is a node of the present stage.
    """

    frame_type = OpenFrame
    block = WINDOW + DELAY + 1
    _frame: OpenFrame

    @staticmethod
    def check(setup: Setup, default_step: float) -> None:
        limits.check(setup, default_step)

    @staticmethod
    def cost(setup: Setup, ranks: int, correlated: bool = True) -> Cost:
        return Stepper.cost(setup, ranks, correlated) + limits.cost(setup, ranks)

    def open(self, segment: Segment) -> None:
        self._segment, self._stages = segment, stages_from(segment.start, self._setup)
        super().open(self._enter_stage(0))

    def reach(self, position: float) -> None:
        for index in range(self._stage + 1, len(self._stages)):
            start = self._stages[index].start
            if self._setup.grid.position(start) >= position:
                break
            self._step_to(round(self._grid.position(start)))
            self.close(self._part(index))
            super().open(self._enter_stage(index))
        self._step_to(ceil(position * self._factor))

    def close(self, following: Segment) -> None:
        # The grid of the run may have rounded the time of the jump to an earlier node.
        self._step_to(ceil(self._grid.position(following.start)))
        super().close(following)
        self._exchange.close(following.start)
        self._frame.complete()
        self._anchor_if_due()

    def snapshot(self, node: int) -> Snapshot:
        node *= self._factor
        values = self.carried(node)[_RIDER].data
        return self._exchange.completed(super().snapshot(node), node % WINDOW, values)

    def state(self) -> dict[str, Block]:
        return super().state() | {"stage": Block.whole(self._stage)}

    def restore(self, segment: Segment, source: BlockSource) -> None:
        self._segment, self._stages = segment, stages_from(segment.start, self._setup)
        super().restore(self._enter_stage(int(source.read("stage"))), source)

    def _own_riders(self) -> dict[str, Rider]:
        self._exchange = Exchange(self._problem, self._grid, self._frame, self._comm)
        return {_RIDER: self._exchange}

    def _part(self, index: int) -> Segment:
        """Return the segment from the start of a stage on."""
        if not index:
            return self._segment
        return replace(self._segment, start=self._stages[index].start, kick=0 * self._segment.kick)

    def _enter_stage(self, index: int) -> Segment:
        """Take the steps of a stage from now on, and return its `_part`."""
        self._stage, self._factor = index, self._stages[index].factor
        self._exchange.grid = self._stages[index].grid(self._setup.grid)
        self._use(self._exchange.grid)
        return self._part(index)

    def _step_to(self, node: int) -> None:
        while self.head < node:
            super().reach(min(node, self.head + WINDOW - self.head % WINDOW))
            if self.head % WINDOW == 0:
                self._anchor_if_due()

    def _anchor_if_due(self) -> None:
        """Anchor the frame if it has grown too much at the time where it is."""
        if self._frame.growth() > MOST_GROWTH[self._choices.dtype]:
            G = self._frame.anchor(self._ring)
            self._correlations.transform(G)
            self._exchange.transform(G)

"""The spectra of the probes that have ended, for any method."""

from typing import TYPE_CHECKING

import numpy as np

from mpinegf.model.grid import TimeGrid
from mpinegf.model.probe import Probe
from mpinegf.model.problem import Problem
from mpinegf.parallel.blocks import Block, BlockSource, share
from mpinegf.parallel.collectives import add_up
from mpinegf.solvers.cost import Cost

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Spectra:
    """Every rank has all of them. The work for them is shared out by channels.

    Attributes
    ----------
    own
        The channels of this rank.
    frequencies, operators : (own,) int
        The numbers of their frequencies and of their operators.
    """

    def __init__(self, probe: Probe, comm: "Intracomm") -> None:
        self.probe, self._comm = probe, comm
        self.own = share(probe.channels, comm.size, comm.rank)
        self.frequencies, self.operators = np.divmod(np.array(self.own, int), probe.operators)
        shape = 2, len(probe.centers), len(probe.frequencies), 2, probe.operators
        self._values = np.full(shape, np.nan)

    @staticmethod
    def cost(probe: Probe) -> Cost:
        """Predict their memory, with the copy that `Result` gets."""
        size = 32 * len(probe.centers) * probe.channels
        return Cost(memory=2 * size, checkpoint=size)

    def finish(self, index: int, squares: np.ndarray) -> None:
        """Take <A† A> and <A A†> of a centre, (sectors, 2, own channels). Collective."""
        whole = np.zeros((2, 2, self.probe.channels))
        whole[..., self.own.start : self.own.stop] = squares
        self.finish_with_sum(index, whole)

    def finish_with_sum(self, index: int, part: np.ndarray) -> None:
        """Take a term of each rank instead, (2 spins, 2, all channels). Collective."""
        whole = add_up(self._comm, part).reshape(2, 2, -1, self.probe.operators)
        self._values[:, index] = whole.transpose(1, 2, 0, 3) / self.probe.norm

    def results(self) -> dict[str, Block]:
        """Name the datasets, once any probe has ended. Those that have not ended are NaN."""
        if np.isnan(self._values[0, 0]).all():
            return {}
        occupied, empty = self._values if self.probe.is_scan else self._values[:, 0]
        return {"probe/occupied": Block.whole(occupied), "probe/empty": Block.whole(empty)}

    def state(self) -> dict[str, Block]:
        """Name all that `restore` needs."""
        return {"spectra": Block.whole(self._values)}

    def restore(self, source: BlockSource) -> None:
        """Take back a `state`."""
        self._values[...] = source.read("spectra")


def most_at_once(problem: Problem, grid: TimeGrid, lead: int = 0) -> int:
    """Return how many probes overlap at most, if each begins so many nodes early."""
    assert problem.probe
    first, last = np.array(problem.probe.nodes(grid)).T
    return int((np.searchsorted(first - lead, last) - np.arange(len(last))).max())

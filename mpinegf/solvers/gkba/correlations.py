"""What the time stepping asks of a self-energy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, fields
from math import exp
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.gkba.frame import Frame

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@dataclass(frozen=True)
class Work:
    """Counts on the busiest rank, which add up and multiply; see `Cost` for their meaning."""

    flops: float = 0.0
    replicated_flops: float = 0.0
    streamed_bytes: float = 0.0
    sent_bytes: float = 0.0
    messages: float = 0.0
    calls: float = 0.0

    def __add__(self, other: "Work") -> "Work":
        return Work(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))

    def __rmul__(self, times: float) -> "Work":
        return Work(*(times * getattr(self, f.name) for f in fields(self)))


@dataclass(frozen=True)
class Needs:
    """What the correlations of a run need.

    Attributes
    ----------
    memory, checkpoint
        Bytes on the busiest rank, and in the last checkpoint.
    window, retired
        The work of one `collision` on the terms of the window, and on average on all older ones.
    retire
        The work of one `retire`.
    growth, summary
        As in `Cost`.
    """

    memory: int = 0
    checkpoint: int = 0
    window: Work = Work()
    retired: Work = Work()
    retire: Work = Work()
    growth: int = 1
    summary: str = ""


class Correlations(ABC):
    """The pair correlation C(t) = Σ_j amplitude_j F_j, a quadrature of its rate over the nodes.

    The weights of the last `WINDOW` terms still change, so those terms stay apart as factors,
    one in each slot of a ring. A term whose weight is final is retired. An amplitude is the
    weight times dt times U at the node, times the damping since then.
    """

    def __init__(self, setup: Setup, comm: "Intracomm", frame: Frame) -> None:
        self.comm, self.frame, self._decay_rate = comm, frame, 4 * setup.problem.damping
        self.spins, self.sites = frame.occupations.shape
        self._collision = np.zeros((self.spins, self.sites, self.sites), complex)

    @classmethod
    @abstractmethod
    def needs(cls, setup: Setup, ranks: int) -> Needs:
        """Predict memory and work."""

    @abstractmethod
    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        """Return Z, shape (spins, N, N), with the frame's state as the term of `slot`.

        Z[s, a, x] is the pair correlation with three of its indices at site x, and the
        remaining one, of spin s, left in the frame. A call of `revise` must follow.
        """

    @abstractmethod
    def revise(self, slot: int) -> None:
        """Make the frame's state, which may have been corrected since, the term of `slot`."""

    @abstractmethod
    def retire(self, slot: int, time: float, amplitude: float) -> None:
        """Take the term of `slot` out of the window, with its amplitude at its own time."""

    @abstractmethod
    def state(self) -> dict[str, Block]:
        """Name all that `restore` needs."""

    @abstractmethod
    def restore(self, source: BlockSource) -> None:
        """Take back a `state`."""

    def decay(self, elapsed: float) -> float:
        """Return what damping leaves of a correlation, which has four propagators."""
        if not self._decay_rate:
            return 1.0
        # A start-up block looks ahead, and with far too long a step must diverge, not overflow.
        return exp(min(-self._decay_rate * elapsed, 700))


class NoCorrelations(Correlations):
    """Hartree-Fock: the pair correlation stays zero."""

    @classmethod
    def needs(cls, setup: Setup, ranks: int) -> Needs:
        return Needs(summary="Hartree-Fock has no correlations to share out; one rank is enough.")

    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        return self._collision

    def revise(self, slot: int) -> None:
        pass

    def retire(self, slot: int, time: float, amplitude: float) -> None:
        pass

    def state(self) -> dict[str, Block]:
        return {}

    def restore(self, source: BlockSource) -> None:
        pass

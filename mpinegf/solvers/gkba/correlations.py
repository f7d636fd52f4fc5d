"""What the time stepping asks of a self-energy."""

from abc import ABC, abstractmethod
from math import exp
from typing import TYPE_CHECKING

import numpy as np

from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.gkba.stepping.frame import Frame

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Correlations(ABC):
    """The pair correlation C(t) = Σ_j amplitude_j F_j, a quadrature of its rate over the nodes.

    The weights of the last `WINDOW` terms still change, so those terms stay apart as factors,
    one in each slot of a ring. A term whose weight is final is retired. The amplitude of a
    term at a site is its weight times dt times U there, times the damping since then.
    """

    def __init__(self, setup: Setup, comm: "Intracomm", frame: Frame) -> None:
        self.comm, self.frame, self._decay_rate = comm, frame, 4 * setup.problem.damping
        self.sectors = frame.sectors
        self._collision = np.zeros(self.sectors.matrices, complex)

    @classmethod
    @abstractmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        """Predict memory and work."""

    def start(self) -> None:  # noqa: B027
        """Begin with no correlation. The constructor is followed by this or by `restore`."""

    @abstractmethod
    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        """Return Z, shape (sectors, N, N), with the frame's state as the term of `slot`.

        Z[s, a, x] is the pair correlation with three of its indices at site x, and the
        remaining one, of sector s, left in the frame. `amplitudes` has the shape (WINDOW, N).
        A call of `revise` must follow.
        """

    @abstractmethod
    def revise(self, slot: int) -> None:
        """Make the frame's state, which may have been corrected since, the term of `slot`."""

    @abstractmethod
    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        """Take the term of `slot` out of the window, with its amplitudes at its own time."""

    @abstractmethod
    def state(self) -> dict[str, Block]:
        """Name all that `restore` needs."""

    @abstractmethod
    def restore(self, source: BlockSource) -> None:
        """Take back a `state`, in place of `start`."""

    def decay(self, elapsed: float) -> float:
        """Return what damping leaves of a correlation, which has four propagators."""
        if not self._decay_rate:
            return 1.0
        # A start-up block looks ahead, and with far too long a step must diverge, not overflow.
        return exp(min(-self._decay_rate * elapsed, 700))


class NoCorrelations(Correlations):
    """Hartree-Fock: the pair correlation stays zero."""

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        return Cost(summary="Hartree-Fock has no correlations to share out; one rank is enough.")

    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        return self._collision

    def revise(self, slot: int) -> None:
        pass

    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        pass

    def state(self) -> dict[str, Block]:
        return {}

    def restore(self, source: BlockSource) -> None:
        pass

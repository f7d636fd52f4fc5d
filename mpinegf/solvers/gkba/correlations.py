"""What the time stepping asks of a self-energy."""

from abc import ABC, abstractmethod
from math import exp, prod
from typing import TYPE_CHECKING, ClassVar

import numpy as np

from mpinegf.numerics.jit import pinned
from mpinegf.numerics.memory import aligned_zeros
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.base import Setup
from mpinegf.solvers.cost import Cost, Work
from mpinegf.solvers.gkba.choices import Choices
from mpinegf.solvers.gkba.orbits import spread
from mpinegf.solvers.gkba.stepping.frame import Frame

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

_spread = pinned(spread)


class Correlations(ABC):
    """The pair correlation C(t) = Σ_j F_j, a quadrature of its rate over the nodes.

    The weights of the last `WINDOW` terms still change, so those terms stay apart as factors,
    one in each slot of a ring. A term whose weight is final is retired.

    The *amplitudes* of a term are the `Interaction.couplings` at its node, N + 1 numbers, times
    its weight, dt and the damping since then.

    Attributes
    ----------
    on_site
        Whether the interaction is U alone. Z then leaves out its factor U_x dt, and gives the
        double occupancy too.
    compiles
        Whether it has `compiled`.
    """

    on_site: ClassVar[bool] = True
    compiles = False

    def __init__(self, setup: Setup, choices: Choices, comm: "Intracomm", frame: Frame) -> None:
        self.setup, self.choices, self.comm, self.frame = setup, choices, comm, frame
        self.sectors, self.orbits = frame.sectors, frame.arrays.orbits
        self._decay_rate, self._symmetric = (
            4 * setup.problem.damping,
            not choices.symmetry.is_trivial,
        )
        columns = len(self.orbits.representatives) if self._symmetric else self.sectors.size
        #: This rank's part of Z on the representative sites, its sum, and Z on all sites.
        self.partial, self._sum = aligned_zeros((2, *self.sectors.matrices[:2], columns), complex)
        if comm.size == 1:
            self._sum = self.partial
        self._whole = (
            aligned_zeros(self.sectors.matrices, complex) if self._symmetric else self._sum
        )

    @classmethod
    def choose(cls, setup: Setup) -> Choices:
        """Return the savings that this self-energy makes use of."""
        return Choices.of(setup)

    @classmethod
    @abstractmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        """Predict memory and work."""

    @classmethod
    def summing_cost(cls, setup: Setup, collisions: int) -> Cost:
        """Predict what `completed` needs."""
        sectors, symmetry = setup.problem.sectors, cls.choose(setup).symmetry
        matrix = 16 * prod(sectors.matrices)
        partial = matrix * len(symmetry.representatives) // symmetry.sites
        memory = 2 * partial + 2 * matrix * (not symmetry.is_trivial)
        return Cost(memory, work=collisions * Work(sent_bytes=partial, messages=1, calls=4))

    def start(self) -> None:  # noqa: B027
        """Begin with no correlation. The constructor is followed by this or by `restore`."""

    def compiled(self, until: float) -> tuple:
        """Return a frozen record with `collision`, `revise` and `retire` as kernels.

        The caller then retires through it the terms up to a time.
        """
        raise NotImplementedError

    def transform(self, G: np.ndarray) -> None:
        """Go into the frame in which α is G α, with G of shape (sectors, n, n). Collective.

        Only baths ask for that.
        """
        raise NotImplementedError

    @abstractmethod
    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        """Return Z, shape (sectors, N, N), with the frame's state as the term of `slot`.

        Z[s, a, x] is the pair correlation with three of its indices at site x, and the
        remaining one, of sector s, left in the frame. `amplitudes` has a row for each slot.
        A call of `revise` must follow.
        """

    @abstractmethod
    def revise(self, slot: int) -> None:
        """Make the frame's state, which may have been corrected since, the term of `slot`."""

    @abstractmethod
    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        """Take the term of `slot` out of the window, with its amplitudes at its own time."""

    @abstractmethod
    def cumulants(self, time: float, amplitudes: np.ndarray) -> np.ndarray:
        """Return the correlated part of <n_is n_js'>, (2, 2, N, N), as the frame now stands.

        The terms of the window are taken as they are, and nothing changes. Collective.
        """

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

    def completed(self) -> np.ndarray:
        """Return Z, from the `partial` of every rank."""
        if self._sum is not self.partial:
            self.comm.Allreduce(self.partial, self._sum)
        if self._symmetric:
            _spread(self.orbits, self._sum, self._whole)
        return self._whole


class NoCorrelations(Correlations):
    """Hartree-Fock: the pair correlation stays zero, and Z is empty."""

    @classmethod
    def choose(cls, setup: Setup) -> Choices:
        return Choices.of(setup, largest=1)

    @classmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        return Cost()

    def collision(self, slot: int, time: float, amplitudes: np.ndarray) -> np.ndarray:
        return self.partial[:0]

    def revise(self, slot: int) -> None:
        pass

    def retire(self, slot: int, time: float, amplitudes: np.ndarray) -> None:
        pass

    def transform(self, G: np.ndarray) -> None:
        pass

    def cumulants(self, time: float, amplitudes: np.ndarray) -> np.ndarray:
        sites = self.setup.problem.lattice.sites
        return np.zeros((2, 2, sites, sites))

    def state(self) -> dict[str, Block]:
        return {}

    def restore(self, source: BlockSource) -> None:
        pass

"""What the simulation loop asks of a solver."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.parallel.blocks import Block, BlockSource

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Snapshot(NamedTuple):
    """The state at one time, as far as the observables need it.

    Attributes
    ----------
    density_matrix : (2, N, N) complex
        ρ_ij = <c+_j c_i> of each spin.
    double_occupancy : (N,) float
        <n_i↑ n_i↓>, correlations included.
    """

    density_matrix: np.ndarray
    double_occupancy: np.ndarray


@dataclass(frozen=True)
class Cost:
    """What a whole run asks of its busiest rank.

    Attributes
    ----------
    memory
        Peak bytes, without the interpreter and the rows of results.
    checkpoint
        Bytes of the last checkpoint over all ranks, without the rows of results.
    flops, replicated_flops
        Operations in matrix products: this rank's share of the distributed ones, and those
        that every rank repeats.
    streamed_bytes
        Bytes moved through memory by all other loops.
    sent_bytes, messages
        Bytes handed to MPI, and the number of MPI calls.
    calls
        Calls from Python to NumPy or to a kernel, which dominate on tiny clusters.
    growth
        The power of the time span with which the work grows.
    summary
        One sentence on the size of the problem and how it is stored.
    advice
        What else to try if the run is out of reach.
    """

    memory: int
    checkpoint: int
    flops: float = 0.0
    replicated_flops: float = 0.0
    streamed_bytes: float = 0.0
    sent_bytes: float = 0.0
    messages: float = 0.0
    calls: float = 0.0
    growth: int = 1
    summary: str = ""
    advice: str = ""


@dataclass(frozen=True)
class Setup:
    """A problem with the choices that fix how it is solved; the same on every rank.

    Attributes
    ----------
    memory
        The bytes that each rank may use.
    two_time
        Whether the two-time functions are wanted in the results.
    """

    problem: Problem
    grid: TimeGrid
    memory: float = float("inf")
    two_time: bool = False


class Solver(ABC):
    """Propagates a problem on a time grid.

    The constructor is cheap and is followed by either `start` or `restore`. The instance
    methods are collective, and raise `InputError` or `NumericalError` on all ranks or on none.
    What a solver computes up to a node does not depend on `grid.last`, but for rounding.

    Attributes
    ----------
    node
        The grid node that the solver is at. Jumps up to and at its time have happened.
    """

    node: int

    def __init__(self, setup: Setup, comm: "Intracomm") -> None:
        self.setup, self.problem, self.grid, self.comm = setup, setup.problem, setup.grid, comm

    @classmethod  # noqa: B027
    def check(cls, problem: Problem) -> None:
        """Raise `InputError` if this method cannot solve the problem. Allocates nothing large."""

    @classmethod
    @abstractmethod
    def default_step(cls, problem: Problem) -> float:
        """Return the longest time step to be trusted, which is finite."""

    @classmethod
    @abstractmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        """Predict the needs of a run, quickly and without MPI, however large the run is."""

    @classmethod
    @abstractmethod
    def compile(cls, problem: Problem) -> None:
        """Compile, or load from the cache, the kernels of this problem on this rank alone."""

    @abstractmethod
    def start(self) -> None:
        """Prepare the initial state, at the first node that is not before it."""

    @abstractmethod
    def step(self) -> None:
        """Advance to the next node."""

    @abstractmethod
    def measure(self) -> Snapshot:
        """Return the state at the current node, on every rank, in fresh arrays.

        Measuring changes nothing in the propagation.
        """

    @abstractmethod
    def state(self) -> dict[str, Block]:
        """Name all that `restore` needs, in a layout that does not depend on the rank count."""

    @abstractmethod
    def restore(self, source: BlockSource) -> None:
        """Take back a `state`, in place of `start`. The grid may now end later."""

    def large_results(self) -> dict[str, Block]:
        """Name the distributed arrays that belong in the results file beside the observables."""
        return {}

"""What the simulation loop asks of a solver."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, field
from math import inf
from typing import TYPE_CHECKING, Any, ClassVar

from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.model.snapshot import Snapshot
from mpinegf.parallel.blocks import Block, BlockSource
from mpinegf.solvers.cost import Cost
from mpinegf.solvers.migration import Migration

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Stands in for the rate of a problem in which nothing moves, in any units.
SLOWEST_RATE = 1e-100


@dataclass(frozen=True)
class Setup:
    """A problem with the choices that fix how it is solved; the same on every rank.

    Attributes
    ----------
    memory
        The bytes that each rank may use.
    two_time, density_matrix
        Whether the two-time functions, and all of ρ, are wanted in the results.
    options
        The values of the method's `options`.
    stored
        The shape of each array of the `state` that is to be restored, if any is.
    correlations
        Whether the results want `Snapshot.correlation`.
    """

    problem: Problem
    grid: TimeGrid
    memory: float = inf
    two_time: bool = False
    density_matrix: bool = False
    options: Mapping[str, Any] = field(default_factory=dict)
    stored: Mapping[str, tuple[int, ...]] = field(default_factory=dict)
    correlations: bool = False


@dataclass(frozen=True)
class Tolerances:
    """How far the results of a sound run may be from what the theory conserves.

    Attributes
    ----------
    notable_energy, runaway_energy
        The drift of the energy per site that earns a warning, and that ends a run. It counts in
        units of the greater of |U| and a quarter of the band width, which is J for a chain.
    notable_particles, runaway_particles
        Likewise of the particle number per site.
    occupation_slack
        How far a natural occupation may lie outside [0, 1] without a fault of the theory.
    """

    notable_energy: float = 1e-5
    runaway_energy: float = 1e-2
    notable_particles: float = 1e-6
    runaway_particles: float = 1e-3
    occupation_slack: float = 1e-5


class Solver(ABC):
    """Propagates a problem on a time grid.

    The constructor is cheap and is followed by either `start` or `restore`. The instance
    methods are collective, and raise `InputError` or `NumericalError` on all ranks or on none.
    What a solver computes up to a node does not depend on `grid.last`, but for rounding.

    Attributes
    ----------
    node
        The grid node that the solver is at. Jumps up to and at its time have happened.
    migrations
        One for each earlier version of `state`, oldest first. The first version is 1.
    sampled
        Whether its snapshots are means over random samples, with standard errors.
    block
        How many nodes it solves together after a jump, and so may compute ahead of `node`.
    order
        The power of dt with which its error falls, if that is so low that half the step leaves a
        notable share of the error.
    """

    node: int
    migrations: ClassVar[tuple[Migration, ...]] = ()
    sampled: ClassVar[bool] = False
    block: int = 0
    order: ClassVar[float] = inf

    def __init__(self, setup: Setup, comm: "Intracomm") -> None:
        self.setup, self.problem, self.grid, self.comm = setup, setup.problem, setup.grid, comm

    @classmethod
    def chosen(cls, options: Mapping[str, Any], probing: bool = False) -> type["Solver"]:
        """Return the solver for some values of the method's `options`, with a probe or without."""
        return cls

    @classmethod  # noqa: B027
    def check(cls, problem: Problem) -> None:
        """Raise `InputError` if this method cannot solve the problem. Allocates nothing large.

        What its `Method` rules out has been refused already.
        """

    @classmethod  # noqa: B027
    def check_step(cls, setup: Setup) -> None:
        """Raise `InputError` if the time step is certain to fail."""

    @classmethod
    def tolerances(cls, setup: Setup) -> Tolerances:
        """Return what the health checks go by."""
        return Tolerances()

    @classmethod
    def has_density_matrix(cls, setup: Setup) -> bool:
        """Whether its snapshots hold all of ρ. They must if the job asks for it."""
        return True

    @classmethod
    def doubts(cls, setup: Setup) -> list[str]:
        """Warn if the method is known to serve this problem poorly."""
        return []

    @classmethod
    @abstractmethod
    def default_step(cls, problem: Problem) -> float:
        """Return the longest time step to be trusted: finite, and inverse to the energies."""

    @classmethod
    @abstractmethod
    def cost(cls, setup: Setup, ranks: int) -> Cost:
        """Predict the needs of a run, quickly and without MPI, however large the run is."""

    @classmethod
    @abstractmethod
    def compile(cls, setup: Setup) -> None:
        """Compile, or load from the cache, the kernels of this run on this rank alone."""

    @abstractmethod
    def start(self) -> None:
        """Prepare the initial state, at the first node that is not before it."""

    @abstractmethod
    def step(self) -> None:
        """Advance to the next node."""

    def reach(self, node: int) -> None:
        """Advance to a node that is not behind, with the same result as from single steps."""
        while self.node < node:
            self.step()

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

    @classmethod
    def state_version(cls) -> int:
        """Return the version of what `state` holds today."""
        return len(cls.migrations) + 1

    def migrated(self, source: BlockSource, version: int) -> BlockSource:
        """Show a `state` of any version so far as one of today's."""
        for migration in self.migrations[version - 1 :]:
            source = migration(source, self.problem)
        return source

    def large_results(self) -> dict[str, Block]:
        """Name the distributed arrays that belong in the results file beside the observables."""
        return {}

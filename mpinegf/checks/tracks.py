"""The runs of a cross-check, which go on one output time after another."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

from mpinegf.analysis.runs import doubts
from mpinegf.checks.progress import Progress
from mpinegf.model.observables import DATASETS, Rows
from mpinegf.model.preparation import settling_stride
from mpinegf.simulation.planning import Plan
from mpinegf.simulation.recorder import Recorder
from mpinegf.simulation.runner import Runner
from mpinegf.storage.results import Result

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


class Track(ABC):
    """A run whose rows and warnings only rank 0 sees.

    Attributes
    ----------
    length
        The number of its output times.
    memory
        The bytes that it takes of each rank.
    """

    length: int
    memory: float = 0.0

    @abstractmethod
    def row(self, index: int, progress: Progress) -> Rows:
        """Go on to the next output time, and return the datasets there. Collective."""

    @abstractmethod
    def warnings(self) -> list[str]:
        """Return what casts doubt on the run so far."""


class Replay(Track):
    """A run that exists. Rank 0 alone holds it, since its file may still be growing."""

    def __init__(self, comm: "Intracomm", result: Result | None) -> None:
        self.length = comm.bcast(result and len(result.time))
        self._warnings = doubts(result, about=DATASETS.values()) if result else []
        names = [name for name in result.datasets if DATASETS[name].recorded] if result else []
        self._rows = {name: result.dataset(name) for name in names if result}

    def row(self, index: int, progress: Progress) -> Rows:
        return {name: values[index] for name, values in self._rows.items()}

    def warnings(self) -> list[str]:
        return self._warnings


class Live(Track):
    """A run that is made for the check. Starting it is collective.

    Attributes
    ----------
    name
        Its self-energy if it has one, and otherwise its method.
    """

    def __init__(self, runner: Runner, plan: Plan) -> None:
        self.name = plan.job.solver.self_energy or plan.job.solver.method
        self.plan, self._comm = plan, runner.comm
        self.length, self.memory = plan.setup.grid.rows, plan.cost.memory + plan.result_bytes
        self._recorder = Recorder(plan.solver, plan.setup, runner.comm.rank == 0)
        self._solver = runner.solver(plan)
        self._solver.start()

    @property
    def rough(self) -> bool:
        """Whether its method has no correlations, or is known to serve this job poorly."""
        plan = self.plan
        return not plan.job.solver.declaration.correlated or bool(plan.solver.doubts(plan.setup))

    @property
    def stationarity(self) -> float:
        """How much its switched state still moved just before t = 0."""
        return self._recorder.monitor.extremes.stationarity or 0.0

    def row(self, index: int, progress: Progress) -> Rows:
        solver, grid = self._solver, self.plan.setup.grid
        if solver.node < 0:
            stride = settling_stride(solver.problem, grid)
            for node in range((solver.node // stride + 1) * stride, 0, stride):
                self._record(node)
                progress.switching(self.name, grid.time(node))
        self._record(index * grid.stride)
        rows = self._recorder.rows
        return {name: values[index] for name, values in rows.items() if len(values)}

    def warnings(self) -> list[str]:
        return [*self.plan.warnings(), *self._recorder.monitor.warnings().values()]

    def _record(self, node: int) -> None:
        self._solver.reach(node)
        self._recorder.add(node, self._solver.measure())
        self._recorder.flush()
        if failure := self._comm.bcast(self._recorder.failure):
            raise failure

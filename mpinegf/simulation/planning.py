"""From a job to its time grid and its needs, without MPI and without allocating anything large."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from math import ceil, inf

from mpinegf.errors import InputError
from mpinegf.job import Job
from mpinegf.model import baths
from mpinegf.model.drives.base import FAILING_PHASE, Drive, Miss
from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem
from mpinegf.parallel.resources import ulimit_advice
from mpinegf.simulation.progress import describe
from mpinegf.simulation.recorder import row_bytes
from mpinegf.solvers.base import Setup, Solver
from mpinegf.solvers.cost import Cost
from mpinegf.units import format_bytes

MAX_STEPS = 10**9
#: The resident bytes of Python with NumPy, Numba, HDF5 and MPI at work.
INTERPRETER_BYTES = 220 * 2**20
#: With this environment variable, no rank is left idle.
ALL_RANKS = "MPINEGF_ALL_RANKS"
_MAX_RANKS = 2**20
_LARGE_OUTPUT = ("density_matrix", "correlations")


@dataclass(frozen=True)
class Plan:
    """How a job is to be run on a number of ranks.

    Attributes
    ----------
    available
        The bytes that each rank has, for everything.
    result_bytes
        The size of the rows of results, which rank 0 holds.
    gathered_bytes
        The size of the two-time functions, if every rank gets them whole for lack of a file.
    idle
        How many further ranks there are, which take no part.
    """

    job: Job
    solver: type[Solver]
    setup: Setup
    ranks: int
    cost: Cost
    available: float
    result_bytes: int
    default_step: float
    gathered_bytes: int = 0
    idle: int = 0

    @classmethod
    def of(
        cls,
        job: Job,
        ranks: int,
        available: float = inf,
        stride: int | None = None,
        stored: Mapping[str, tuple[int, ...]] | None = None,
        in_memory: bool = False,
    ) -> "Plan":
        """Check a job and plan it.

        A resumed run gives the `stride` that it began with, and the shapes of its `stored` state.
        A run `in_memory` has no results file.
        """
        problem, solver = job.problem(), job.solver.load(probing=bool(job.probe))
        job.check_python_drives(problem)
        solver.check(problem)
        default_step = solver.default_step(problem)
        grid = _grid(job, problem, job.solver.dt or default_step, stride)
        options, output = job.solver.options, job.output
        setup = Setup(problem, grid, inf, output.two_time, output.density_matrix, options)
        setup = replace(setup, correlations=output.correlations)
        solver.check_step(setup)
        results = grid.rows * row_bytes(solver, setup)
        gathered = 64 * (grid.rows * problem.lattice.sites) ** 2 * (setup.two_time and in_memory)
        memory = max(available - INTERPRETER_BYTES - results, 0)
        setup = replace(setup, memory=memory, stored=stored or {})
        cost = solver.cost(setup, ranks)
        return cls(job, solver, setup, ranks, cost, available, results, default_step, gathered)

    def on(self, ranks: int) -> "Plan":
        """Return the plan for another number of ranks, each with the same memory."""
        return replace(self, ranks=ranks, cost=self.solver.cost(self.setup, ranks))

    def leaving_idle(self, idle: int) -> "Plan":
        """Return the plan in which so many of the ranks take no part."""
        return replace(self.on(self.ranks - idle), idle=idle) if idle else self

    def in_mixed_precision(self) -> "Plan | None":
        """Return the plan with solver.precision = "mixed", if that would save anything."""
        options = {**self.setup.options, "precision": "mixed"}
        mixed = replace(self, setup=replace(self.setup, options=options)).on(self.ranks)
        return mixed if mixed.cost.work.flops < self.cost.work.flops else None

    @property
    def memory(self) -> int:
        """The peak bytes of the busiest rank."""
        # The shares of the two-time functions are copied once more on their way.
        gathering = self.gathered_bytes + self.gathered_bytes // self.ranks
        return self.cost.memory + INTERPRETER_BYTES + self.result_bytes + gathering

    @property
    def step_is_long(self) -> bool:
        """Whether the time step is so far beyond the default that accuracy suffers."""
        exact = self.job.solver.declaration.exact and self.solver.order == inf
        return not exact and self.setup.grid.dt > 1.5 * self.default_step

    @property
    def checkpoint_bytes(self) -> int:
        """The size of the last checkpoint."""
        return self.cost.checkpoint + self.result_bytes

    def headline(self) -> str:
        """Describe the run in a line."""
        grid = self.setup.grid
        return (
            f"{describe(self.job, self.setup.problem.lattice.sites)}, to t = "
            f"{grid.time(grid.last):g} in steps of dt = {grid.dt:.6g}"
        )

    def notes(self) -> list[str]:
        """Return what the user should know of the choices made."""
        grid, asked = self.setup.grid, self.job.solver
        notes = [*self.job.lattice.notes, *self.job.interaction.doubts("notes")]
        notes += filter(None, [self.cost.summary])
        if self.idle:
            notes.append(
                f"The job is too small to gain from {self.ranks + self.idle} ranks, so it runs on "
                f"{self.ranks}; set {ALL_RANKS}=1 to use them all."
            )
        if asked.dt and grid.dt < asked.dt * (1 - 1e-8):
            notes.append(
                f"solver.dt = {asked.dt:g} does not divide output.every = {grid.every:g}, "
                f"and is shortened to {grid.dt:.6g}"
            )
        return notes + _step_causes(self.setup.problem)

    def warnings(self) -> list[str]:
        """Return the doubts that are known before the first step."""
        method, dt = self.job.solver.declaration, self.setup.grid.dt
        problem = self.setup.problem
        doubts = self.job.input_doubts() + problem.doubts()
        if self.step_is_long:
            doubts.append(
                f"the time step {dt:.3g} is much longer than the default of "
                f"{self.default_step:.3g}; remove solver.dt, or check the results against a "
                "shorter step"
            )
        if not method.exact:
            doubts += problem.initial.preparation_doubts(problem)
        return doubts + self.solver.doubts(self.setup) + self.passing_doubts()

    def passing_doubts(self) -> list[str]:
        """Return those of the `warnings` that depend on the end, and are found anew with it."""
        grid, t_end = self.setup.grid, self.job.solver.t_end
        drives = self.setup.problem.named_drives
        doubts = [doubt for name in drives for doubt in drives[name].doubts(name)]
        doubts += [jump.message for jump in self._hidden_jumps(0)]
        if (end := grid.time(grid.last)) < t_end * (1 - 1e-9):
            doubts.append(
                f"solver.t_end = {t_end:g} is no multiple of output.every = {grid.every:g}, so "
                f"the run ends at t = {end:g}"
            )
        return doubts

    def misses(self, nodes: range) -> list[Miss]:
        """Tell where some steps do not resolve a drive, earliest first."""
        problem, grid = self.setup.problem, self.setup.grid
        # A method whose default step spans more of a period looks at the drive within a step.
        parts = max(1, ceil(2 * self.default_step * problem.scales.drive_frequency))
        found = (miss for drive in self._stepped for miss in drive.misses(grid, nodes, parts))
        return sorted(found, key=lambda miss: miss.node)

    def check(self, node: int, ranks_per_node: int | None) -> None:
        """Refuse a plan that cannot be carried out from a node on."""
        grid = self.setup.grid
        if node > grid.last:
            raise InputError(
                f"the run has reached t = {grid.time(node):g} and cannot end at "
                f"solver.t_end = {self.job.solver.t_end:g}",
                remedy="give a later end",
            )
        for jump in self._hidden_jumps(node):
            if jump.phase > FAILING_PHASE:
                raise InputError(jump.message)
        if self.memory > self.available:
            raise InputError(self._need(), remedy=self._remedies(ranks_per_node))

    @property
    def _stepped(self) -> tuple[Drive, ...]:
        """The drives that it is left to the grid to resolve."""
        return () if self.job.solver.declaration.exact else self.setup.problem.drives

    def _hidden_jumps(self, node: int) -> list[Miss]:
        grid = self.setup.grid
        return [jump for drive in self._stepped for jump in drive.hidden_jumps(grid, node)]

    def _need(self) -> str:
        return (
            f"the job needs {format_bytes(self.memory)} of memory per rank on {self.ranks} "
            f"rank{'s' if self.ranks > 1 else ''}, but each has {format_bytes(self.available)}"
        )

    def shortage(self, ranks_per_node: int | None) -> str | None:
        """Say why the job does not fit in memory and what would, or None if it fits."""
        if self.memory <= self.available:
            return None
        return f"{self._need()}; {self._remedies(ranks_per_node)}"

    def _remedies(self, ranks_per_node: int | None) -> str:
        sentences = []
        if enough := self._enough_ranks():
            sentences.append(f"{enough} ranks with that much each would do")
            if ranks_per_node:
                sentences.append(
                    "Ranks share the memory of their node, so that means "
                    f"{ceil(enough / ranks_per_node)} nodes like this one, at {ranks_per_node} each"
                )
        else:
            sentences.append("no number of ranks with that much each would do")
        if ranks_per_node:
            sentences.append(ulimit_advice(ranks_per_node))
        if self.result_bytes > self.available / 4:
            large = [key for key in _LARGE_OUTPUT if getattr(self.job.output, key)]
            sentences.append(
                f"The results alone take {format_bytes(self.result_bytes)} on rank 0: raise "
                "output.every" + "".join(f", or drop output.{key}" for key in large)
            )
        if (mixed := self.in_mixed_precision()) and mixed.memory <= self.available:
            sentences.append('It would fit as it is with solver.precision = "mixed"')
        if self.gathered_bytes:
            sentences.append(
                "Without an output path every rank gets the whole two-time functions, which take "
                f"{format_bytes(self.gathered_bytes)}: give one, or raise output.every"
            )
        advice = self.cost.advice[:1].upper() + self.cost.advice[1:].rstrip(".")
        return ". ".join(filter(None, [*sentences, *_step_causes(self.setup.problem), advice]))

    def _enough_ranks(self) -> int | None:
        """Find a small number of ranks on which the job fits."""
        few, many = self.ranks, 2 * self.ranks
        while self.on(many).memory > self.available:
            if many >= _MAX_RANKS:
                return None
            few, many = many, 2 * many
        while many - few > 1:
            middle = (few + many) // 2
            few, many = (
                (few, middle) if self.on(middle).memory <= self.available else (middle, many)
            )
        return many


def _step_causes(problem: Problem) -> list[str]:
    of_drives = [note for drive in problem.drives for note in drive.notes(problem.scales)]
    return of_drives + baths.notes(problem)


def _grid(job: Job, problem: Problem, step: float, stride: int | None) -> TimeGrid:
    t_end, every = job.solver.t_end, job.output.every
    step = every / stride if stride else min(step, every)
    span = max(t_end, every) - problem.starts[0]
    if not span <= MAX_STEPS * step:
        raise InputError(
            f"a time of {span:g} in steps of {step:.3g} takes more than the limit of "
            f"{MAX_STEPS:.0e} steps; shorten solver.t_end or initial.switch_time, or allow a "
            "longer step (solver.dt, output.every, or smaller energies and frequencies)"
            + "".join(f". {cause}" for cause in _step_causes(problem))
        )
    return TimeGrid.covering(t_end, every, step)

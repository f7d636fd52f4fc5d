"""From a request to a running loop: read, admit, plan, compile and run, on all ranks alike."""

import gc
import os
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, ClassVar

from mpinegf.errors import InputError
from mpinegf.job import Job, JobSource, job_from_toml, read_job
from mpinegf.job.overrides import override_list
from mpinegf.numerics.jit import announce_compiling
from mpinegf.parallel import launch
from mpinegf.parallel.agreement import abort_on_error, on_root, together
from mpinegf.parallel.crew import Crew
from mpinegf.parallel.resources import Resources, blas_threads
from mpinegf.simulation import admission
from mpinegf.simulation.archive import Archive
from mpinegf.simulation.fingerprints import check_fingerprints
from mpinegf.simulation.forecast import fastest_ranks
from mpinegf.simulation.loop import Loop
from mpinegf.simulation.planning import Plan
from mpinegf.simulation.progress import log_of
from mpinegf.simulation.rehearsal import rehearse
from mpinegf.simulation.stopping import Limits
from mpinegf.solvers.base import Solver
from mpinegf.storage.files import RunFiles

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

FilePath = str | os.PathLike[str]
#: Solvers refer to themselves, so only a search for garbage frees them. So many bytes are worth it.
_WORTH_COLLECTING = 2**27


@contextmanager
def open_runner(comm: "Intracomm | None", limits: Limits, bar: bool) -> Iterator["Runner"]:
    """Yield a runner with a communicator of its own, and give back all that it takes."""
    given = launch.world() if comm is None else comm
    if not given:
        raise InputError("comm is the null communicator; call this only on the ranks of the run")
    with ExitStack() as stack:
        own = given.Dup()
        stack.callback(own.Free)
        with abort_on_error(own):
            yield Runner(own, limits, bar, stack)


class Runner:
    """Runs or resumes one job. Its methods are collective, and refuse on all ranks or on none."""

    #: The bytes of the solvers that this process has made since it last collected garbage.
    _uncollected: ClassVar[int] = 0

    def __init__(self, comm: "Intracomm", limits: Limits, bar: bool, stack: ExitStack) -> None:
        if Runner._uncollected > _WORTH_COLLECTING:
            Runner._uncollected = 0
            gc.collect()
        self.comm, self.log = comm, log_of(comm.rank)
        self._limits, self._bar, self._stack = limits, bar, stack
        self._resources = Resources.of(comm)
        self._threads = stack.enter_context(blas_threads(self._resources.cores))
        stack.enter_context(announce_compiling(self.log))

    def run(
        self,
        source: JobSource,
        output: FilePath | None,
        overrides: Sequence[str],
        overwrite: bool,
        resume: bool,
    ) -> Archive:
        """Run a job; see `mpinegf.run`."""
        self._check_same((isinstance(source, str | os.PathLike), output and str(output)), "output")
        job = self.read(source, overrides)
        if output is None:
            if resume:
                raise InputError("resume needs the output path of the run to continue")
            return self._simulate(job, None, None)
        files = on_root(self.comm, lambda: RunFiles.named(output))
        self._lock(files)
        open_defaults = self.comm.bcast(job.open_defaults())
        job_file = Path(source) if isinstance(source, str | os.PathLike) else None
        on_root(self.comm, lambda: admission.check_output(files, job_file))
        saved = on_root(
            self.comm, lambda: admission.admit(files, job, open_defaults, overwrite, resume)
        )
        if saved:
            job = job.continuing(job_from_toml(saved["job"]), open_defaults)
        return self._simulate(job, files, saved, overwrite)

    def resume(self, path: FilePath, t_end: float | None) -> Archive:
        """Continue a run from its files alone; see `mpinegf.resume`."""
        self._check_same((str(path), repr(t_end)), "path and t_end")
        files = on_root(self.comm, lambda: admission.locate(path))
        self._lock(files)
        text, saved = on_root(self.comm, lambda: admission.recall(files))
        job = job_from_toml(text)
        return self._simulate(job if t_end is None else job.with_end(t_end), files, saved)

    def plan(
        self,
        job: Job,
        saved: admission.Saved | None = None,
        taken: float = 0,
        in_memory: bool = False,
    ) -> Plan:
        """Plan a job for these ranks, of whose memory so many bytes are `taken`, or refuse it."""
        stride, node, stored = (
            (saved["stride"], saved["node"], saved["shapes"]) if saved else (None, 0, None)
        )
        available = self._resources.memory - taken
        with together(self.comm):
            plan = Plan.of(job, self.comm.size, available, stride, stored, in_memory)
        # The default step rests on eigenvalues, which processors round differently.
        stride = self.comm.bcast(plan.setup.grid.stride)
        with together(self.comm):
            if stride != plan.setup.grid.stride:
                plan = Plan.of(job, self.comm.size, available, stride, stored, in_memory)
            plan.check(node, self._resources.ranks_per_node)
        return plan

    def solver(self, plan: Plan, comm: "Intracomm | None" = None) -> Solver:
        """Return the solver of a plan, with its kernels ready, on all ranks or on some."""
        comm = comm or self.comm
        # Ranks that compile at once lose cache entries, so the others wait and then load.
        for first in (True, False):
            with together(comm):
                if first == (comm.rank == 0):
                    plan.solver.compile(plan.setup)
        Runner._uncollected += plan.cost.memory
        return plan.solver(plan.setup, comm)

    def read(self, source: JobSource, overrides: Sequence[str]) -> Job:
        """Return a job, which must be the same on all ranks."""
        overrides = self.listed(overrides)
        if isinstance(source, str | os.PathLike):
            self._check_same((str(source), overrides), "job")
            return on_root(self.comm, lambda: read_job(source, overrides))
        with together(self.comm):
            job = read_job(source, overrides)
        self._check_same(job.to_toml(), "job")
        return job

    def listed(self, overrides: Sequence[str]) -> list[str]:
        """Return the overrides of a caller as a list, whatever collection they came in."""
        with together(self.comm):
            return override_list(overrides)

    def _check_same(self, value: object, name: str) -> None:
        with together(self.comm):
            if self.comm.bcast(value) != value:
                raise InputError(
                    f"all ranks of a run must be given the same {name}; to run different jobs "
                    "side by side, give each its own communicator"
                )

    def _lock(self, files: RunFiles) -> None:
        self._limits.signals.listen()
        if not on_root(self.comm, lambda: self._stack.enter_context(files.locked())):
            self.log.warning(
                f"the file system has no locks, so nothing keeps a second job from {files.results}"
            )

    def _simulate(
        self,
        job: Job,
        files: RunFiles | None,
        saved: admission.Saved | None,
        overwrite: bool = False,
    ) -> Archive:
        plan, doubts = self.plan(job, saved, in_memory=files is None), []
        if files and saved:
            with together(self.comm):
                doubts = check_fingerprints(plan.setup.problem, saved, files.checkpoint)
                admission.check_step(plan, saved)
        kept = admission.Kept()
        if files and not overwrite:
            kept = on_root(self.comm, lambda: admission.results_to_keep(files, plan))
        plan = plan.leaving_idle(plan.ranks - on_root(self.comm, lambda: fastest_ranks(plan)))
        self._announce(plan)
        crew = Crew(self.comm, plan.ranks, lambda: self._limits.signals.received)
        self._stack.callback(crew.comm.Free)
        comm, archives = crew.comm, []

        def work() -> None:
            if files:
                rehearse(files.checkpoint, plan, saved is not None, comm)
            archives.append(archive := Archive(plan, self.solver(plan, comm), files, self._threads))
            archive.remarks += doubts
            Loop(archive, replace(self._limits, relay=crew.signal), self._bar, kept).run(saved)

        crew.do(work)
        if not archives:  # An idle rank has one that is empty, to receive the results.
            archives.append(Archive(plan, plan.solver(plan.setup, self.comm), files, self._threads))
        archives[0].status = self.comm.bcast(archives[0].status)
        return archives[0]

    def _announce(self, plan: Plan) -> None:
        self.log.info(plan.headline())
        self.log.info(f"ranks: {plan.ranks}, BLAS threads per rank: {self._threads}")
        for note in plan.notes():
            self.log.info(note)

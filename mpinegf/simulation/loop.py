"""The loop: step in a short burst, let the ranks agree, write what is due, and repeat."""

import signal
from contextlib import suppress
from math import inf
from time import monotonic
from typing import Any, NamedTuple

import numpy as np

from mpinegf.errors import InputError, MpinegfError, NumericalError
from mpinegf.model.drives.base import FAILING_PHASE
from mpinegf.model.preparation import settling_stride
from mpinegf.parallel.agreement import on_root, together
from mpinegf.paths import shell_word
from mpinegf.simulation.admission import Kept
from mpinegf.simulation.archive import Archive
from mpinegf.simulation.progress import Progress, conservation, log_of
from mpinegf.simulation.stopping import Limits, Schedule
from mpinegf.storage import results
from mpinegf.units import format_bytes, format_seconds

#: Operations and bytes per second that no rank exceeds by much.
_PEAK_FLOPS, _PEAK_STREAMING = 2e11, 5e10


class Verdict(NamedTuple):
    """What the ranks do next. Any may have had a `signal`; rank 0 decides the rest."""

    signal: int = 0
    failed: int = 0
    out_of_time: int = 0
    checkpoint: int = 0
    results: int = 0
    steps: int = 0


class Loop:
    """Takes a solver to the end of its grid, or to an early stop. Its methods are collective.

    Results that are `kept` from before stay as they are until the run has caught up with them.
    """

    def __init__(
        self, archive: Archive, limits: Limits, bar: bool, kept: Kept | None = None
    ) -> None:
        self._kept_rows = kept.rows if kept else 0
        if kept and kept.run_id:
            archive.run_id = kept.run_id
        self.archive, self.limits, self.bar = archive, limits, bar
        self.solver, self.recorder, self.comm = archive.solver, archive.recorder, archive.comm
        self.grid, self.log = self.solver.grid, log_of(self.comm.rank)
        plan, problem = archive.plan, self.solver.problem
        work = plan.cost.work
        fastest = max(work.flops / _PEAK_FLOPS, work.streamed_bytes / _PEAK_STREAMING)
        fastest_step = fastest / max(self.grid.last - self.grid.position(problem.starts[0]), 1)
        every = plan.job.checkpoint.every if archive.files else inf
        self.schedule = Schedule(limits, every, plan.checkpoint_bytes, fastest_step, monotonic())
        self._sampling = settling_stride(problem, self.grid)
        self._warned: dict[str, str] = {}

    def run(self, saved: dict[str, Any] | None) -> None:
        """Propagate from the start, or from the checkpoint that has the metadata `saved`."""
        archive = self.archive
        if saved:
            archive.restore(saved)
            self.log.info(f"resuming at t = {self._time():g}")
        else:
            self._start()
        if not saved or self.solver.node < self.grid.last:
            self._save_results()
        try:
            # Overflow is found in the values themselves, and is reported once.
            with np.errstate(all="ignore"):
                verdict = self._propagate()
        except (InputError, NumericalError) as error:
            raise self._fail(error) from error.__cause__
        archive.status = results.FINISHED if self.solver.node >= self.grid.last else results.STOPPED
        if saved and (saved["node"], saved["job"]) == (self.solver.node, archive.job_text):
            self._save_results()
        else:
            self._save_both()
        self._summarise(verdict)

    def _start(self) -> None:
        """Prepare the state. Until the solver has accepted the job, no file is touched."""
        began = monotonic()
        try:
            with np.errstate(all="ignore"):
                self.solver.start()
                if self.solver.node >= 0:
                    self.recorder.add(0, self.solver.measure())
        except NumericalError as error:
            self.archive.drop_checkpoint()
            raise self._fail(error) from None
        seconds = monotonic() - began
        self.archive.drop_checkpoint()
        self.archive.stepping_seconds += seconds
        if len(self.solver.problem.starts) > 1:
            self.schedule.note_steps(1, seconds)  # A solver starts afresh after every jump.

    def _propagate(self) -> Verdict:
        """Step until the end or a stop. At least one step is taken, so that every job gains."""
        solver, verdict, bar = self.solver, Verdict(steps=1), self.bar and self.comm.rank == 0
        self._warn(again=False)
        with Progress(solver, self.archive.plan.cost.growth, self.log, bar) as progress:
            while True:
                steps, unsound = self._watch(min(verdict.steps, self.grid.last - solver.node))
                self._advance(steps)
                if unsound:
                    self._check_state()
                    raise unsound
                verdict = self._agree()
                halts = verdict.signal or verdict.out_of_time or solver.node >= self.grid.last
                if verdict.failed or verdict.checkpoint or halts:
                    self._check_state()
                if halts:
                    return verdict
                if verdict.checkpoint or verdict.results:
                    self._warn(again=False)
                if verdict.checkpoint:
                    self._save_both()
                elif verdict.results:
                    self._save_results()
                progress.update(solver.node, self.recorder.monitor.extremes)

    def _watch(self, steps: int) -> tuple[int, NumericalError | None]:
        """Return how many of the next steps resolve the drives, and why no more do."""
        node, remarks = self.solver.node, self.archive.remarks

        def look() -> tuple[int, NumericalError | None]:
            for miss in self.archive.plan.misses(range(node, node + steps)):
                if miss.phase > FAILING_PHASE:
                    return miss.node - node, NumericalError(miss.message)
                if not any(text.startswith(miss.topic) for text in remarks):
                    remarks.append(miss.message)
            return steps, None

        return on_root(self.comm, look) if self.solver.problem.drives else (steps, None)

    def _advance(self, steps: int) -> None:
        """Take steps, with nothing between them but the measurements that are due."""
        solver, stride, began = self.solver, self.grid.stride, monotonic()
        stop = solver.node + steps
        try:
            while solver.node < stop:
                interval = stride if solver.node >= 0 else self._sampling
                due = (solver.node // interval + 1) * interval
                solver.reach(min(due, stop))
                if solver.node == due:
                    self.recorder.add(due, solver.measure())
        except MpinegfError:
            self.recorder.flush()
            raise
        self.recorder.flush()
        seconds = monotonic() - began
        self.archive.stepping_seconds += seconds
        self.schedule.note_steps(steps, seconds)

    def _agree(self) -> Verdict:
        schedule, now = self.schedule, monotonic()
        mine = Verdict(self.limits.signals.received or self.limits.relay())
        if self.comm.rank == 0:
            mine = mine._replace(
                failed=self.recorder.failure is not None,
                out_of_time=schedule.out_of_time(now),
                checkpoint=schedule.checkpoint_due(now),
                results=schedule.results_due(now),
                steps=schedule.steps(),
            )
        return Verdict(*self.comm.allreduce(np.array(mine), op=np.maximum).tolist())

    def _check_state(self) -> None:
        """Raise the recorder's failure, so that a broken state never replaces a checkpoint."""
        node = self.solver.node
        snapshot = self.solver.measure() if node < 0 or node % self.grid.stride else None
        with together(self.comm):
            if snapshot:
                self.recorder.inspect(node, snapshot)
            if self.recorder.failure:
                raise self.recorder.failure

    def _fail(self, error: MpinegfError) -> MpinegfError:
        """Keep the sound rows, and return the error to raise."""
        message = str(error)
        if isinstance(error, NumericalError):
            message = self.comm.bcast(self.recorder.monitor.diagnosis(error))
        message = " ".join(message.split())
        self.archive.status = results.FAILED
        self.archive.remarks.append(f"the run failed: {message}")
        if self.archive.files:
            try:
                self._save_results()
                message += f". The results so far are in {self.archive.files.results}"
            except MpinegfError as second:
                message += f". Moreover, {second}"
        return type(error)(message)

    def _save_both(self) -> None:
        try:
            self._save_checkpoint()
        except MpinegfError:
            with suppress(MpinegfError):  # The results may fit where the checkpoint does not.
                self._save_results()
            raise
        self._save_results()

    def _save_checkpoint(self) -> None:
        if self.archive.files:
            began = monotonic()
            size = self.archive.save_checkpoint()
            now = monotonic()
            self.schedule.note_checkpoint(size, now - began, now)
            self.log.info(
                f"checkpoint at t = {self._time():g}: {format_bytes(size)} in "
                f"{format_seconds(now - began)}"
            )

    def _save_results(self) -> None:
        if self.archive.files:
            began = monotonic()
            if not self._is_behind():
                self.archive.save_results()
            self.schedule.note_results(monotonic() - began, monotonic())

    def _is_behind(self) -> bool:
        return bool(self._kept_rows) and self.comm.bcast(self.recorder.count) < self._kept_rows

    def _warn(self, again: bool) -> None:
        """Log each kind of warning when it is new or, if `again`, when its figures have changed."""
        current = {text: text for text in self.archive.remarks} | self.recorder.monitor.warnings()
        for topic, text in current.items():
            if topic not in self._warned or (again and self._warned[topic] != text):
                self._warned[topic] = text
                self.log.warning(text)

    def _summarise(self, verdict: Verdict) -> None:
        archive, seen = self.archive, self.recorder.monitor.extremes
        if archive.status == results.FINISHED:
            outcome = "finished"
        elif verdict.signal:
            outcome = f"stopped by {signal.Signals(verdict.signal).name}"
        else:
            outcome = "stopped ahead of the wall-time limit"
        self.log.info(
            f"{outcome} at t = {self._time():g}, after "
            f"{format_seconds(archive.stepping_seconds)} of stepping"
        )
        if self.recorder.count:
            self.log.info(conservation(seen, archive.plan.job, self.recorder.count))
            if seen.stationarity is not None:
                self.log.info(f"the switched state is stationary to {seen.stationarity:.1e}")
        self._warn(again=True)
        if archive.files and self._is_behind():
            self.log.info(f"{archive.files.results} keeps its earlier results, which reach further")
        elif archive.files:
            self.log.info(f"results are in {archive.files.results}")
        if archive.plan.job.solver.self_energy and self.solver.problem.scales.interaction:
            run = shell_word(archive.files.results) if archive.files else "RESULTS"
            self.log.info(
                f"the theory holds only for a limited time; to find it: mpinegf crosscheck {run}"
            )

    def _time(self) -> float:
        return self.grid.time(self.solver.node)

"""What a run tells the user: a bar on a terminal, and plain lines in a log."""

import logging
import time
from typing import Any

import numpy as np

from mpinegf.job import Job
from mpinegf.simulation.health import Extremes
from mpinegf.solvers.base import Solver
from mpinegf.units import format_seconds

LOG = logging.getLogger("mpinegf")

_SILENT = logging.Logger("mpinegf.silent")
_SILENT.disabled = True


def _as_text(record: logging.LogRecord) -> bool:
    """Replace the bytes of a file's name that are no text, which no handler could write."""
    record.msg = str(record.msg).encode(errors="surrogateescape").decode(errors="replace")
    return True


LOG.addFilter(_as_text)


def log_of(rank: int) -> logging.Logger:
    """Return the log for rank 0, and one that says nothing for the others."""
    return _SILENT if rank else LOG


class Progress:
    """Reports the time reached, the energy drift and the time remaining, inside a `with` block."""

    def __init__(self, solver: Solver, growth: int, log: logging.Logger, bar: bool) -> None:
        self._grid, self._first, self._log = solver.grid, solver.node, log
        origin = min(solver.grid.position(solver.problem.starts[0]), solver.node)
        # The work from the first node of this start to another, in some unit.
        self._work = lambda node: (node - origin) ** growth - (self._first - origin) ** growth
        self._began = time.monotonic()
        self._next_line = 1.0
        self._bar: Any = make_bar(20) if bar else None

    def __enter__(self) -> "Progress":
        if self._bar:
            self._task = self._bar.add_task("", total=self._work(self._grid.last))
            self._bar.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def update(self, node: int, extremes: Extremes) -> None:
        """Show the state of the run. Lines grow rarer as it ages, down to one in five minutes."""
        elapsed, done = time.monotonic() - self._began, self._work(node)
        if not done or not (self._bar or elapsed >= self._next_line):
            return
        remaining = elapsed / done * (self._work(self._grid.last) - done)
        drift = f"energy drift {extremes.energy_drift:.1e}, " if extremes.energy_drift else ""
        text = (
            f"t = {self._grid.time(node):.6g} of {self._grid.time(self._grid.last):g}, "
            f"{drift}{format_seconds(remaining)} remaining"
        )
        if self._bar:
            self._bar.update(self._task, completed=done, description=text, refresh=True)
        else:
            self._log.info(text)
            self._next_line = elapsed + min(max(elapsed / 2, 5), 300)


def describe(job: Job, sites: int) -> str:
    """Name the method and the cluster."""
    method, self_energy = job.solver.method, job.solver.self_energy
    theory = f"{method} ({self_energy})" if self_energy else method
    least, greatest = np.min(job.interaction.U), np.max(job.interaction.U)
    strength = f"{least:g}" if least == greatest else f"{least:g} to {greatest:g}"
    return f"{theory} on {sites} site{'s' if sites > 1 else ''} at U = {strength}"


def conservation(extremes: Extremes, job: Job, rows: int) -> str:
    """Sum up how well the first rows of a run kept what they should."""
    driven = bool(job.drive or job.bath or job.solver.damping)
    if extremes.energy_drift:
        energy = f"energy drift {extremes.energy_drift:.1e}"
        energy += " against the work done" if driven else ""
    else:
        energy = "energy not checked" if driven or rows < 2 else "energy constant"
    summary = f"{energy}, particle-number drift {extremes.particle_drift:.1e}"
    summary += " against the currents" if job.bath else ""
    lowest, highest = (round(each, 6) + 0.0 for each in (extremes.lowest, extremes.highest))
    if lowest <= highest:
        summary += f", natural occupations from {lowest:g} to {highest:g}"
    return summary


def make_bar(width: int) -> Any:
    """Return a progress bar with a text beside it, which leaves nothing behind."""
    from rich import progress

    columns = progress.BarColumn(width), progress.TextColumn("{task.description}", markup=False)
    return progress.Progress(*columns, auto_refresh=False, transient=True)

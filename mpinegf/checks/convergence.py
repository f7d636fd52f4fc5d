"""The error of the time step, from running a job again with a shorter one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from mpinegf.analysis.comparison import Comparison, check_threshold, compare
from mpinegf.analysis.runs import Run, doubts, loaded
from mpinegf.checks.sources import checked_end, is_run
from mpinegf.job import JobSource
from mpinegf.parallel.agreement import on_root
from mpinegf.simulation.api import run
from mpinegf.simulation.runner import open_runner
from mpinegf.simulation.stopping import Limits, Signals
from mpinegf.storage.results import Result

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The large outputs play no part in the check.
_LEAN = ("output.density_matrix=false", "output.two_time=false", "output.correlations=false")


@dataclass(frozen=True, eq=False)
class Convergence(Comparison):
    """A `Comparison` of the occupations at a step `dt` and at half of it.

    `difference` is the error of the longer step. A method of order p keeps 1 / 2^p of that error
    at half the step, so the plain difference is divided by 1 - 1 / 2^p.

    Attributes
    ----------
    dt
        The step that was checked.
    energy_difference
        The largest error of the total or the correlation energy.
    """

    dt: float
    energy_difference: float


def converge(
    job: JobSource | Run,
    threshold: float = 1e-6,
    *,
    comm: "Intracomm | None" = None,
    overrides: Sequence[str] = (),
    progress: bool = False,
) -> Convergence:
    """Run a job at its step and at half of it, and return the error over time on every rank.

    Parameters
    ----------
    job
        A job as for `run`, or its result or results file, which saves the run at the longer step.
    threshold
        The error of the occupations that is acceptable.
    comm, overrides, progress
        As for `run`. Nothing is written, so neither run can be resumed.

    Returns
    -------
    Convergence
        The error of the occupations at each output time.

    Examples
    --------
    >>> error = mpinegf.converge("jobs/paper/release4.toml", overrides=["solver.t_end=5"])
    >>> error.largest < 1e-6
    True
    """
    check_threshold(threshold)
    source: Any = job
    with open_runner(comm, Limits(Signals()), False) as runner:
        overrides = runner.listed(overrides)
        if is_run(runner.comm, source, overrides) and not isinstance(source, Result):
            # One rank reads, so that all see the same rows of a run that is still going on.
            source = on_root(runner.comm, lambda: loaded(source))
    if isinstance(source, Result):
        coarse = loaded(source)
    else:
        coarse = run(source, comm=comm, overrides=[*overrides, *_LEAN], progress=progress)
    halved = [f"solver.dt={coarse.dt / 2!r}", f"solver.t_end={checked_end(coarse.time[-1])!r}"]
    probe = coarse.job.probe if coarse.finished else None
    halved += [] if probe else ["probe="]
    fine = run(coarse.job, comm=comm, overrides=[*halved, *_LEAN], progress=progress)

    occupations = compare(coarse, fine, threshold)
    energies = (
        compare(coarse, fine, quantity=f"{name}_energy") for name in ("total", "correlation")
    )
    warnings = doubts(coarse)
    if not (coarse.finished and fine.finished):
        warnings.append(f"a run ended early, so the check reaches only t = {fine.time[-1]:g}")
    share = 1 - 0.5 ** coarse.job.solver.load().order
    if probe and fine.finished:
        error = compare(coarse, fine, quantity="probe").largest / share
        if error > threshold * probe.width:
            warnings.append(
                f"the spectra of the probe have an error of {error:.1e}; lower solver.dt"
            )
    return Convergence(
        occupations.time,
        occupations.difference / share,
        threshold,
        tuple(warnings),
        coarse.dt,
        max(each.largest for each in energies) / share,
    )

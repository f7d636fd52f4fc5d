"""For how long the theory behind a run can be trusted, from running others beside it."""

from collections.abc import Sequence
from math import inf
from typing import TYPE_CHECKING, Any, cast

import numpy as np

from mpinegf.analysis.runs import Run, loaded
from mpinegf.checks.partners import (
    approximate_partners,
    check_reproducible,
    exact_partner,
    spin_partner,
)
from mpinegf.checks.progress import Progress
from mpinegf.checks.race import Race
from mpinegf.checks.sources import checked_end, is_run
from mpinegf.checks.tracks import Live, Replay, Track
from mpinegf.checks.verdicts import CrossCheck
from mpinegf.errors import InputError
from mpinegf.job import Job, JobSource
from mpinegf.parallel.agreement import on_root, together
from mpinegf.simulation.runner import open_runner
from mpinegf.simulation.stopping import Limits, Signals
from mpinegf.storage.results import Result

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def crosscheck(
    result: Run | JobSource,
    threshold: float = 0.05,
    *,
    exact: bool = True,
    comm: "Intracomm | None" = None,
    overrides: Sequence[str] = (),
    progress: bool = False,
) -> CrossCheck:
    """Run other methods beside a run until one parts from it, and return that time on every rank.

    The time is that of the occupations. Each further observable gets one of its own, which may
    be earlier.

    Parameters
    ----------
    result
        A result or its file, or a job as for `run`, which is then run only as far as needed.
    threshold
        The difference of an occupation at which two runs have parted. For another observable
        it is multiplied by that observable's scale.
    exact
        Whether to use the exact method where it is cheap, in place of two approximations.
    comm, overrides, progress
        As for `run`. Nothing is written.

    Returns
    -------
    CrossCheck
        The trusted times, and the reasons for them.

    Examples
    --------
    >>> check = mpinegf.crosscheck("jobs/paper/release4.toml", overrides=["solver.t_end=40"])
    >>> check.trusted_until, check.conclusive
    (24.75, True)
    """
    if not 0 < threshold < inf:
        raise InputError(f"the threshold must be a finite number above 0, not {threshold}")
    with open_runner(comm, Limits(Signals()), False) as runner, np.errstate(all="ignore"):
        comm, own, source = runner.comm, None, cast(Any, result)
        overrides = runner.listed(overrides)
        if is_run(comm, source, overrides):
            job, end, own = _replayed(comm, source)
        else:
            plan = runner.plan(job := runner.read(source, [*overrides, "probe="]))
            end = checked_end(plan.setup.grid.time(plan.setup.grid.last))
        if job.solver.declaration.exact:
            reason = "the run is exact, so there is no theory to check"
            warnings = tuple(on_root(comm, own.warnings if own else plan.warnings))
            return CrossCheck(end, reason, True, np.zeros(0), {}, threshold, warnings)
        own = own or Live(runner, plan)
        if exact and (partner := exact_partner(runner, job, end, own.memory, threshold)):
            partners, excuses = [partner], list[str]()
        else:
            partners, excuses = approximate_partners(runner, job, end, own.memory, threshold)
        taken = sum(each.memory for each in (own, *partners))
        race = Race(job, own, partners, spin_partner(runner, job, partners, taken), threshold)
        with Progress(end, threshold, comm.rank == 0, progress) as display:
            race.run(comm, display)
        return on_root(comm, lambda: race.verdict(excuses))


def _replayed(comm: "Intracomm", source: Run) -> tuple[Job, float, Track]:
    """Return the job of a run that exists, its last output time, and its rows."""
    with together(comm):
        found = loaded(source) if comm.rank == 0 else None
    # A job in memory may hold a Python function, which cannot be sent.
    job = source.job if isinstance(source, Result) else comm.bcast(found and found.job)
    with together(comm):
        check_reproducible(job)
    return job, checked_end(comm.bcast(found and found.time[-1])), Replay(comm, found)

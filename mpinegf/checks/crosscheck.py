"""For how long the theory behind a run can be trusted, from running others beside it."""

from collections.abc import Sequence
from math import inf
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from mpinegf.analysis.runs import Run, doubts, loaded
from mpinegf.checks.partners import (
    Occupations,
    Track,
    approximate_partners,
    check_reproducible,
    exact_partner,
)
from mpinegf.checks.race import CrossCheck, Race
from mpinegf.errors import InputError
from mpinegf.job import Job, JobSource
from mpinegf.parallel.agreement import on_root, together
from mpinegf.simulation.runner import Runner, open_runner
from mpinegf.simulation.stopping import Limits, Signals
from mpinegf.storage.files import starts_as_hdf5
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
) -> CrossCheck:
    """Run other methods beside a run until one parts from it, and return that time on every rank.

    Parameters
    ----------
    result
        A result or its file, or a job as for `run`, which is then run only as far as needed.
    threshold
        The difference of an occupation at which two runs have parted.
    exact
        Whether to use the exact method where it is cheap, in place of two approximations.
    comm, overrides
        As for `run`. Nothing is written.
    """
    if not 0 < threshold < inf:
        raise InputError(f"the threshold must be a finite number above 0, not {threshold}")
    with open_runner(comm, Limits(Signals()), False) as runner, np.errstate(all="ignore"):
        source: Any = result
        if isinstance(source, Result) or on_root(runner.comm, lambda: _names_results(source)):
            if overrides:
                raise InputError("a run that exists cannot be changed by --set; give its job file")
            job, end, own, warnings = _from_result(runner.comm, source)
        else:
            job, end, own, warnings = _from_job(runner, source, overrides)
        if job.solver.declaration.exact:
            reason = "the run is exact, so there is no theory to check"
            return CrossCheck(end, reason, True, np.zeros(0), {}, threshold, tuple(warnings))
        partner = exact_partner(runner, job, end, own.memory) if exact else None
        if partner:
            tracks = [partner]
        else:
            tracks, excuses = approximate_partners(runner, job, end, own.memory, threshold)
            warnings += excuses
        race = Race(own, tracks, threshold)
        race.run(runner.comm)
        return runner.comm.bcast(race.verdict(job, warnings, against_exact=bool(partner)))


class _Subject(NamedTuple):
    """The run to be checked: its job, its last output time, its occupations, and doubts."""

    job: Job
    end: float
    track: Track
    warnings: list[str]


def _from_job(runner: Runner, source: JobSource, overrides: Sequence[str]) -> _Subject:
    job = runner.read(source, overrides)
    plan = runner.plan(job)
    end = _checked_end(plan.setup.grid.time(plan.setup.grid.last))
    if job.solver.declaration.exact:
        return _Subject(job, end, Track("the run", iter(())), [])
    return _Subject(job, end, Track.started(runner, "the run", plan), plan.warnings())


def _from_result(comm: "Intracomm", source: Run) -> _Subject:
    """Rank 0 reads, so that all see the same rows of a run that is still going on."""
    with together(comm):
        found = loaded(source) if comm.rank == 0 else None
    # A job in memory may hold a Python function, which cannot be sent.
    job = source.job if isinstance(source, Result) else comm.bcast(found and found.job)
    with together(comm):
        check_reproducible(job)
    time, warnings = comm.bcast(found and (found.time, doubts(found)))
    rows = (comm.bcast(found and _row(found, row)) for row in range(len(time)))
    return _Subject(job, _checked_end(float(time[-1])), Track("the run", rows), warnings)


def _names_results(source: object) -> bool:
    try:
        return isinstance(source, str | PathLike) and starts_as_hdf5(Path(source).expanduser())
    except (OSError, ValueError):  # Reading it as a job will say what is wrong.
        return False


def _checked_end(end: float) -> float:
    if not end:
        raise InputError("the run has no output time after t = 0, so there is nothing to check")
    return end


def _row(result: Result, row: int) -> Occupations:
    errors = result.density_error
    return Occupations.of(result.density[row], None if errors is None else errors[row])

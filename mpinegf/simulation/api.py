"""Running jobs from Python."""

import signal
from collections.abc import Callable, Sequence
from math import inf
from typing import TYPE_CHECKING

from mpinegf.job import JobSource, parse_duration
from mpinegf.simulation.archive import Archive
from mpinegf.simulation.runner import FilePath, Runner, open_runner
from mpinegf.simulation.stopping import Limits, Signals
from mpinegf.storage.results import Result

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def run(
    job: JobSource,
    output: FilePath | None = None,
    *,
    comm: "Intracomm | None" = None,
    overrides: Sequence[str] = (),
    overwrite: bool = False,
    resume: bool = False,
    max_walltime: float | str | None = None,
    progress: bool = False,
) -> Result:
    """Run a job on all ranks of a communicator, and return its results on each.

    Parameters
    ----------
    job
        The path of a job file, a dict of its tables, or a `Job`.
    output
        The results file, beside which the checkpoint goes. With None nothing is written.
    comm
        The ranks that take part; by default all.
    overrides
        Texts such as "solver.t_end=50".
    overwrite
        Whether to replace the files of an earlier run.
    resume
        Whether to continue from the checkpoint, if there is one.
    max_walltime
        Stop within this many seconds, or a duration such as "23h". `Result.finished` tells
        whether the run reached its end.
    progress
        Whether to show a progress bar. Other messages go to the logger "mpinegf".

    Returns
    -------
    Result
        The observables, the warnings and the status.

    Raises
    ------
    InputError
        If the job or a file is unusable, or the job does not fit in memory.
    NumericalError
        If the propagation fails. The results file keeps the rows before that.

    Examples
    --------
    >>> result = mpinegf.run("jobs/paper/release4.toml", overrides=["solver.t_end=5"])
    >>> result
    <Result: gkba, 4 sites, 21 times to t = 5, finished>
    >>> result.density[-1, 0].round(2)  # Spin up, at the last time
    array([0.82, 0.41, 0.59, 0.18])
    """
    return _execute(
        lambda runner: runner.run(job, output, overrides, overwrite, resume),
        comm,
        max_walltime,
        progress,
    )


def resume(
    path: FilePath,
    *,
    t_end: float | None = None,
    comm: "Intracomm | None" = None,
    max_walltime: float | str | None = None,
    progress: bool = False,
) -> Result:
    """Continue the run of a results file from its checkpoint, on any number of ranks.

    Parameters
    ----------
    path
        The results file, beside which the checkpoint lies.
    t_end
        A new end, which may extend a finished run.
    comm, max_walltime, progress
        As for `run`.

    Returns
    -------
    Result
        The whole run, from t = 0.

    Examples
    --------
    >>> short = mpinegf.run("jobs/paper/release4.toml", "run.h5", overrides=["solver.t_end=5"])
    >>> mpinegf.resume("run.h5", t_end=10)
    <Result: gkba, 4 sites, 41 times to t = 10, finished>
    """
    return _execute(lambda runner: runner.resume(path, t_end), comm, max_walltime, progress)


def _execute(
    task: Callable[[Runner], Archive],
    comm: "Intracomm | None",
    max_walltime: float | str | None,
    progress: bool,
) -> Result:
    with Signals() as signals:
        limits = Limits(signals, inf if max_walltime is None else parse_duration(max_walltime))
        with open_runner(comm, limits, progress) as runner:
            result = task(runner).result(runner.comm)
            received = runner.comm.allreduce(signals.received, op=max)
    # The run is safe now. These two are meant for the whole script, not for one of its runs.
    if received in (signal.SIGINT, signal.SIGTERM):
        signal.raise_signal(received)
    return result

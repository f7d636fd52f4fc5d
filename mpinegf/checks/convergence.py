"""The error of the time step, from running a job again with a shorter one."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from mpinegf.analysis.comparison import Comparison, check_threshold, compare
from mpinegf.errors import InputError
from mpinegf.job import JobSource
from mpinegf.simulation.api import run
from mpinegf.storage.results import Result

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: The large outputs play no part in the check.
_LEAN = ("output.density_matrix=false", "output.two_time=false", "output.correlations=false")


@dataclass(frozen=True, eq=False)
class Convergence(Comparison):
    """A `Comparison` of the occupations at a step `dt` and at half of it.

    Halving the step cuts the error so much that `difference` is the error of the longer step.

    Attributes
    ----------
    dt
        The step that was checked.
    energy_difference
        The largest difference of the total or the correlation energy.
    """

    dt: float
    energy_difference: float


def converge(
    job: JobSource | Result,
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
        A job as for `run`, or its result, which saves the run at the longer step.
    threshold
        The error of the occupations that is acceptable.
    comm, overrides, progress
        As for `run`. Nothing is written, so neither run can be resumed.
    """
    check_threshold(threshold)
    if isinstance(job, Result):
        if overrides:
            raise InputError("a finished run cannot be changed by --set; give its job file instead")
        coarse = job
    else:
        coarse = run(job, comm=comm, overrides=[*overrides, *_LEAN], progress=progress)
    if len(coarse.time) < 2:
        raise InputError("the run has no output time after t = 0, so there is nothing to check")
    halved = [f"solver.dt={coarse.dt / 2!r}", f"solver.t_end={float(coarse.time[-1])!r}"]
    fine = run(coarse.job, comm=comm, overrides=[*halved, *_LEAN], progress=progress)

    occupations = compare(coarse, fine, threshold)
    energies = (
        compare(coarse, fine, quantity=f"{name}_energy") for name in ("total", "correlation")
    )
    warnings = list(occupations.warnings)
    if not (coarse.finished and fine.finished):
        warnings.append(f"a run ended early, so the check reaches only t = {fine.time[-1]:g}")
    return Convergence(
        occupations.time,
        occupations.difference,
        threshold,
        tuple(warnings),
        coarse.dt,
        max(each.largest for each in energies),
    )

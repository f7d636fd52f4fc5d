"""The runs that a cross-check holds a run against, and stepping them one output at a time."""

from collections.abc import Iterator
from dataclasses import dataclass
from math import ceil
from typing import Any, NamedTuple

import numpy as np

from mpinegf.errors import InputError, MpinegfError
from mpinegf.job import Job, read_job
from mpinegf.simulation.forecast import Rates, run_seconds
from mpinegf.simulation.planning import Plan
from mpinegf.simulation.runner import Runner
from mpinegf.solvers.ensemble.method import ENSEMBLE
from mpinegf.solvers.exact.method import EXACT
from mpinegf.solvers.gkba.method import GKBA, HARTREE_FOCK

#: The exact method is cheap if an ordinary core needs no more than this for the time 10 / |U|,
#: by which approximations have usually failed. Fixed rates make the choice the same everywhere.
CHEAP_SECONDS, _ORDINARY_CORE = 120.0, Rates(flops=3e10, streaming=1e10, call=1e-6)
#: The ensemble gets enough samples for the threshold to be this many standard errors.
_ERRORS_IN_THRESHOLD, _FEWEST_SAMPLES, _MOST_SAMPLES = 6.3, 500, 20_000
#: Its seed is not the default, so that it shares no noise with an ensemble that the user has run.
_SEED = 1


class Occupations(NamedTuple):
    """Those of one output time, with their standard errors; both (2, N)."""

    mean: np.ndarray
    error: np.ndarray

    @classmethod
    def of(cls, mean: np.ndarray, error: np.ndarray | None) -> "Occupations":
        """Fill in errors of zero for a method that has none."""
        return cls(mean, np.zeros_like(mean) if error is None else error)


@dataclass(frozen=True)
class Track:
    """A run under way.

    Attributes
    ----------
    name
        Its self-energy if it is the GKBA, and otherwise its method.
    rows
        Steps on to each output time in turn. Collective.
    memory
        The bytes that it takes of each rank.
    """

    name: str
    rows: Iterator[Occupations]
    memory: float = 0.0

    @classmethod
    def started(cls, runner: Runner, name: str, plan: Plan) -> "Track":
        """Start the run of a plan. Collective."""
        solver, stride = runner.solver(plan), plan.setup.grid.stride
        solver.start()

        def rows() -> Iterator[Occupations]:
            for node in range(0, plan.setup.grid.last + 1, stride):
                solver.reach(node)
                snapshot = solver.measure()
                yield Occupations.of(snapshot.density, snapshot.density_error)

        return cls(name, rows(), plan.cost.memory)


def exact_partner(runner: Runner, job: Job, end: float, taken: float) -> Track | None:
    """Start the exact method, if it can solve the job and is cheap. Collective."""
    try:
        plan = runner.plan(variant(job, end, method=EXACT.name), taken=taken)
        interaction = plan.setup.problem.scales.interaction
        horizon = min(end, 10 / interaction) if interaction else end
        first_part = Plan.of(variant(job, horizon, method=EXACT.name), 1)
        if runner.comm.bcast(run_seconds(first_part, _ORDINARY_CORE)) <= CHEAP_SECONDS:
            return Track.started(runner, EXACT.name, plan)
    except MpinegfError:  # A state that is mixed or degenerate, or too many states.
        pass
    return None


def approximate_partners(
    runner: Runner, job: Job, end: float, taken: float, threshold: float
) -> tuple[list[Track], list[str]]:
    """Start two approximations other than the job's own, and say why any cannot run. Collective."""
    # One sample of an occupation scatters by about 1/2.
    samples = ceil(
        np.clip((_ERRORS_IN_THRESHOLD / 2 / threshold) ** 2, _FEWEST_SAMPLES, _MOST_SAMPLES)
    )
    choices: dict[str, dict[str, Any]] = {
        ENSEMBLE.name: {"method": ENSEMBLE.name, "samples": samples, "seed": _SEED},
        "second-born": {"method": GKBA.name, "self_energy": "second-born"},
        "t-matrix": {"method": GKBA.name, "self_energy": "t-matrix"},
        "t-matrix-ph": {"method": GKBA.name, "self_energy": "t-matrix-ph"},
        "gw": {"method": GKBA.name, "self_energy": "gw"},
        HARTREE_FOCK.name: {"method": HARTREE_FOCK.name},
    }
    if job.initial.switch_time:  # The long switching heats the samples before the run begins.
        del choices[ENSEMBLE.name]
    for choice in choices.values():
        if job.solver.precision and choice["method"] == GKBA.name:
            choice["precision"] = job.solver.precision
    own = job.solver.self_energy or job.solver.method
    tracks: list[Track] = []
    excuses = []
    for name in choices:
        if name == own or len(tracks) == 2:
            continue
        try:
            plan = runner.plan(variant(job, end, **choices[name]), taken=taken)
            tracks.append(Track.started(runner, name, plan))
            taken += plan.cost.memory
        except MpinegfError as error:
            cause = str(error).split(". ")[0].split("; ")[0]
            excuses.append(f"{name} could not run beside it ({cause})")
    return tracks, excuses


def variant(job: Job, end: float, **solver: Any) -> Job:
    """Return the same physics for another solver, undamped and with no large output."""
    tables = {"solver": solver | {"t_end": end}, "output": {"every": job.output.every}}
    return read_job(job.document() | tables)


def check_reproducible(job: Job) -> None:
    """Refuse a job from a file whose Python drive is no longer there."""
    try:
        job.problem()
    except InputError as error:
        raise InputError(f"the run cannot be cross-checked: {error}") from None

"""The runs that a cross-check holds a run against."""

from contextlib import suppress
from math import ceil
from typing import Any

import numpy as np

from mpinegf.checks.tracks import Live
from mpinegf.errors import InputError, MpinegfError
from mpinegf.job import Job, read_job
from mpinegf.simulation.forecast import Rates, run_seconds
from mpinegf.simulation.planning import Plan
from mpinegf.simulation.runner import Runner
from mpinegf.solvers import METHODS
from mpinegf.solvers.ensemble.method import ENSEMBLE
from mpinegf.solvers.exact.method import EXACT
from mpinegf.solvers.exact.splitting.schemes import SCHEMES
from mpinegf.solvers.gkba.method import GKBA, HARTREE_FOCK
from mpinegf.solvers.method import BATHS
from mpinegf.values import listed

#: The exact method is cheap if an ordinary core needs no more than this for the time 10 / |U|,
#: by which approximations have usually failed. Fixed rates make the choice the same everywhere.
CHEAP_SECONDS, _ORDINARY_CORE = 120.0, Rates(flops=3e10, streaming=1e10, call=1e-6)
#: A splitting serves if its stated error is at most this share of the threshold.
_SHARE_OF_THRESHOLD = 0.05
#: The ensemble gets enough samples for the threshold to be this many standard errors.
_ERRORS_IN_THRESHOLD, _FEWEST_SAMPLES, _MOST_SAMPLES = 6.3, 500, 20_000
#: Its seed is not the default, so that it shares no noise with an ensemble that the user has run.
_SEED = 1
_MATRICES = ("density_matrix", "correlations")


def exact_partner(
    runner: Runner, job: Job, end: float, taken: float, threshold: float
) -> Live | None:
    """Start the exact method in the most accurate way that is cheap, if any is. Collective."""
    ways: list[dict[str, Any]] = [{}]
    for order in (4, 2):
        if SCHEMES[order].error <= _SHARE_OF_THRESHOLD * threshold:
            ways.append({"propagator": "splitting", "order": order, "precision": "mixed"})
    for way in ways:
        # A state may be mixed, and there may be too many states.
        with suppress(MpinegfError):
            plan = _planned(runner, job, end, taken, method=EXACT.name, **way)
            interaction = plan.setup.problem.scales.interaction
            horizon = min(end, 10 / interaction) if interaction else end
            first_part = Plan.of(variant(job, horizon, method=EXACT.name, **way), 1)
            if runner.comm.bcast(run_seconds(first_part, _ORDINARY_CORE)) <= CHEAP_SECONDS:
                break
    else:
        return None
    with suppress(MpinegfError):  # Only the search tells whether a ground state is unique.
        return Live(runner, plan)
    return None


def approximate_partners(
    runner: Runner, job: Job, end: float, taken: float, threshold: float
) -> tuple[list[Live], list[str]]:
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
    tracks: list[Live] = []
    excuses = []
    if job.bath:
        choices = {name: each for name, each in choices.items() if _takes_baths(**each)}
        excuses.append(f"no other method takes baths than {listed(choices, 'and')}")
    for name in choices:
        if name == own or len(tracks) == 2:
            continue
        try:
            tracks.append(Live(runner, _planned(runner, job, end, taken, **choices[name])))
            taken += tracks[-1].memory
        except MpinegfError as error:
            excuses.append(f"{name} could not run beside it ({error.cause})")
    return tracks, excuses


def _takes_baths(method: str, self_energy: str | None = None, **_: Any) -> bool:
    return METHODS[method].solves([BATHS], self_energy)


def spin_partner(runner: Runner, job: Job, partners: list[Live], taken: float) -> Live | None:
    """Start the particle-hole T-matrix, if the spins differ and no run has it. Collective.

    The ensemble and the particle-particle T-matrix follow second Born where its spin
    fluctuations go wrong, which shows in the double occupancy long before the occupations.
    """
    plans, wanted = {each.name: each.plan for each in partners}, "t-matrix-ph"
    plan = plans.get("t-matrix")
    if not plan or plan.setup.problem.equal_spins or wanted in (*plans, job.solver.self_energy):
        return None
    solver = plan.job.solver
    choice = {"method": solver.method, "self_energy": wanted, "precision": solver.precision}
    try:
        return Live(runner, _planned(runner, job, solver.t_end, taken, **choice))
    except MpinegfError:
        return None


def _planned(runner: Runner, job: Job, end: float, taken: float, **solver: Any) -> Plan:
    """Plan a partner that records all that the run does or, if it cannot, leaves out matrices."""
    if matrices := [key for key in _MATRICES if getattr(job.output, key)]:
        with suppress(InputError):
            return runner.plan(variant(job, end, *matrices, **solver), taken=taken)
    return runner.plan(variant(job, end, **solver), taken=taken)


def variant(job: Job, end: float, *outputs: str, **solver: Any) -> Job:
    """Return the same physics for another solver: no damping or probe, and these large outputs."""
    output = {"every": job.output.every} | dict.fromkeys(outputs, True)
    changed = {"solver": solver | {"t_end": end}, "output": output, "probe": None}
    return read_job(job.document() | changed)


def check_reproducible(job: Job) -> None:
    """Refuse a job from a file whose Python drive is no longer there."""
    try:
        job.problem()
    except InputError as error:
        raise InputError(f"the run cannot be cross-checked: {error}") from None

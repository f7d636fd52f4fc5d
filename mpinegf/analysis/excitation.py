"""What the job of a run tells about its signals: when they were excited, and how fast they are."""

from math import inf
from typing import NamedTuple

import numpy as np

from mpinegf.job import read_job
from mpinegf.model.problem import Problem
from mpinegf.storage.results import Result

#: An occupation is at rest if it moves by less than this share of what it does later.
_AT_REST = 1e-2


class Excitation(NamedTuple):
    """A time span in which the Hamiltonian changes. That of a jump has no length."""

    start: float
    stop: float


def known_problem(result: Result) -> tuple[Problem, list[str]]:
    """Return the problem of a run, less the Python drives that no file can hold, and say so."""
    job, document = result.job, result.job.document()
    lost = [index for index, drive in enumerate(job.drive) if not getattr(drive, "function", True)]
    if not lost:
        return job.problem(), []
    kept = [drive for index, drive in enumerate(document["drive"]) if index not in lost]
    return read_job(document | {"drive": kept}).problem(), [
        f"drive[{index}] is a Python function, which the file does not hold, so it could not be "
        "taken into account: check yourself when it acts, and that output.every is short enough"
        for index in lost
    ]


def excitations(problem: Problem) -> list[Excitation]:
    """Return the start of the run, the jumps and the smooth changes, in the order of their ends."""
    jumps = ((time, time) for time in problem.starts)
    spans = {(max(start, 0.0), stop) for start, stop in (*jumps, *problem.disturbances)}
    return sorted(
        (Excitation(*span) for span in spans if span[1] >= 0), key=lambda each: each[::-1]
    )


def main_excitation(
    problem: Problem, time: np.ndarray, signal: np.ndarray, latest: float
) -> Excitation:
    """Return the last one in the first half of a run, or a later one before which nothing moved.

    It ends by the time `latest`, if any does.
    """
    chosen = Excitation(0.0, 0.0)
    for each in excitations(problem):
        if each.stop > latest:
            break
        before = signal[: max(np.searchsorted(time, each.start), 1)]
        if each.stop <= time[-1] / 2 or np.ptp(before) < _AT_REST * np.ptp(signal):
            chosen = each
    return chosen


def interruptions(problem: Problem, after: float, end: float) -> list[str]:
    """Warn of the last change of the Hamiltonian between two times."""
    inside = [each for each in excitations(problem) if each.stop > after and each.start < end]
    if not inside:
        return []
    start, stop = inside[-1]
    if stop >= end:
        until = "for ever" if stop == inf else f"until t = {stop:.4g}"
        return [
            f"a drive acts from t = {start:.4g} {until}, so these are the lines of the driven "
            "cluster; for those of the cluster alone, run beyond the end of the drive"
        ]
    event = (
        f"jumps at t = {stop:g}" if start == stop else f"acts from t = {start:.4g} to {stop:.4g}"
    )
    return [
        f"a drive {event}, inside the window, which smears the lines and changes their heights; "
        "start after it"
    ]

"""What is checked of drives that are Python functions: before a run, during it and on resuming."""

from math import ceil, comb, floor
from pathlib import Path
from typing import NamedTuple

import numpy as np

from mpinegf.errors import InputError
from mpinegf.model.drives import Custom
from mpinegf.model.grid import TimeGrid
from mpinegf.model.problem import Problem

#: The phase by which a step may miss a drive before that earns a warning, and ends the run.
NOTABLE_PHASE, FAILING_PHASE = 1e-4, 1e-3
#: No solver has a polynomial through more nodes.
ORDER = 10
#: The times at which a checkpoint keeps each function, as shares of the time that it has acted.
_KEPT = np.arange(1, 65) * (5**0.5 - 1) / 2 % 1

#: For each drive, rows of a time and of the real numbers that stand for its function there.
Samples = dict[str, list[list[float]]]


class Finding(NamedTuple):
    """From `node` on, the steps miss a drive by about `phase`, around `time`."""

    node: int
    time: float
    phase: float
    drive: Custom

    @property
    def topic(self) -> str:
        """The words with which its message begins."""
        return f"{self.drive.name}.function is not resolved"

    def message(self, dt: float) -> str:
        """Word the symptom and the remedy."""
        return (
            f"{self.topic} by the step of {dt:.3g} near t = {self.time:.6g}, where occupations may "
            f"go wrong by {min(self.phase, 1):.1g}; if it jumps there, split it into drives that "
            f"start and stop at its jumps, or else start again with {self.drive.name}.time_scale "
            "set to the width of its narrowest feature, or with a shorter solver.dt"
        )


def python_drives(problem: Problem) -> list[Custom]:
    """Return the drives that are functions."""
    return [drive for drive in problem.drives if isinstance(drive, Custom)]


def sampling_doubts(problem: Problem) -> list[str]:
    """Warn of functions whose samples suggest that something lies between them."""
    doubts = []
    for drive in python_drives(problem):
        found, stated = drive.survey, np.isfinite(drive.time_scale)
        close_jumps = np.any(np.diff([time for time, _ in found.jumps]) < found.gap)
        if found.gap and not found.strength:
            symptom = f"is zero at all its samples from t = {drive.start:g} to {drive.end:g}"
        elif not stated and (
            drive.frequency() * found.gap > 4 or close_jumps or not found.complete
        ):
            symptom = "has features that are narrower than the spacing of its samples"
        else:
            continue
        doubts.append(
            f"{drive.name}.function {symptom}, and a pulse much shorter than {found.gap:.2g} may "
            f"have been missed; set {drive.name}.time_scale to the width of its narrowest feature, "
            "and its start and stop to the times between which it acts"
        )
    return doubts


def step_causes(problem: Problem) -> list[str]:
    """Name the functions that are much faster than all else, and so set the time step."""
    scales, causes = problem.scales, []
    for drive in python_drives(problem):
        frequency, landmarks = drive.frequency(), drive.survey.landmarks
        if frequency > 10 * (scales.band_width + scales.interaction):
            stated = frequency == 2 / drive.time_scale
            where = "by its time_scale" if stated else f"near t = {landmarks[1]:.6g}"
            causes.append(
                f"The steps are short because {drive.name}.function changes within a time of "
                f"{1 / frequency:.2g}, {where}; a very short pulse acts like a kick, which needs "
                "no short steps"
            )
    return causes


def jumps_ahead(problem: Problem, grid: TimeGrid, node: int) -> list[Finding]:
    """Return the worst jump that each function hides after a node, if it is notable."""
    findings = []
    for drive in python_drives(problem):
        ahead = [jump for jump in drive.survey.jumps if node < grid.position(jump[0]) < grid.last]
        time, height = max(ahead, key=lambda jump: jump[1], default=(0, 0))
        if height * grid.dt > NOTABLE_PHASE:
            findings.append(Finding(floor(grid.position(time)), time, height * grid.dt, drive))
    return findings


def unresolved(problem: Problem, grid: TimeGrid, nodes: range, parts: int) -> list[Finding]:
    """Judge the values that some steps meet, at so many `parts` of each. Earliest first.

    A polynomial misses a function by about its next difference, which is scaled here so that a
    jump counts with its height.
    """
    findings = []
    for drive in python_drives(problem):
        first = max(nodes.start * parts, ceil(grid.position(drive.start) * parts))
        end = floor(min(grid.position(drive.end), grid.last) * parts)
        points = np.arange(first, min(nodes.stop * parts + 2 * ORDER, end + 1))
        if len(points) <= ORDER:
            continue
        times = points / parts / grid.stride * grid.every
        differences = np.abs(np.diff(drive.sample(times)[0], ORDER, axis=0)).max(axis=1)
        phases = differences * drive.survey.gain * grid.dt / parts / comb(ORDER - 1, ORDER // 2)
        for limit in (NOTABLE_PHASE, FAILING_PHASE):
            onset = int(np.argmax(phases > limit))
            if phases[onset] > limit and (node := int(points[onset]) // parts) in nodes:
                worst = onset + phases[onset : onset + ORDER].argmax()
                findings.append(Finding(node, times[worst + ORDER // 2], phases[worst], drive))
    return sorted(findings, key=lambda finding: finding.node)


def samples_so_far(problem: Problem, grid: TimeGrid, node: int, block: int) -> Samples:
    """Return values of each function from the times that a run has used up to a node.

    These include the `block` of nodes that a solver has computed after the latest jump.
    """
    now, samples = grid.time(node), {}
    opened = max(start for start in problem.starts if grid.position(start) <= max(node, 0))
    ahead = range(node + 1, floor(grid.position(opened)) + block)
    for drive in python_drives(problem):
        if grid.position(drive.start) > node:
            continue
        times = list(drive.start + _KEPT * max(min(drive.end, now) - drive.start, 0))
        times += [time for time in drive.survey.landmarks if time <= now]
        times += [grid.time(each) for each in ahead if opened < drive.stop]
        values = drive.sample(np.array(times))[0]
        samples[drive.name] = np.column_stack([times, values.real, values.imag]).tolist()
    return samples


def check_unchanged(problem: Problem, samples: Samples, reached: float, checkpoint: Path) -> None:
    """Refuse a function that no longer has the values that a checkpoint at a time keeps."""
    for drive in python_drives(problem):
        if drive.name not in samples:
            continue
        kept = np.array(samples[drive.name])
        values = drive.sample(kept[:, 0])[0]
        changes = np.abs(np.column_stack([values.real, values.imag]) - kept[:, 1:]).max(axis=1)
        tolerance = 1e-9 * max(np.abs(kept[:, 1:]).max(), drive.survey.strength)
        if not (changed := kept[changes > tolerance, 0]).size:
            continue
        if changed.min() > reached:
            raise InputError(
                f"cannot resume: the first steps of {checkpoint} looked ahead to t = "
                f"{changed.min():g}, and took other values there than {drive.name}.function now "
                "has; start again with --overwrite alone"
            )
        raise InputError(
            f"cannot resume: {drive.name}.function differs from that of {checkpoint}, as at "
            f"t = {changed.min():g}; undo the change, choose another output path, or start again "
            "with --overwrite alone"
        )

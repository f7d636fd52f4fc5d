"""Knowing a drive again on resuming, where the job alone does not describe it."""

from collections.abc import Mapping
from math import floor
from pathlib import Path
from typing import Any

from mpinegf.errors import InputError
from mpinegf.model.problem import Problem
from mpinegf.solvers.base import Solver


def fingerprints(solver: Solver) -> dict[str, Any]:
    """Return the metadata of a checkpoint that describe the drives as a solver has used them.

    That includes the `block` of nodes that it has computed after the latest jump.
    """
    problem, grid, node = solver.problem, solver.grid, solver.node
    opened = max(start for start in problem.starts if grid.position(start) <= max(node, 0))
    ahead = [*map(grid.time, range(node + 1, floor(grid.position(opened)) + solver.block))]
    now = grid.time(node)
    found = {name: drive.fingerprint(now, ahead) for name, drive in problem.named_drives.items()}
    return {"fingerprints": {name: each for name, each in found.items() if each}}


def check_fingerprints(problem: Problem, saved: Mapping[str, Any], checkpoint: Path) -> list[str]:
    """Refuse a drive that has changed since a checkpoint, and warn if that cannot be told."""
    sparse = {name: {"rows": rows} for name, rows in (saved.get("drive_samples") or {}).items()}
    kept, doubts = saved.get("fingerprints", sparse), []
    for name, drive in problem.named_drives.items():
        if name in kept and (time := drive.first_change(kept[name])) is not None:
            raise _refusal(name, time, saved["time"], checkpoint)
        if "fingerprints" not in saved and drive.fingerprint(saved["time"], ()):
            doubts.append(
                f"the checkpoint at t = {saved['time']:g} held {'few' if name in kept else 'no'} "
                f"values of {name}.function, so it was not checked that the function is still "
                "the same at all earlier times"
            )
    return doubts


def _refusal(name: str, changed: float, reached: float, checkpoint: Path) -> InputError:
    if changed > reached:
        return InputError(
            f"cannot resume: the first steps of {checkpoint} looked ahead to t = {changed:g}, and "
            f"took other values there than {name}.function now has",
            remedy="start again with --overwrite alone",
        )
    return InputError(
        f"cannot resume: {name}.function differs from that of {checkpoint}, from about "
        f"t = {changed:g} on",
        remedy="undo the change, choose another output path, or start again with --overwrite alone",
    )

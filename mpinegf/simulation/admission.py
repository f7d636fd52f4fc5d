"""Whether a job may start or continue in the files that are already there. Runs on rank 0."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from mpinegf.errors import InputError
from mpinegf.job import Job, job_from_toml
from mpinegf.simulation.planning import Plan
from mpinegf.storage.checkpoint import read_header
from mpinegf.storage.files import RunFiles
from mpinegf.storage.formats import DamagedFileError
from mpinegf.storage.results import RUNNING, read_results

#: The metadata of a checkpoint, and under "shapes" those of the arrays of its solver.
Saved = dict[str, Any]


def check_output(files: RunFiles, job_file: Path | None) -> None:
    """Refuse an output path that would take the place of a job file or of a checkpoint."""
    if files.of_run() != files:
        raise InputError(
            f"{files.results} is the name of the checkpoint of {files.of_run().results}; "
            "choose another output path"
        )
    for path in (files.results, files.checkpoint):
        if job_file and path.exists() and job_file.exists() and path.samefile(job_file):
            raise InputError(f"{path} is the job file itself; choose another output path")


def locate(path: str | os.PathLike[str]) -> RunFiles:
    """Find a run that exists, by its results file or its checkpoint."""
    files = RunFiles.named(path).of_run()
    if not files.results.name or not any(map(os.path.exists, (files.results, files.checkpoint))):
        raise InputError(f"there is no run {path} to resume, and no checkpoint of it")
    return files


def admit(
    files: RunFiles, job: Job, open_defaults: Sequence[str], overwrite: bool, resume: bool
) -> Saved | None:
    """Return the checkpoint from which to run a job, or None if it is to start afresh.

    The keys of `open_defaults` may differ from those of the earlier run; see `Job.continuing`.
    """
    if resume and files.checkpoint.exists():
        saved = _checkpoint(files)
        _check_physics(job, open_defaults, job_from_toml(saved["job"]), files.checkpoint)
        return saved
    if overwrite:
        return None
    if resume and files.results.exists():
        earlier = read_results(files.results, density_matrix=False)
        _check_physics(job, open_defaults, earlier.job, files.results)
        if earlier.finished:
            raise InputError(
                f"{files.results} holds a finished run, but there is no checkpoint "
                f"{files.checkpoint} to continue from; pass --overwrite to start again"
            )
        return None
    for path in (files.results, files.checkpoint):
        if path.exists():
            raise InputError(
                f"{path} exists; pass --resume to continue that run or --overwrite to replace "
                "it, or choose another output path"
            )
    return None


def check_step(plan: Plan, saved: Saved) -> None:
    """Refuse to extend a run into times at which a Python drive needs a much shorter step."""
    job, dt = plan.job, plan.setup.grid.dt
    if job.solver.dt or not plan.setup.problem.has_dense_terms or not plan.step_is_long:
        return
    end = job_from_toml(saved["job"]).solver.t_end
    if end < job.solver.t_end and (
        plan.solver.default_step(job.with_end(end).problem()) > 1.1 * plan.default_step
    ):
        raise InputError(
            f"cannot extend the run: after t = {end:g} its Python drive is faster or stronger than "
            f"before, and needs a step of {plan.default_step:.3g}, but a run keeps its step, which "
            f"is {dt:.3g}; start again with this solver.t_end and --overwrite alone"
        )


def recall(files: RunFiles) -> tuple[str, Saved | None]:
    """Return the job of a run as TOML, and its checkpoint unless it was killed before the first."""
    if files.checkpoint.exists():
        saved = _checkpoint(files)
        return saved["job"], saved
    earlier = read_results(files.results, density_matrix=False)
    if earlier.status == RUNNING:
        return earlier.job.to_toml(), None
    raise InputError(
        f"there is no checkpoint {files.checkpoint} to resume from; start again with "
        "mpinegf run --overwrite"
    )


def _checkpoint(files: RunFiles) -> Saved:
    """Read the checkpoint, which must belong to the results that it is about to replace."""
    header = read_header(files.checkpoint)
    shapes = {
        name.removeprefix("solver/"): tuple(entry["shape"])
        for name, entry in header["arrays"].items()
        if name.startswith("solver/")
    }
    saved = header["metadata"] | {"shapes": shapes}
    if files.results.exists():
        try:
            earlier = read_results(files.results, density_matrix=False).job
        except DamagedFileError:
            return saved
        except InputError as error:
            raise InputError(
                f"{error}; move it away, and the results are rebuilt from {files.checkpoint}"
            ) from error
        if keys := earlier.physics_differences(job_from_toml(saved["job"])):
            raise InputError(
                f"{files.checkpoint} belongs to another run than {files.results}: they differ "
                f"in {', '.join(keys)}; move one of them away"
            )
    return saved


def _check_physics(job: Job, open_defaults: Sequence[str], earlier: Job, path: Path) -> None:
    if keys := job.continuing(earlier, open_defaults).physics_differences(earlier):
        raise InputError(
            f"cannot resume: the job differs from that of {path} in {', '.join(keys)}; undo the "
            "change, choose another output path, or start again with --overwrite alone"
        )

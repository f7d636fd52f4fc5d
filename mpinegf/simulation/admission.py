"""Whether a job may start or continue in the files that are already there. Runs on rank 0."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from mpinegf.errors import InputError
from mpinegf.job import Job, job_from_toml
from mpinegf.job.reader import input_files
from mpinegf.simulation.planning import Plan
from mpinegf.storage.checkpoint import read_header
from mpinegf.storage.files import RunFiles, is_hdf5, retrying
from mpinegf.storage.formats import RESULTS, DamagedFileError, open_checked
from mpinegf.storage.identity import mismatch
from mpinegf.storage.results import RUNNING, Result, read_results

#: The metadata of a checkpoint, and under "shapes" those of the arrays of its solver.
Saved = dict[str, Any]


class Kept(NamedTuple):
    """The results that a continued run finds: their identity, if they have one, and their rows."""

    run_id: str | None = None
    rows: int = 0


def check_output(files: RunFiles, job_file: Path | None) -> None:
    """Refuse an output path that would take the place of an input or of a checkpoint."""
    if files.of_run() != files:
        raise InputError(
            f"{files.results} is the name of the checkpoint of {files.of_run().results}; "
            "choose another output path"
        )
    for path in (files.results, files.checkpoint):
        if job_file and path.exists() and job_file.exists() and path.samefile(job_file):
            raise InputError(f"{path} is the job file itself; choose another output path")
    if job_file and files.results.is_file() and not is_hdf5(files.results):
        inputs = []
        with suppress(InputError):  # The job may be whole only with its overrides.
            inputs = input_files(job_file)
        if any(each.exists() and files.results.samefile(each) for each in inputs):
            raise InputError(
                f"{files.results} is a file that the job reads", remedy="choose another output path"
            )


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
    _check_namesake(files)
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


def results_to_keep(files: RunFiles, plan: Plan) -> Kept:
    """Refuse a run that would end before the results that it continues, or else describe them."""
    kept, grid = Kept(), plan.setup.grid
    with suppress(DamagedFileError):
        kept = _kept_in(files.results) if files.results.exists() else kept
    if kept.rows > grid.rows:
        reach = f"{grid.time((kept.rows - 1) * grid.stride):g}"
        lag = "is older than" if files.checkpoint.exists() else "is missing for"
        raise InputError(
            f"the checkpoint {files.checkpoint} {lag} the results in {files.results}, which reach "
            f"t = {reach}, and the run would end before them, at t = {grid.time(grid.last):g}",
            remedy="put the checkpoint of those results in its place, give a solver.t_end or "
            f"--t-end of {reach} or more, or move the results away",
        )
    return kept


@retrying
def _kept_in(path: Path) -> Kept:
    with open_checked(path, RESULTS) as file:
        return Kept(file.attrs.get("run_id"), len(file["time"]))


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
    if not files.results.exists():
        _check_namesake(files)
    elif (earlier := _sound_results(files)) and (contrast := mismatch(earlier, saved)):
        raise InputError(
            f"{files.checkpoint} belongs to another run than {files.results}: {contrast}",
            remedy="move one of them away",
        )
    return saved


def _sound_results(files: RunFiles) -> Result | None:
    """Read the results, unless they are missing or damaged, and so are to be rebuilt."""
    try:
        return read_results(files.results, density_matrix=False) if files.results.exists() else None
    except DamagedFileError:
        return None
    except InputError as error:
        raise InputError(
            str(error), remedy=f"move it away, and the results are rebuilt from {files.checkpoint}"
        ) from error


def _check_namesake(files: RunFiles) -> None:
    """Refuse to take over a checkpoint that belongs to results with nearly the same name."""
    other = files.namesake
    if not (other and files.checkpoint.exists() and is_hdf5(other.results)):
        return
    owned = False
    with suppress(InputError):  # A file that is damaged or foreign has no claim.
        results = read_results(other.results, density_matrix=False)
        owned = not mismatch(results, read_header(files.checkpoint)["metadata"])
    if owned:
        raise InputError(
            f"{files.results} would share its checkpoint {files.checkpoint} with {other.results}, "
            "to which it belongs",
            remedy=f"name {other.results} if you mean that run, or choose another output path",
        )


def _check_physics(job: Job, open_defaults: Sequence[str], earlier: Job, path: Path) -> None:
    if keys := job.continuing(earlier, open_defaults).physics_differences(earlier):
        raise InputError(
            f"cannot resume: the job differs from that of {path} in {', '.join(keys)}; undo the "
            "change, choose another output path, or start again with --overwrite alone"
        )

"""The commands that only look, and need no MPI: `plan` and `info`."""

import re
from collections.abc import Iterable, Iterator
from math import isfinite
from pathlib import Path
from typing import TYPE_CHECKING

import click

from mpinegf.cli.running import FILE, set_option
from mpinegf.errors import InputError
from mpinegf.units import format_bytes, format_seconds

if TYPE_CHECKING:
    from mpinegf.simulation.forecast import Rates
    from mpinegf.simulation.planning import Plan
    from mpinegf.storage.results import Result

Line = tuple[str, str]
#: A run of this length is worth making faster.
_LONG_SECONDS = 600


def print_lines(lines: Iterable[Line]) -> None:
    """Print labels and their texts in two columns."""
    for label, text in lines:
        click.echo(f"{label + ':':<21}{click.format_filename(text)}")


@click.command()
@click.argument("job", type=FILE)
@click.option("--ranks", type=click.IntRange(1, 2**20), default=1, help="MPI ranks.  [default: 1]")
@click.option(
    "--threads", type=click.IntRange(1, 4096), default=1, help="Cores per rank.  [default: 1]"
)
@click.option(
    "--memory",
    metavar="SIZE",
    help="Memory per rank, such as 4G.  [default: as on nodes like this machine]",
)
@set_option
def plan(
    job: Path, ranks: int, threads: int, memory: str | None, overrides: tuple[str, ...]
) -> None:
    """Check a job, and predict its memory, checkpoint size and run time."""
    from dataclasses import replace

    from mpinegf.job import read_job
    from mpinegf.parallel.resources import allowed_cores, blas_threads, memory_per_rank
    from mpinegf.simulation.forecast import Rates, fastest_ranks
    from mpinegf.simulation.planning import Plan

    per_node = min(ranks, max(1, len(allowed_cores()) // threads))
    available = memory_per_rank(per_node) if memory is None else _parse_memory(memory)
    with blas_threads(1, defer_to_user=False):
        planned = Plan.of(read_job(job, overrides), ranks, available)
        planned = planned.leaving_idle(ranks - fastest_ranks(planned))
        rates = Rates.measure()
        print_lines(_needs(planned))
        rates = replace(rates, flops=rates.flops * threads)
        print_lines(_work(planned, rates))
        print_lines(("note", note) for note in (*planned.notes(), *_mixed_gain(planned, rates)))
    doubts = [*planned.warnings(), planned.shortage(None if memory else per_node)]
    print_lines(("warning", doubt) for doubt in doubts if doubt)


def _parse_memory(text: str) -> float:
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([KMGT])(?:I?B)?", text.strip().upper())
    if not match or not float(match[1]):
        raise InputError(f"--memory: {text!r} is not a size; write one such as 500M or 4G")
    return float(match[1]) * 1024 ** "BKMGT".index(match[2])


def _needs(plan: "Plan") -> Iterator[Line]:
    grid, start = plan.setup.grid, plan.setup.problem.starts[0]
    yield "job", plan.headline()
    yield "time step", f"{grid.dt:.6g} (the default is at most {plan.default_step:.3g})"
    yield "steps", f"{grid.last}" + (f", after switching from t = {start:g}" if start else "")
    yield "output times", f"{grid.rows} ({format_bytes(plan.result_bytes)})"
    yield "ranks", f"{plan.ranks}"
    yield "memory per rank", f"{format_bytes(plan.memory)} of {format_bytes(plan.available)}"
    yield "checkpoint size", format_bytes(plan.checkpoint_bytes)


def _work(plan: "Plan", rates: "Rates") -> Iterator[Line]:
    from mpinegf.simulation.forecast import parallel_efficiency, run_seconds

    work, seconds = plan.cost.work, run_seconds(plan, rates)
    if not isfinite(seconds):
        yield "expected run time", "out of reach"
        return
    yield "work per rank", f"{work.flops:.3g} flop, {format_bytes(work.streamed_bytes)} streamed"
    yield "replicated work", f"{work.replicated_flops:.3g} flop"
    if plan.ranks > 1:
        yield "sent per rank", f"{format_bytes(work.sent_bytes)} in {work.messages:.3g} messages"
    yield "expected run time", format_seconds(seconds)
    yield "parallel efficiency", f"{parallel_efficiency(plan, rates):.0%} (predicted)"
    measured = f"{rates.flops / 1e9:.0f} Gflop/s and {rates.streaming / 1e9:.1f} GB/s of memory"
    yield "rates per rank", f"{measured}, from one core of this machine"
    network = f"{rates.bandwidth / 1e9:g} GB/s per rank and {rates.latency * 1e6:g} microseconds"
    yield "network", f"{network} per hop, assumed"


def _mixed_gain(plan: "Plan", rates: "Rates") -> Iterator[str]:
    """Say what mixed precision would gain, if the job is short of time or memory."""
    from mpinegf.simulation.forecast import run_seconds

    seconds, mixed = run_seconds(plan, rates), plan.in_mixed_precision()
    if mixed and (seconds > _LONG_SECONDS or plan.memory > plan.available / 2):
        yield (
            f'solver.precision = "mixed" would take {format_seconds(run_seconds(mixed, rates))} '
            f"and {format_bytes(mixed.memory)} per rank, and change occupations by about 1e-6"
        )


@click.command()
@click.argument("results", type=FILE)
@click.option("--job", "job_only", is_flag=True, help="Print the resolved job file instead.")
def info(results: Path, job_only: bool) -> None:
    """Show the progress, conservation, warnings and provenance of a run."""
    from mpinegf.storage.files import RunFiles
    from mpinegf.storage.results import read_results

    files = RunFiles.named(results).of_run()
    result = read_results(files.results, density_matrix=False)
    if job_only:
        click.echo(result.job.to_toml(), nl=False)
        return
    print_lines(_progress(result))
    print_lines([("checkpoint", _checkpoint(files.checkpoint, result))])
    print_lines([("warning", text) for text in result.warnings] or [("warnings", "none")])
    print_lines((name.replace("_", " "), text) for name, text in result.provenance.items())


def _progress(result: "Result") -> Iterator[Line]:
    from mpinegf.simulation.health import Extremes
    from mpinegf.simulation.progress import conservation, describe
    from mpinegf.storage.results import RUNNING

    solver, natural = result.job.solver, result.natural_occupation_range
    yield "job", describe(result.job, result.density.shape[2])
    yield "status", f"{RUNNING}, or killed" if result.status == RUNNING else result.status
    reached = f"t = {result.time[-1]:g}" if len(result.time) else "before t = 0"
    yield "progress", f"{reached} of {solver.t_end:g}, in {len(result.time)} output times"
    yield "time step", f"{result.dt:.6g}"
    yield "stepping time", format_seconds(result.stepping_seconds)
    if len(result.time):
        extremes = Extremes(abs(result.energy_drift).max(), abs(result.particle_drift).max())
        if natural is not None:
            extremes.lowest, extremes.highest = natural.min(), natural.max()
        yield "conservation", conservation(extremes, result.job, len(result.time))
        if result.stationarity is not None:
            yield "switched state", f"stationary to {result.stationarity:.1e}"


def _checkpoint(path: Path, result: "Result") -> str:
    from mpinegf.storage.checkpoint import read_header
    from mpinegf.storage.identity import mismatch

    if not path.exists():
        return "none"
    try:
        metadata = read_header(path)["metadata"]
    except InputError as error:
        return f"unusable: {error}"
    if contrast := mismatch(result, metadata):
        return f"unusable: {path} belongs to another run: {contrast}"
    return f"{path}, at t = {metadata['time']:g}, {format_bytes(path.stat().st_size)}"

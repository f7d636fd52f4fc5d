#!/usr/bin/env python
"""Hold the memory and the time that `mpinegf plan` predicts against real runs on one core.

Each CASE is LENGTH:T_END, a square cluster released from its left half at U = 0.1. Short runs
keep their history in factors, and longer ones fold it into the pair correlation.
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import click

import mpinegf
from mpinegf.parallel.resources import blas_threads, memory_per_rank
from mpinegf.simulation.forecast import Rates, run_seconds
from mpinegf.simulation.planning import Plan


def measure(job: mpinegf.Job) -> tuple[float, int]:
    """Return the stepping time and the peak bytes of a run."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "job.toml").write_text(job.to_toml())
        process = subprocess.Popen(
            [sys.executable, "-m", "mpinegf", "run", "job.toml"],
            cwd=folder,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            stdout=subprocess.DEVNULL,
        )
        _, status, usage = os.wait4(process.pid, 0)
        if status:
            sys.exit("the run failed")
        return mpinegf.load(Path(folder, "job.h5")).stepping_seconds, 1024 * usage.ru_maxrss


def release(length: int, t_end: float) -> mpinegf.Job:
    """Return the job of a case."""
    return mpinegf.read_job(
        {
            "lattice": {"shape": [length, length]},
            "interaction": {"U": 0.1},
            "initial": {"state": "product", "pattern": "left-half"},
            "solver": {"t_end": t_end},
        }
    )


@click.command(help=__doc__)
@click.argument("cases", nargs=-1)
def main(cases: tuple[str, ...]) -> None:
    measure(release(2, 1))  # Compiling takes memory of its own.
    print("sites  t_end  planned MiB  used MiB  ratio  planned s  used s  ratio")
    for case in cases or ("8:10", "8:50", "10:10"):
        length, t_end = case.split(":")
        job = release(int(length), float(t_end))
        plan = Plan.of(job, 1, memory_per_rank(1))
        with blas_threads(1, defer_to_user=False):
            planned = run_seconds(plan, Rates.measure())
        seconds, peak = measure(job)
        print(
            f"{int(length) ** 2:5} {t_end:>6} {plan.memory / 2**20:12.0f} {peak / 2**20:9.0f} "
            f"{plan.memory / peak:6.2f} {planned:10.1f} {seconds:7.1f} {planned / seconds:6.2f}  "
            f"{plan.cost.summary}",
            flush=True,
        )


if __name__ == "__main__":
    main()

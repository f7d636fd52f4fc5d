#!/usr/bin/env python
"""Hold the memory and the time that `mpinegf plan` predicts against real runs on one core.

Each CASE is LENGTH:T_END, a square cluster released from its left half at U = 0.1. Short runs
keep their history in factors, and longer ones fold it into the pair correlation.
"""

import click
from harness import release, run

from mpinegf.parallel.resources import blas_threads, memory_per_rank
from mpinegf.simulation.forecast import Rates, run_seconds
from mpinegf.simulation.planning import Plan


@click.command(help=__doc__)
@click.argument("cases", nargs=-1)
def main(cases: tuple[str, ...]) -> None:
    run(release((2, 2), 1))  # Compiling takes memory of its own.
    print("sites  t_end  planned MiB  used MiB  ratio  planned s  used s  ratio")
    for case in cases or ("8:10", "10:10"):
        length, t_end = case.split(":")
        job = release([int(length)] * 2, float(t_end))
        plan = Plan.of(job, 1, memory_per_rank(1))
        with blas_threads(1, defer_to_user=False):
            planned = run_seconds(plan, Rates.measure())
        seconds, _, peak, _ = run(job)
        print(
            f"{int(length) ** 2:5} {t_end:>6} {plan.memory / 2**20:12.0f} {peak / 2**20:9.0f} "
            f"{plan.memory / peak:6.2f} {planned:10.1f} {seconds:7.1f} {planned / seconds:6.2f}  "
            f"{plan.cost.summary}",
            flush=True,
        )


if __name__ == "__main__":
    main()

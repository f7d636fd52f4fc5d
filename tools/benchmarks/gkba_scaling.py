"""Check the counts of the GKBA's scaling model on 1 to 8 ranks, and predict 16x16 sites.

    python tools/benchmarks/gkba_scaling.py

Every matrix product, every MPI call and every array of a short run is counted as it happens. None
of that depends on timing, so the ranks may outnumber the cores.
"""

import ctypes
import json
import subprocess
import sys
import tempfile
import tracemalloc
from collections import Counter
from dataclasses import replace
from typing import Any

import numpy as np
from harness import MIB, ONE_THREAD, python_on, release
from llvmlite import binding

from mpinegf.numerics import products
from mpinegf.numerics.blas import routine_address
from mpinegf.parallel.resources import blas_threads
from mpinegf.simulation.forecast import Rates, parallel_efficiency, predicted_seconds
from mpinegf.simulation.planning import Plan

#: Self-energy, cluster and length of the run; the second keeps its history and does not fold. On
#: fewer sites, the 0.1 MiB of Python objects that `plan` counts with the interpreter would show.
CASES = [("second-born", [7, 6], 1000), ("second-born", [8, 6], 2), ("t-matrix", [7, 6], 1000)]
CASES += [("second-born", [8, 6], 1000), ("t-matrix", [8, 6], 1000)]  # With particles and holes.
COUNTS: Counter[str] = Counter()


def count_products() -> list[Any]:
    """Put a counter in front of the BLAS routines, and return what must be kept alive."""
    products.WIDEST = 0  # So that none goes past BLAS.
    prototype, kept = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13), []
    for name, operations in ("dgemm", 2), ("zgemm", 8):
        routine = prototype(routine_address(name))

        def counted(*arguments: int, routine: Any = routine, operations: int = operations) -> None:
            m, n, k = (ctypes.c_int.from_address(each).value for each in arguments[2:5])
            COUNTS["flops"] += operations * m * n * k
            routine(*arguments)

        kept.append(prototype(counted))
        binding.add_symbol(f"mpinegf_{name}", ctypes.cast(kept[-1], ctypes.c_void_p).value)
    return kept


class CountingComm:
    """A communicator that counts each call on arrays, and the largest array in it."""

    def __init__(self, comm: Any) -> None:
        self._comm, self.rank, self.size = comm, comm.rank, comm.size

    def __getattr__(self, name: str) -> Any:
        def call(*arguments: Any, **options: Any) -> Any:
            buffers = [each[0] if isinstance(each, tuple) else each for each in arguments]
            if sizes := [each.nbytes for each in buffers if isinstance(each, np.ndarray)]:
                COUNTS.update(sent_bytes=max(sizes), messages=1)
            return getattr(self._comm, name)(*arguments, **options)

        return call


def count_on_this_rank() -> None:
    """Print counted over predicted, for the steps after the start-up block of each case."""
    from mpi4py import MPI

    kept, comm = count_products(), MPI.COMM_WORLD
    for self_energy, shape, t_end in CASES:
        plan = Plan.of(release(shape, t_end, self_energy=self_energy), comm.size)
        first, last = 23, 35
        for traced in False, True:  # Compiling takes memory of its own.
            if traced:
                tracemalloc.start()
            solver = plan.solver(plan.setup, CountingComm(comm))
            solver.start()
            solver.reach(first)
            COUNTS.clear()
            solver.reach(last)
        COUNTS["memory"] = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()

        # The model gives whole runs, so steps are the difference between two lengths.
        shift = plan.setup.grid.last - last
        grids = (replace(plan.setup.grid, last=node + shift) for node in (first, last))
        before, after = (
            plan.solver.cost(replace(plan.setup, grid=g), comm.size).work for g in grids
        )
        predicted = {
            "flops": after.flops + after.replicated_flops - before.flops - before.replicated_flops,
            "sent_bytes": after.sent_bytes - before.sent_bytes,
            "messages": after.messages - before.messages,
            "memory": plan.cost.memory,
        }
        if comm.size == 1:  # It has no one to send to.
            predicted |= {"sent_bytes": np.nan, "messages": np.nan}
        ratios = {key: comm.allreduce(COUNTS[key], MPI.MAX) / predicted[key] for key in predicted}
        if comm.rank == 0:
            print(json.dumps(ratios))
    del kept


def check_counts(cache: str) -> bool:
    """Print the table of counted over predicted, and return whether all are within 10%."""
    print("counted / predicted, on the busiest rank")
    print(f"{'case':28} ranks  flops  bytes  messages  memory")
    worst = 0.0
    for ranks in 1, 2, 3, 4, 8:
        command = [*python_on(ranks), "-m", "mpi4py", __file__, "--count"]
        search = {"PYTHONPATH": sys.path[0], "NUMBA_CACHE_DIR": cache}
        lines = subprocess.check_output(command, env=ONE_THREAD | search, text=True).splitlines()
        for (name, shape, t_end), line in zip(CASES, lines, strict=True):
            ratios = list(json.loads(line).values())
            worst = max(worst, np.nanmax(np.abs(np.subtract(ratios, 1))))
            case = f"{name} {shape[0]}x{shape[1]} t = {t_end}"
            print(
                "{:28} {:5} {:6.3f} {:6.3f} {:9.3f} {:7.3f}".format(case, ranks, *ratios),
                flush=True,
            )
    return worst < 0.1


def predict() -> None:
    """Print what the model expects of 16x16 sites."""
    with blas_threads(1, defer_to_user=False):
        rates = Rates.measure()
    print(f"\n16x16 sites, predicted from {rates}")
    print("ranks  s a step  GFlop  replicated  MiB sent  MiB held  efficiency")
    for ranks in 1, 16, 64, 256, 1024:
        plan = Plan.of(release([16, 16], 1000), ranks)
        cost, steps = plan.cost.work, plan.setup.grid.last
        print(
            f"{ranks:5} {predicted_seconds(cost, ranks, rates) / steps:9.2f} "
            f"{cost.flops / steps / 1e9:6.1f} {cost.replicated_flops / steps / 1e9:11.2f} "
            f"{cost.sent_bytes / steps / MIB:9.1f} {plan.memory / MIB:9.0f} "
            f"{parallel_efficiency(plan, rates):11.0%}"
        )


if __name__ == "__main__":
    if "--count" in sys.argv:
        count_on_this_rank()
    else:
        predict()
        # The kernels that are compiled for counting must not be found by other runs.
        with tempfile.TemporaryDirectory() as folder:
            sys.exit(0 if check_counts(folder) else "a count is more than 10% off the model")

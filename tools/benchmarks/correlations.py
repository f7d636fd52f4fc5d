"""Measure what `output.correlations` adds to an output, in time steps of the same run."""

import time
from typing import Any

import numpy as np
from harness import main
from mpi4py import MPI
from threadpoolctl import threadpool_limits

import mpinegf
from mpinegf.simulation.planning import Plan

CENTRE = [x + 8 * y for y in range(2, 6) for x in range(2, 6)]
STEPS, TURNS = 3, 5


def report(name: str, shape: list[int], **tables: dict[str, Any]) -> None:
    """Print the median ratio. The solver takes some steps and measures, in turns."""
    job = {
        "lattice": {"shape": shape} | tables.get("lattice", {}),
        "interaction": {"U": 0.1} | tables.get("interaction", {}),
        "initial": tables.get("initial", {"pattern": "left-half"}),
        "solver": {"t_end": 1000} | tables.get("solver", {}),
        "output": {"correlations": True, "every": 1},
    }
    plan, ratios = Plan.of(mpinegf.read_job(job), 1), []
    solver = plan.solver(plan.setup, MPI.COMM_SELF)
    solver.start()
    solver.reach(2 * solver.block + 1)
    with threadpool_limits(1):
        for _ in range(TURNS):
            began = time.perf_counter()
            solver.reach(solver.node + STEPS)
            stepped = time.perf_counter()
            solver.measure()
            ratios.append(STEPS * (time.perf_counter() - stepped) / (stepped - began))
    print(f"| {name} | {np.median(ratios):.1f} |", flush=True)


def gkba() -> None:
    """The GKBA."""
    report("4x4", [4, 4])
    report("6x6", [6, 6])
    report("6x6, no symmetry", [6, 6], solver={"symmetry": False})
    report("8x8, two mirrors", [8, 8], initial={"up": CENTRE, "down": CENTRE})
    report("8x8, 8 translations", [8, 8], lattice={"periodic": [False, True]})
    report("6x6, T-matrix", [6, 6], solver={"self_energy": "t-matrix"})
    report("6x6, GW", [6, 6], solver={"self_energy": "gw"})
    report("6x4, with V", [6, 4], interaction={"V": 0.05})


def others() -> None:
    """The other methods."""
    report("hartree-fock, 10x10", [10, 10], solver={"method": "hartree-fock"})
    report("exact, 4x3", [4, 3], solver={"method": "exact"})
    report("ensemble, 6x6", [6, 6], solver={"method": "ensemble", "samples": 200})


if __name__ == "__main__":
    main(__doc__, gkba, others)

"""Time the steps of long runs, under mpiexec.

    step.py JOB_FILE...          prints the seconds of a step of each job
    step.py --speed-up JOB_FILE  prints how much faster all ranks are than one, and the same for
                                 independent matrix products, which is the most that the cores allow

Whatever is compared takes turns in short stretches, as the speed of a shared core drifts.
"""

import sys
import time

import numpy as np
from mpi4py import MPI

from mpinegf import read_job
from mpinegf.simulation.planning import Plan
from mpinegf.solvers.base import Solver

WORLD = MPI.COMM_WORLD
#: The least seconds of a stretch, the least number of turns, and the seconds of all of them.
STRETCH, TURNS, SECONDS = 0.1, 5, 15


class Products:
    """Matrix products that need no messages and fit the cache, shared among some ranks."""

    def __init__(self, ranks: int) -> None:
        self._matrices, self._count = np.ones((3, 160, 160)), 120 // ranks

    def step(self) -> None:
        for _ in range(self._count):
            np.matmul(*self._matrices)


def started(path: str, comm: MPI.Intracomm) -> Solver:
    """Return the solver of a job, past its start-up."""
    plan = Plan.of(read_job(path), comm.size)
    solver = plan.solver(plan.setup, comm)
    solver.start()
    for _ in range(solver.block + 1):
        solver.step()
    return solver


def stretch(solver: Solver | Products | None, steps: int) -> float:
    """Return the seconds of a step on the slowest rank. A rank with no solver sleeps."""
    WORLD.Barrier()
    began = time.perf_counter()
    for _ in range(steps if solver else 0):
        solver.step()
    seconds, done = time.perf_counter() - began, WORLD.Ibarrier()
    while not done.Test():
        time.sleep(1e-3)
    return WORLD.allreduce(seconds, MPI.MAX) / steps


def in_turns(solvers: list[Solver | Products | None]) -> np.ndarray:
    """Return the seconds of a step, by turn and solver."""
    first = [stretch(solver, 1) for solver in solvers]
    steps = int(STRETCH / min(first)) + 1
    room = min(each.grid.last for each in solvers if isinstance(each, Solver))
    turns = min(max(TURNS, int(SECONDS / (steps * sum(first)))), room // steps - 1)
    return np.array([[stretch(solver, steps) for solver in solvers] for _ in range(turns)])


def main(arguments: list[str]) -> None:
    if arguments[0] == "--speed-up":
        alone = started(arguments[1], MPI.COMM_SELF) if WORLD.rank == 0 else None
        ideal = Products(1) if alone else None, Products(WORLD.size)
        seconds = in_turns([alone, started(arguments[1], WORLD), *ideal])
        figures = np.median(seconds[:, 0::2] / seconds[:, 1::2], axis=0)
    else:
        figures = in_turns([started(path, WORLD) for path in arguments]).min(axis=0)
    if WORLD.rank == 0:
        print(*figures)


if __name__ == "__main__":
    main(sys.argv[1:])

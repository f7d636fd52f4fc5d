"""Print the seconds of a step in a long run: step.py JOB_FILE..., under mpiexec."""

import sys
import time

import numpy as np
from mpi4py import MPI

from mpinegf import read_job
from mpinegf.simulation.planning import Plan

#: The solvers take turns, in stretches of at least this many seconds, and the best one counts.
STRETCH, TURNS = 0.1, 6


def main(paths: list[str]) -> None:
    comm, solvers = MPI.COMM_WORLD, []
    for path in paths:
        plan = Plan.of(read_job(path), comm.size)
        solvers.append(solver := plan.solver(plan.setup, comm))
        solver.start()
        for _ in range(10):  # Past the start-up block.
            solver.step()
    best, steps = np.full(len(solvers), np.inf), 1
    for _ in range(TURNS if solver.problem.lattice.sites > 36 else 5 * TURNS):
        for index, solver in enumerate(solvers):
            comm.Barrier()
            began = time.perf_counter()
            for _step in range(steps):
                solver.step()
            seconds = comm.allreduce(time.perf_counter() - began, MPI.MAX)
            best[index] = min(best[index], seconds / steps)
        steps = int(STRETCH / best.min()) + 1
    if comm.rank == 0:
        print(*best)


if __name__ == "__main__":
    main(sys.argv[1:])

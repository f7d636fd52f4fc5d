"""Print the table of docs/ensemble.md: root-mean-square errors against the exact method.

    python tools/benchmarks/ensemble_accuracy.py [FOLDER]

It also works under mpiexec. The runs are kept in FOLDER (runs/ensemble-accuracy), and are resumed
from there if the tool is started again. It exits with 1 if the ensemble misses a bound.
"""

import logging
import sys
from pathlib import Path
from typing import Any

import numpy as np
from harness import release
from mpi4py import MPI

import mpinegf

METHODS = {
    "Second Born": [],
    "T-matrix": ["solver.self_energy=t-matrix"],
    "Ensemble": ["solver.method=ensemble", "solver.samples=4000"],
}


def stepped(shape: list[int], U: float, t_end: float, height: float) -> mpinegf.Job:
    """Return a job in which the potential of site 0 jumps, in the ground state at U = 0."""
    drive = {"kind": "step", "sites": [0], "amplitude": height}
    tables: dict[str, Any] = {"initial": {"state": "free"}, "drive": [drive]}
    return mpinegf.read_job(release(shape, t_end, U).document() | tables)


#: Each case, with the greatest error that the ensemble may have.
CASES = [
    ("8, left half", release([8], 1000), None),
    ("4x2, left half", release([4, 2], 1000), 0.04),
    ("4x3, left half", release([4, 3], 400), 0.025),
    ("4x3, left half", release([4, 3], 100, 0.5), None),
    ("4x3, left half", release([4, 3], 30, 2), None),
    ("2, left half", release([2], 100, 0.5), None),
    ("4, left half", release([4], 400), None),
    ("6, cold, step of 2", stepped([6], 0.5, 80, 2), None),
    ("8, cold, step of 2", stepped([8], 1, 40, 2), None),
    ("8, cold, step of 0.1", stepped([8], 0.5, 80, 0.1), None),
]


def main(folder: Path) -> bool:
    """Print a row for each case, and return whether all bounds hold."""
    folder.mkdir(parents=True, exist_ok=True)
    logging.disable(logging.WARNING)
    say = print if MPI.COMM_WORLD.rank == 0 else lambda *_, **__: None
    say("| Cluster and state | U | `t_end` | Guessing 1/2 |", " | ".join(METHODS), "|")
    held = True
    for index, (name, job, bound) in enumerate(CASES):
        exact, *others = (
            mpinegf.run(job, folder / f"{index}-{each}.h5", overrides=changes, resume=True).density
            for each, changes in enumerate([["solver.method=exact"], *METHODS.values()])
        )
        errors = [np.sqrt(np.mean((density - exact) ** 2)) for density in (0.5, *others)]
        cells = name, f"{job.interaction.U:g}", f"{job.solver.t_end:g}"
        say("|", " | ".join([*cells, *(f"{error:.3f}" for error in errors)]), "|", flush=True)
        held &= bound is None or errors[-1] <= bound
    return held


if __name__ == "__main__":
    sys.exit(not main(Path(sys.argv[1] if sys.argv[1:] else "runs/ensemble-accuracy")))

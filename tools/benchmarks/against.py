"""Time this checkout beside the first release, at the same step, on one core. Needs git.

The two take turns, as the speed of a shared core drifts, and the median ratio of their stepping
times counts. The 8x8 case takes the first release about three minutes.
"""

import json
import subprocess
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from subprocess import PIPE
from typing import Any, NamedTuple

import numpy as np
from harness import ONE_THREAD, main

COMMIT, ROOT, TOLERANCE = "8c55585", Path(__file__).parents[2], 1e-6
DISORDER = np.random.default_rng(0).uniform(-0.5, 0.5, 36).tolist()
CENTRE = [x + 8 * y for y in range(2, 6) for x in range(2, 6)]
#: Runs each job that it reads, and prints the stepping time and the occupations.
WORKER = """
import json, logging, sys, mpinegf
logging.disable()
for line in sys.stdin:
    run = mpinegf.run(json.loads(line))
    print(json.dumps([run.stepping_seconds, run.density.tolist()]), flush=True)
"""

Tables = dict[str, dict[str, Any]]


class Case(NamedTuple):
    """A job that both releases read, and how often each runs it."""

    name: str
    turns: int
    lattice: dict[str, Any]
    solver: dict[str, Any]
    filled: list[int] | None = None

    def job(self, **solver: Any) -> Tables:
        """Return its tables, with more keys for the solver."""
        block = {"up": self.filled, "down": self.filled}
        return {
            "lattice": self.lattice,
            "interaction": {"U": 0.1},
            "initial": block if self.filled else {"pattern": "left-half"},
            "solver": self.solver | solver,
        }


@contextmanager
def first_release() -> Iterator[str]:
    """Yield a folder that holds the package of the first release."""
    archive = subprocess.check_output(["git", "-C", ROOT, "archive", COMMIT, "mpinegf"])
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        yield folder


@contextmanager
def worker(folder: Path | str) -> Iterator[Callable[[Tables], tuple[float, list]]]:
    """Yield a function that runs a job with the package in a folder."""
    command, environment = [sys.executable, "-c", WORKER], ONE_THREAD | {"PYTHONPATH": str(folder)}
    with subprocess.Popen(
        command, stdin=PIPE, stdout=PIPE, cwd=folder, env=environment, text=True
    ) as process:

        def run(job: Tables) -> tuple[float, list]:
            print(json.dumps(job), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield run


def compare(*cases: Case, precisions: tuple[str, ...] = ("double", "mixed")) -> None:
    """Print the time of the first release, the speed-ups, and how far the occupations differ."""
    print(f"| Case | First release | {' | '.join(precisions)} | Occupations differ by |")
    with first_release() as folder, worker(folder) as old, worker(ROOT) as new:
        for case in cases:
            jobs = [
                case.job(precision=each) if each != "double" else case.job() for each in precisions
            ]
            turns = [[old(case.job()), *map(new, jobs)] for _ in range(case.turns)]
            seconds = np.array([[each[0] for each in turn] for turn in turns])
            expected, *found = (each[1] for each in turns[0])
            difference = np.abs(np.subtract(found, expected)).max()
            ratios = " | ".join(f"{x:.2f}" for x in np.median(seconds[:, :1] / seconds[:, 1:], 0))
            before = np.median(seconds[:, 0])
            print(f"| {case.name} | {before:.1f} s | {ratios} | {difference:.0e} |", flush=True)
            if not difference <= TOLERANCE:
                raise SystemExit(f"the occupations differ by more than {TOLERANCE}")


def small() -> None:
    """Second Born on 16 sites, with the default step. The targets are 1.5 and 2, 2.5 and 3."""
    compare(
        Case("Chain of 16", 21, {"shape": [16]}, {"t_end": 200}),
        Case("4x4", 21, {"shape": [4, 4]}, {"t_end": 200}),
    )


def medium() -> None:
    """Second Born on 36 sites. The targets are 4 and 6, and 1.3 and 2.3."""
    solver = {"t_end": 100, "dt": 0.1}
    compare(
        Case("6x6", 3, {"shape": [6, 6]}, solver),
        Case("6x6, random potential", 3, {"shape": [6, 6], "potential": DISORDER}, solver),
    )


def large() -> None:
    """Second Born on 64 sites. The targets are 10 and 15."""
    compare(
        Case("8x8, central 4x4 filled", 1, {"shape": [8, 8]}, {"t_end": 100, "dt": 0.1}, CENTRE)
    )


def others() -> None:
    """The other methods, on chains with no symmetry to use. None should have become slower."""
    compare(
        Case("t-matrix", 15, {"shape": [16]}, {"self_energy": "t-matrix", "t_end": 30}),
        Case("t-matrix-ph", 15, {"shape": [16]}, {"self_energy": "t-matrix-ph", "t_end": 30}),
        Case("gw", 15, {"shape": [16]}, {"self_energy": "gw", "t_end": 20}),
        Case("hartree-fock", 15, {"shape": [64]}, {"method": "hartree-fock", "t_end": 30}),
        Case("kbe", 9, {"shape": [8]}, {"method": "kbe", "t_end": 10}),
        Case("exact", 9, {"shape": [12]}, {"method": "exact", "t_end": 2}),
        precisions=("double",),
    )


if __name__ == "__main__":
    main(__doc__, small, medium, large, others)

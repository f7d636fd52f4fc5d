"""Time the steps of this checkout beside those of a commit, on one core. Needs git.

The two take turns, as the speed of a shared core drifts, and the median ratio of their stepping
times counts. Every case is released from its left half at U = 0.1, with the default step.
"""

import argparse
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
from harness import ONE_THREAD
from start import ROOT, copy_out

TOLERANCE = 2e-6
#: Runs each job that it reads, and prints the stepping time and the occupations.
WORKER = """
import json, logging, sys, mpinegf
logging.disable()
for line in sys.stdin:
    run = mpinegf.run(json.loads(line))
    print(json.dumps([run.stepping_seconds, run.density.tolist()]), flush=True)
"""

Tables = dict[str, dict[str, Any]]
Worker = Callable[[Tables], tuple[float, list]]


class Case(NamedTuple):
    """A cluster, the keys of its solver, and how often each side runs it."""

    shape: list[int]
    solver: dict[str, Any]
    turns: int = 5

    def job(self) -> Tables:
        """Return its tables."""
        return {
            "lattice": {"shape": self.shape},
            "interaction": {"U": 0.1},
            "initial": {"pattern": "left-half"},
            "solver": self.solver,
        }


RESUMMED, PLAIN = ("t-matrix", "t-matrix-ph", "gw"), {"symmetry": False}
CASES = {
    "chain": Case([16], {"t_end": 200}, 9),
    "4x4": Case([4, 4], {"t_end": 200}, 9),
    "6x6": Case([6, 6], {"t_end": 60}),
    # On a shorter run the terms would be kept as a history.
    "8x8": Case([8, 8], {"t_end": 100}, 1),
    **{f"{name}-chain": Case([16], {"self_energy": name, "t_end": 20}) for name in RESUMMED},
    **{f"{name}-6x6": Case([6, 6], {"self_energy": name, "t_end": 15}, 3) for name in RESUMMED},
    "plain-chain": Case([16], PLAIN | {"t_end": 100}, 9),
    "plain-6x6": Case([6, 6], PLAIN | {"t_end": 40}, 3),
    **{
        f"plain-{name}": Case([16], PLAIN | {"self_energy": name, "t_end": 20}) for name in RESUMMED
    },
    "hartree-fock": Case([64], {"method": "hartree-fock", "t_end": 30}),
    "kbe": Case([8], {"method": "kbe", "t_end": 10}),
    "exact-chain": Case([14], {"method": "exact", "t_end": 1}, 3),
    "exact-4x3": Case([4, 3], {"method": "exact", "t_end": 5}),
}


@contextmanager
def worker(folder: Path) -> Iterator[Worker]:
    """Yield a function that runs a job with the package in a folder."""
    command, environment = [sys.executable, "-c", WORKER], ONE_THREAD | {"PYTHONPATH": str(folder)}
    with subprocess.Popen(
        command, stdin=PIPE, stdout=PIPE, cwd=folder, env=environment, text=True
    ) as process:

        def run(job: Tables) -> tuple[float, list]:
            print(json.dumps(job), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield run


def compare(name: str, old: Worker, new: Worker) -> None:
    """Print the time of both sides, the speed-up, and how far the occupations differ."""
    case = CASES[name]
    turns = [(old(case.job()), new(case.job())) for _ in range(case.turns)]
    before, now = np.array([[seconds for seconds, _ in turn] for turn in turns]).T
    difference = np.abs(np.subtract(*(density for _, density in turns[0]))).max()
    times = f"{np.median(before):.2f} s | {np.median(now):.2f} s"
    print(f"| {name} | {times} | {np.median(before / now):.2f} | {difference:.0e} |", flush=True)
    if not difference <= TOLERANCE:
        raise SystemExit(f"the occupations differ by more than {TOLERANCE}")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", help="a commit, or the folder of another checkout")
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)}; by default all")
    arguments = parser.parse_args()
    if unknown := set(arguments.cases) - set(CASES):
        parser.error(f"no case {unknown.pop()!r}; choose from {', '.join(CASES)}")
    with tempfile.TemporaryDirectory() as folder:
        other = Path(arguments.commit).resolve()
        if not (other / "mpinegf").is_dir():
            other = copy_out(arguments.commit, Path(folder, "other"))
        print(f"| Case | {arguments.commit} | Checkout | Times faster | Occupations differ by |")
        with worker(other) as old, worker(ROOT) as new:
            for name in arguments.cases or CASES:
                compare(name, old, new)


if __name__ == "__main__":
    main()

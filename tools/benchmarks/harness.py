"""What the benchmarks share: their job, a measured run of it, and the speed of the core."""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import mpinegf

ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
MIB = 2**20


class Run(NamedTuple):
    """Stepping and total seconds, the peak resident bytes of the largest rank, and occupations."""

    seconds: float
    wall: float
    memory: int
    density: np.ndarray


def release(
    shape: Sequence[int], t_end: float, U: float = 0.1, every: float = 0.5, **solver: Any
) -> mpinegf.Job:
    """Return the job that releases an open cluster from its left half."""
    return mpinegf.read_job(
        {
            "lattice": {"shape": list(shape)},
            "interaction": {"U": U},
            "initial": {"state": "product", "pattern": "left-half"},
            "solver": {"t_end": t_end, **solver},
            "output": {"every": every},
        }
    )


def python_on(ranks: int) -> list[str]:
    """Return the command that starts this Python on some ranks, with the launcher beside it."""
    launcher = shutil.which("mpiexec", path=Path(sys.executable).parent) or "mpiexec"
    return [launcher, "-n", str(ranks), sys.executable]


def run(job: mpinegf.Job | str, ranks: int = 1, *options: str, **environment: str) -> Run:
    """Run a job or its text as a command, with one thread to a rank and a checkpoint."""
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as log:
        source, output = Path(folder, "job.toml"), Path(folder, "run.h5")
        source.write_text(job if isinstance(job, str) else job.to_toml())
        command = [*python_on(ranks), "-m", "mpinegf", "run", source, "-o", output, *options]
        began = time.perf_counter()
        process = subprocess.Popen(
            command, cwd=folder, env=ONE_THREAD | environment, stdout=log, stderr=log
        )
        _, status, usage = os.wait4(process.pid, 0)
        wall, process.returncode = time.perf_counter() - began, os.waitstatus_to_exitcode(status)
        if process.returncode not in (0, 75):
            log.seek(0)
            sys.exit(log.read())
        result = mpinegf.load(output)
        return Run(result.stepping_seconds, wall, 1024 * usage.ru_maxrss, result.density)


def step_seconds(*jobs: mpinegf.Job) -> np.ndarray:
    """Return the best time of a step of each of some jobs, which take turns on one rank."""
    return _timed_steps(1, jobs)


def speed_up(job: mpinegf.Job) -> str:
    """Word the median of how much faster two ranks step than one, as they take turns."""
    found, ideal = _timed_steps(2, [job], "--speed-up")
    return f"two ranks are {found:.2f} times faster (independent products: {ideal:.2f})"


def _timed_steps(ranks: int, jobs: Sequence[mpinegf.Job], *options: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        paths = [Path(folder, f"{index}.toml") for index in range(len(jobs))]
        for path, job in zip(paths, jobs, strict=True):
            path.write_text(job.to_toml())
        command = [*python_on(ranks), Path(__file__).with_name("step.py"), *options, *paths]
        return np.array(subprocess.check_output(command, env=ONE_THREAD, text=True).split(), float)


def main(description: str | None, *parts: Callable[[], None]) -> None:
    """Run the parts of a benchmark that the command line names, or all."""
    named = {part.__name__.replace("_", "-"): part for part in parts}
    parser = argparse.ArgumentParser(
        description=description, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("parts", nargs="*", help=f"any of {', '.join(named)}; by default all")
    chosen = parser.parse_args().parts
    if unknown := set(chosen) - set(named):
        parser.error(f"no part {unknown.pop()!r}; choose from {', '.join(named)}")
    for name in chosen or named:
        print(f"\n{named[name].__doc__}", flush=True)
        named[name]()


def dgemm_peak(size: int = 1500, repeats: int = 5) -> float:
    """Return the best flop/s of one thread over several large products."""
    (matrix, product), seconds = np.ones((2, size, size)), []
    with threadpool_limits(1):
        for _ in range(repeats):
            began = time.perf_counter()
            np.matmul(matrix, matrix, out=product)
            seconds.append(time.perf_counter() - began)
    return 2 * size**3 / min(seconds)

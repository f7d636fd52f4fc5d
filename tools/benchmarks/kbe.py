"""Time the two-time solver against NESSi's recorded figures, and on one rank against two.

    python tools/benchmarks/kbe.py

Each case releases a half-filled open chain from its left half, at U = 0.5 in second Born. The
step is the longest that keeps every occupation at every output time within 1e-6 of a run with a
much shorter step. NESSi's times, at the same accuracy, are scaled from the DGEMM peak of the
core that they were taken on to the best rate that this core shows between the runs.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

import mpinegf

#: Sites and t_end, with NESSi's seconds and MiB on a core of NESSI_PEAK flop/s.
NESSI = {(8, 20): (27.8, 327), (16, 10): (18.6, 336)}
NESSI_PEAK = 75e9
TOLERANCE, EVERY, REPEATS = 1e-6, 0.5, 2
#: Steps per output interval: those that are tried in turn, and that of the reference.
STRIDES, REFERENCE_STRIDE = (4, 5, 6), 8
ONE_THREAD = {**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
JOB = """
lattice.shape = [{sites}]
interaction.U = 0.5
initial.state = "product"
initial.pattern = "left-half"
solver.method = "kbe"
solver.t_end = {t_end}
solver.dt = {dt}
output.every = {every}
"""


class Run(NamedTuple):
    """The stepping time, the peak resident MiB of a whole process, and the occupations."""

    seconds: float
    memory: float
    density: np.ndarray


def program(name: str) -> str:
    """Find a program beside this Python, or else on the path."""
    return shutil.which(name, path=Path(sys.executable).parent) or name


def run(sites: int, t_end: float, stride: int, ranks: int = 1) -> Run:
    """Run a case through the command line, with its checkpoint at the end."""
    with tempfile.TemporaryDirectory() as folder:
        job, output, log = (Path(folder, name) for name in ("job.toml", "run.h5", "log"))
        job.write_text(JOB.format(sites=sites, t_end=t_end, dt=EVERY / stride, every=EVERY))
        command = [program("mpiexec"), "-n", str(ranks), program("mpinegf"), "run", str(job)]
        with log.open("w") as stream:
            process = subprocess.Popen(
                [*command, "-o", str(output)], env=ONE_THREAD, stdout=stream, stderr=stream
            )
            _, process.returncode, usage = os.wait4(process.pid, 0)
        if process.returncode:
            sys.exit(log.read_text())
        result = mpinegf.load(output)
        return Run(result.stepping_seconds, usage.ru_maxrss / 1024, result.density)


def dgemm_peak(size: int = 1000) -> float:
    """Return the best flop/s of one thread over several large products."""
    matrix, seconds = np.ones((size, size)), []
    with threadpool_limits(1):
        for _ in range(10):
            start = time.perf_counter()
            matrix @ matrix
            seconds.append(time.perf_counter() - start)
    return 2 * size**3 / min(seconds)


def find_stride(sites: int, t_end: float) -> int:
    """Return the fewest steps per output interval that meet the tolerance."""
    reference = run(sites, t_end, REFERENCE_STRIDE).density
    for stride in STRIDES:
        error = np.abs(run(sites, t_end, stride).density - reference).max()
        print(f"  dt = {EVERY / stride:.4f}: error {error:.1e}", flush=True)
        if error <= TOLERANCE:
            return stride
    sys.exit("no step met the tolerance")


def compare(sites: int, t_end: float) -> None:
    """Print the figures of one case."""
    print(f"{sites} sites to t = {t_end}", flush=True)
    stride = find_stride(sites, t_end)
    peaks, alone, paired = [dgemm_peak()], [], []
    for _ in range(REPEATS):
        alone.append(run(sites, t_end, stride))
        peaks.append(dgemm_peak())
        paired.append(run(sites, t_end, stride, ranks=2))
    one, two = (min(runs, key=lambda each: each.seconds) for runs in (alone, paired))
    seconds, memory = NESSI[sites, t_end]
    seconds *= NESSI_PEAK / max(peaks)
    print(f"  DGEMM peak {max(peaks) / 1e9:.1f} GFlop/s: NESSi {seconds:.1f} s, {memory} MiB")
    print(
        f"  one rank:  {one.seconds:.2f} s, {seconds / one.seconds:.1f} times faster (target 5); "
        f"{one.memory:.0f} MiB in all, {one.memory / memory:.2f} of NESSi's (target 1)"
    )
    print(
        f"  two ranks: {two.seconds:.2f} s, speed-up {one.seconds / two.seconds:.2f}; "
        f"{two.memory:.0f} MiB per rank"
    )


if __name__ == "__main__":
    for case in NESSI:
        compare(*case)

#!/usr/bin/env python
"""Kill a run with SIGKILL again and again, and check that it survives. Needs Linux.

Every other kill waits for a checkpoint to be half written. After each, both files must be
readable, and the checkpoint must be no older than the last that the log announced. At the end the
run must equal an unbroken one bit for bit.
"""

import os
import random
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import click
import numpy as np

import mpinegf
from mpinegf.storage.checkpoint import read_header

INTERVAL = 0.1
JOB = f"""
lattice.shape = [4, 4]
interaction.U = 0.1
initial = {{ state = "product", pattern = "left-half" }}
solver.t_end = 10000
checkpoint.every = {INTERVAL}
"""
#: Takes the survivor to the time that is given, and an unbroken run on the same ranks too.
FINISH = """
import sys, mpinegf
end = int(sys.argv[1])
mpinegf.resume("run.h5", t_end=end)
mpinegf.run("job.toml", "job.h5", overrides=[f"solver.t_end={end}", "checkpoint.every=1h"])
"""


def family(pid: int) -> list[int]:
    """Return a process and all its descendants; launchers give ranks sessions of their own."""
    children: list[int] = []
    for thread in Path(f"/proc/{pid}/task").glob("*/children"):
        with suppress(OSError):
            children += map(int, thread.read_text().split())
    return [pid, *(member for child in children for member in family(child))]


def run_and_kill(command: list[str], folder: Path, delay: float, in_write: bool) -> str:
    """Run past the first checkpoint, kill every process of the job, and return its log."""
    job = subprocess.Popen(command, cwd=folder, stdout=subprocess.PIPE, text=True)
    assert job.stdout
    log = ""
    while "checkpoint at" not in log:
        log += (line := job.stdout.readline())
        if not line:
            sys.exit(f"the job did not restart:\n{log}")
    victims = family(job.pid)
    time.sleep(delay)
    while in_write and job.poll() is None and not any(folder.glob(".run.checkpoint.*.partial")):
        time.sleep(0.001)
    time.sleep(in_write * delay / 50)
    for pid in reversed(victims):
        with suppress(ProcessLookupError):
            os.kill(pid, signal.SIGKILL)
    return log + job.communicate()[0]


def check_files(folder: Path, log: str) -> float:
    """Return the time of the checkpoint, which the next start verifies in full."""
    saved = read_header(folder / "run.checkpoint.h5")["metadata"]["time"]
    announced = [float(each) for each in re.findall(r"checkpoint at t = ([\d.]+):", log)]
    results = mpinegf.load(folder / "run.h5")
    if saved < announced[-1] * (1 - 1e-5) or not np.isfinite(results.density).all():
        sys.exit(f"the checkpoint is at t = {saved}, but the log says:\n{log}")
    return saved


@click.command(help=__doc__)
@click.option("--kills", default=50, show_default=True)
@click.option("--ranks", default=2, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(kills: int, ranks: int, seed: int) -> None:
    python = ["mpiexec", "-n", str(ranks), sys.executable] if ranks > 1 else [sys.executable]
    os.environ["MPINEGF_ALL_RANKS"] = "1"
    rng, torn, saved = random.Random(seed), 0, 0.0
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        (folder / "job.toml").write_text(JOB)
        for kill in range(1, kills + 1):
            command = [*python, "-m", "mpinegf", "run", "job.toml", "-o", "run.h5", "--resume"]
            log = run_and_kill(command, folder, rng.uniform(0, 3 * INTERVAL), kill % 2 == 1)
            before, saved = saved, check_files(folder, log)
            if kill > 1 and f"resuming at t = {before:g}\n" not in log:
                sys.exit(f"the job did not resume at t = {before:g}:\n{log}")
            torn += (writing := any(folder.glob(".*.partial")))
            when = ", in a write" if writing else ""
            print(f"kill {kill}{when}: checkpoint at t = {saved:g}", flush=True)
        end = int(max([saved, *mpinegf.load(folder / "run.h5").time])) + 2
        finish = [*python, "-c", FINISH, str(end)]
        subprocess.run(finish, cwd=folder, check=True, stdout=subprocess.DEVNULL)
        survivor, unbroken = mpinegf.load(folder / "run.h5"), mpinegf.load(folder / "job.h5")
        difference = np.abs(survivor.density - unbroken.density).max()
        leftovers = [path.name for path in folder.glob(".*")]
    print(f"{kills} kills, {torn} in a write; off the unbroken run by {difference:g} at t <= {end}")
    if difference or leftovers:
        sys.exit(f"failed; files left over: {leftovers}")


if __name__ == "__main__":
    main()

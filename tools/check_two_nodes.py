#!/usr/bin/env python
"""Check runs on the test nodes of tools/two-nodes. Needs root, and exits with 69 without it.

Messages must cross the link, every method must match one rank, SIGUSR1 must give a checkpoint, and
a run whose second node is killed must end and then resume to the result of an unbroken one.
"""

import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

import mpinegf
from mpinegf.storage.checkpoint import read_header

TOOLS = Path(__file__).resolve().parent
sys.path.insert(0, str(TOOLS.parent))

from tests.jobs import METHODS, assert_same, small_job, write_job  # noqa: E402

#: The seconds allowed for a start, which may have to compile, and for a job to end.
STARTING, ENDING = 600, 60
MESSAGE_BYTES = 4_000_000
TOLERANCE = 1e-10
LATTICE = {"shape": [3, 2]}


def link_bytes() -> int:
    """Return the bytes that this node has sent and received over the link."""
    counters = Path("/proc/self/net/dev").read_text().split("link0:")[1].split()
    return int(counters[0]) + int(counters[8])


def on_every_rank() -> None:
    """Send a message within a node and one across the link, and then run every method."""
    from mpi4py import MPI

    comm = MPI.COMM_WORLD
    assert comm.allgather(comm.Split_type(MPI.COMM_TYPE_SHARED).size) == [2, 2, 1]
    message, carried = np.ones(MESSAGE_BYTES, np.uint8), {}
    for receiver in (1, 2):
        before = link_bytes()
        if comm.rank == 0:
            comm.Send(message, receiver)
        elif comm.rank == receiver:
            comm.Recv(message, 0)
        comm.Barrier()
        carried[f"a message to rank {receiver}"] = link_bytes() - before
    for method in METHODS:
        before = link_bytes()
        mpinegf.run(small_job(f"solver.method={method}", lattice=LATTICE), f"{method}.h5")
        carried[method] = link_bytes() - before
    if comm.rank == 0:
        print(*(f"{name}: {count} bytes on the link" for name, count in carried.items()), sep="\n")
        assert carried["a message to rank 1"] < MESSAGE_BYTES / 100
        assert carried["a message to rank 2"] >= MESSAGE_BYTES


@contextmanager
def on_two_nodes(*arguments: object) -> Iterator[subprocess.Popen]:
    """Start Python on the nodes, with its output in the file `log`, and end it afterwards."""
    command = [TOOLS / "two-nodes", sys.executable, *map(str, arguments)]
    with Path("log").open("w") as log:
        process = subprocess.Popen(command, stdout=log, stderr=subprocess.STDOUT)
    try:
        yield process
    except BaseException:
        print(Path("log").read_text(), end="", file=sys.stderr)
        if process.poll() == os.EX_UNAVAILABLE:
            sys.exit(os.EX_UNAVAILABLE)
        raise
    finally:
        process.kill()
        process.wait()


def saved_time() -> float:
    """Return the time of the checkpoint of the long run, or 0 before the first."""
    path = Path("job.checkpoint.h5")
    return read_header(path)["metadata"]["time"] if path.exists() else 0.0


def await_checkpoint(process: subprocess.Popen, after: float) -> None:
    """Wait until the long run has a checkpoint beyond a time."""
    deadline = time.monotonic() + STARTING
    while saved_time() <= after:
        assert process.poll() is None and time.monotonic() < deadline, "no checkpoint came"
        time.sleep(0.05)


def check_methods() -> None:
    """Compare every method with one rank."""
    with on_two_nodes("-m", "mpi4py", TOOLS / Path(__file__).name, "--on-every-rank") as process:
        assert process.wait(STARTING) == 0
    print(*re.findall(r".* bytes on the link", Path("log").read_text()), sep="\n")
    for method in METHODS:
        result = mpinegf.load(f"{method}.h5")
        assert result.finished and result.provenance["ranks"] == "3"
        assert_same(result, mpinegf.run(result.job), TOLERANCE)
        print(f"{method} matches one rank")


def check_survival() -> None:
    """Stop a run by a signal, go on, kill the second node, go on, and compare with one rank."""
    endless = "solver.t_end=1e5", "output.every=1", "interaction.U=0.1", "checkpoint.every=0.5"
    job = write_job(Path(), *endless, lattice=LATTICE)
    with on_two_nodes("-m", "mpinegf", "run", job) as process:
        await_checkpoint(process, 0.0)
        process.send_signal(signal.SIGUSR1)
        assert process.wait(ENDING) == os.EX_TEMPFAIL
        assert "stopped by SIGUSR1" in Path("log").read_text()
        stopped = saved_time()
        assert 0 <= stopped - mpinegf.load("job.h5").time[-1] < 1
    print(f"SIGUSR1 gave a checkpoint at t = {stopped:g}, and exit status 75")

    with on_two_nodes("-m", "mpinegf", "resume", "job.h5") as process:
        await_checkpoint(process, stopped)
        (node,) = re.findall(r"SIGKILL to process (\d+)", Path("log").read_text())
        os.kill(int(node), signal.SIGKILL)
        assert process.wait(ENDING) not in (0, os.EX_TEMPFAIL)
    print(f"without its second node, the run ended with exit status {process.returncode}")

    end = int(saved_time()) + 2
    with on_two_nodes("-m", "mpinegf", "resume", "job.h5", "--t-end", end) as process:
        assert process.wait(STARTING) == 0
        assert "resuming at" in Path("log").read_text()
    result = mpinegf.load("job.h5")
    assert result.finished and result.time[-1] == end
    assert_same(result, mpinegf.run(result.job), TOLERANCE)
    print(f"resumed to t = {end}, it matches an unbroken run on one rank")


if __name__ == "__main__":
    if sys.argv[1:] == ["--on-every-rank"]:
        on_every_rank()
    else:
        with tempfile.TemporaryDirectory() as folder:
            os.chdir(folder)
            check_methods()
            check_survival()

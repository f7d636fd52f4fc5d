#!/usr/bin/env python
"""Write and read back a large checkpoint, and a plain file of the same bytes beside it.

Run it alone or under mpiexec. Writes are synced, and reads start with the page cache emptied.
"""

import os
import resource
import shutil
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import click
import numpy as np
from mpi4py import MPI

from mpinegf.parallel.blocks import Block, share
from mpinegf.storage import files, transfer
from mpinegf.storage.checkpoint import open_checkpoint, write_checkpoint
from mpinegf.storage.slabs import SLAB_BYTES

COMM = MPI.COMM_WORLD


def timed(task: Callable[[], object]) -> float:
    """Return the wall time until all ranks have done a task."""
    COMM.Barrier()
    began = time.perf_counter()
    task()
    COMM.Barrier()
    return time.perf_counter() - began


def plain(path: Path, data: np.ndarray, write: bool) -> None:
    """Move the raw bytes of an array to or from a file."""
    view = memoryview(data).cast("B")
    with path.open("wb" if write else "rb") as file:
        for start in range(0, len(view), SLAB_BYTES):
            (file.write if write else file.readinto)(view[start : start + SLAB_BYTES])
    if write:
        files.sync(path)


def read_checkpoint(path: Path, block: Block) -> None:
    """Fill a block, and verify it."""
    with open_checkpoint(path, COMM) as checkpoint:
        checkpoint.read_into("matrix", block)


def uncache(path: Path) -> None:
    """Make the next read of a file come from the disk."""
    with path.open("rb") as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)


def peak_mebibytes() -> float:
    """Return the greatest resident size of any rank so far."""
    return COMM.allreduce(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024, op=max)


@click.command(help=__doc__)
@click.option("--gigabytes", default=2.2, show_default=True)
@click.option("--folder", default=".", help="On the file system to be measured.")
def main(gigabytes: float, folder: str) -> None:
    order = int((gigabytes * 1e9 / 8) ** 0.5)
    rows = share(order, COMM.size, COMM.rank)
    data = np.random.default_rng(COMM.rank).random((len(rows), order))
    block, fingerprint, before = (
        Block.along(data, 0, rows.start, order),
        data.sum(),
        peak_mebibytes(),
    )
    scratch = Path(COMM.bcast(tempfile.mkdtemp(dir=folder) if COMM.rank == 0 else None))
    raw, path, seconds = scratch / f"plain{COMM.rank}", scratch / "checkpoint.h5", {}
    try:
        seconds["plain write"] = timed(lambda: plain(raw, data, write=True))
        uncache(raw)
        seconds["plain read"] = timed(lambda: plain(raw, data, write=False))
        raw.unlink()
        seconds["checkpoint write"] = timed(
            lambda: write_checkpoint(path, COMM, {"matrix": block}, {})
        )
        uncache(path)
        data[...] = 0
        seconds["checkpoint read"] = timed(lambda: read_checkpoint(path, block))
    finally:
        if COMM.rank == 0:
            shutil.rmtree(scratch)
    if COMM.allreduce(data.sum() != fingerprint, op=max):
        raise SystemExit("the checkpoint was read back wrong")
    extra, size = peak_mebibytes() - before, 8 * order**2
    if COMM.rank == 0:
        print(f"{size / 1e9:.2f} GB, ranks: {COMM.size}, written {transfer.METHOD}")
        for name, duration in seconds.items():
            print(f"{name:<18}{duration:6.1f} s {size / duration / 1e6:7.0f} MB/s")
        print(f"memory beside the array: {extra:.0f} MiB per rank")


if __name__ == "__main__":
    main()

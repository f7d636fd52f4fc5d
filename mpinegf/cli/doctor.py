"""The `doctor` command: try out everything that a run needs of a machine."""

import inspect
import platform
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from mpinegf.cli.reports import print_lines
from mpinegf.errors import MpinegfError
from mpinegf.parallel import launch
from mpinegf.parallel.agreement import abort_on_error, on_root, together
from mpinegf.units import format_bytes

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


@click.command()
@click.option(
    "--folder",
    type=click.Path(exists=True, file_okay=False, path_type=Path),
    default=".",
    help="Where runs will write.  [default: here]",
)
@click.option("--require-parallel-hdf5", is_flag=True, help="Fail if h5py is serial.")
def doctor(folder: Path, require_parallel_hdf5: bool) -> int:
    """Try MPI, parallel HDF5, BLAS threads and the Numba cache.

    Launch it as you would launch a run. It exits with 1 if anything fails.
    """
    comm = launch.world()
    checks = {
        "MPI": lambda: _mpi(comm),
        "HDF5": lambda: _hdf5(comm, folder, require_parallel_hdf5),
        "file locks": lambda: _locks(comm, folder),
        "BLAS threads": lambda: _blas(comm),
        "memory": lambda: _memory(comm),
        "Numba cache": lambda: on_root(comm, _numba),
    }
    failed = False
    with abort_on_error(comm):
        for name, check in checks.items():
            try:
                finding = check()
            except MpinegfError as error:
                finding, failed = f"FAILED: {error}", True
            if comm.rank == 0:
                print_lines([(name, finding)])
        comm.Barrier()
    return int(failed)


def _mpi(comm: "Intracomm") -> str:
    import numpy as np

    total = np.empty(1000)
    comm.Allreduce(np.full(1000, comm.rank + 1.0), total)
    with together(comm):
        if np.any(total != comm.size * (comm.size + 1) / 2):
            raise MpinegfError(f"{launch.library()} gives a wrong sum over the ranks")
    nodes = len(set(comm.allgather(platform.node())))
    return f"ok: {launch.library()}; ranks: {comm.size}, nodes: {nodes}"


def _hdf5(comm: "Intracomm", folder: Path, require_parallel: bool) -> str:
    import h5py
    import numpy as np

    from mpinegf.parallel.blocks import Block, share
    from mpinegf.storage import transfer
    from mpinegf.storage.checkpoint import open_checkpoint, write_checkpoint

    # With more than one rank, the last has nothing to write.
    whole = np.random.default_rng(0).random((max(comm.size - 1, 1), 100))
    rows = share(len(whole), comm.size, comm.rank)
    block = Block.along(whole[rows.start : rows.stop], 0, rows.start, len(whole))
    with _scratch(comm, folder) as scratch:
        write_checkpoint(scratch / "trial.h5", comm, {"trial": block}, {})
        with open_checkpoint(scratch / "trial.h5", comm) as checkpoint:
            values = checkpoint.read("trial")
        method = transfer.try_writing(scratch / "trial.h5", comm)
    with together(comm):
        if not np.array_equal(values, whole):
            raise MpinegfError("a trial checkpoint was read back wrong")
    if require_parallel and not transfer.PARALLEL:
        raise MpinegfError("h5py is serial; build a parallel one with tools/parallel-h5py")
    finding = f"version {h5py.version.hdf5_version}; a checkpoint was written {method}"
    hindered = transfer.PARALLEL and method != transfer.COLLECTIVELY
    return f"{'warning' if hindered else 'ok'}: {finding}"


@contextmanager
def _scratch(comm: "Intracomm", folder: Path) -> Iterator[Path]:
    from mpinegf.storage.files import writing

    def make() -> Path:
        with writing(folder / "a trial file"):
            return Path(tempfile.mkdtemp(prefix=".mpinegf-doctor-", dir=folder))

    scratch = on_root(comm, make)
    try:
        yield scratch
    finally:
        if comm.rank == 0:
            shutil.rmtree(scratch, ignore_errors=True)


def _locks(comm: "Intracomm", folder: Path) -> str:
    """Lock a run on rank 0, and try to get in from another node, or else from the last rank."""
    from mpinegf.storage.files import BusyError, RunFiles

    nodes = comm.allgather(platform.node())
    rival = max(range(comm.size), key=lambda rank: (nodes[rank] != nodes[0], rank))
    with _scratch(comm, folder) as scratch, ExitStack() as stack:
        files, kept_out = RunFiles(scratch / "trial.h5"), False
        held = on_root(comm, lambda: stack.enter_context(files.locked()))
        with together(comm):
            if comm.rank == rival:
                try:
                    with files.locked(patience=0):
                        pass
                except BusyError:
                    kept_out = True
    kept_out, apart = comm.bcast(kept_out, root=rival), nodes[rival] != nodes[0]
    if kept_out and apart:
        return f"ok: a lock of {nodes[0]} holds on {nodes[rival]}"
    if kept_out:
        return "ok: within this node; launch on two nodes to try them between nodes"
    lack = "they do not reach other nodes" if held and apart else "none here"
    return f"warning: {lack}, so nothing keeps two jobs from writing the same run"


def _blas(comm: "Intracomm") -> str:
    from mpinegf.parallel.resources import NO_POOL, Resources, blas_pools, blas_threads
    from mpinegf.simulation.forecast import Rates

    cores = Resources.of(comm).cores
    with blas_threads(cores) as threads:
        speeds = comm.allgather(Rates.measure().flops / 1e9)
    if comm.allreduce(not blas_pools().info(), op=max):
        return f"warning: {NO_POOL}"
    crowded = comm.allreduce(threads > cores, op=max)
    verdict = "warning: the *_NUM_THREADS variables exceed the cores" if crowded else "ok"
    return (
        f"{verdict}: {threads} on rank 0, whose cores number {cores}; "
        f"{min(speeds):.0f} to {max(speeds):.0f} Gflop/s per rank"
    )


def _memory(comm: "Intracomm") -> str:
    from mpinegf.parallel.resources import Resources

    return f"ok: {format_bytes(Resources.of(comm).memory)} per rank"


def _numba() -> str:
    import numpy as np

    from mpinegf.numerics.blas import PLAIN, multiply
    from mpinegf.numerics.jit import kernel

    matrix, square = np.arange(4.0).reshape(2, 2), np.empty((2, 2))
    # The second of two new kernels finds the code of the first only through the disk.
    for _ in range(2):
        product: Any = kernel(inspect.unwrap(multiply))
        product(1.0, matrix, PLAIN, matrix, PLAIN, 0.0, square)
        if not np.array_equal(square, matrix @ matrix):
            raise MpinegfError("a compiled matrix product is wrong")
    if product.stats.cache_hits:
        return f"ok: {product.stats.cache_path}"
    return (
        f"warning: nothing can be kept in {product.stats.cache_path or 'any folder'}, so every "
        "run compiles anew; set NUMBA_CACHE_DIR to a writable folder with free space, and if "
        "that does not help, upgrade mpinegf to match Numba"
    )

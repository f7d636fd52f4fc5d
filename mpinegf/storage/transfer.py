"""Moving distributed arrays to and from one HDF5 file, in which they are plain datasets."""

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from itertools import chain, islice, repeat
from math import prod
from pathlib import Path
from typing import TYPE_CHECKING

import h5py
import numpy as np

from mpinegf.errors import InputError, MpinegfError
from mpinegf.parallel.agreement import on_root, together
from mpinegf.parallel.blocks import Block
from mpinegf.storage import files, locks
from mpinegf.storage.slabs import slabs

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm

#: Whether h5py was built for MPI-IO. The files are the same either way.
PARALLEL: bool = h5py.get_config().mpi
COLLECTIVELY = "collectively through MPI-IO"
METHOD = COLLECTIVELY if PARALLEL else "by the ranks in turn"

_METADATA_BYTES = 2**16
#: Open MPI up to 5.0.9 puts the path and a suffix into 256 bytes, and aborts if they do not fit.
_LONGEST_MPI_PATH = 235


def total_bytes(blocks: Mapping[str, Block]) -> int:
    """Return the size of the global arrays."""
    return sum(prod(map(int, block.shape)) * block.data.itemsize for block in blocks.values())


def write_file(
    path: Path,
    comm: "Intracomm",
    blocks: Mapping[str, Block],
    annotate: Callable[[h5py.File], None],
) -> None:
    """Replace `path` by a file of these arrays, or leave it as it is. Collective.

    Rank 0 alone makes the file and its metadata, which `annotate` adds to, and writes the
    arrays that it holds whole. The ranks then only fill in space that is already theirs.
    """
    with _drafted(path, comm, blocks, annotate) as partial, together(comm), files.writing(path):
        if comm.rank == 0:
            files.commit(partial, path)


def try_writing(path: Path, comm: "Intracomm") -> str:
    """Do all that `write_file` does but replace `path`, and say how that was done. Collective."""
    blocks = {"trial": Block.along(np.zeros(1), 0, comm.rank, comm.size)}
    try:
        with _drafted(path, comm, blocks, lambda _: None) as partial:
            obstacle = mpi_io_obstacle(partial, comm)
    except MpinegfError as error:
        raise InputError(
            f"the trial of a checkpoint failed: {error}",
            remedy="choose an output path in a folder with free space that all ranks can write to",
        ) from error
    return f"by the ranks in turn, since {obstacle}" if obstacle else COLLECTIVELY


@contextmanager
def _drafted(
    path: Path,
    comm: "Intracomm",
    blocks: Mapping[str, Block],
    annotate: Callable[[h5py.File], None],
) -> Iterator[Path]:
    """Write the whole file under a hidden name, which is gone afterwards."""
    partial = comm.bcast(files.partial_name(path))
    try:
        spread = on_root(comm, lambda: _create(path, partial, blocks, annotate))
        if spread:
            fill = _fill_in_turn if mpi_io_obstacle(partial, comm) else _fill_collectively
            fill(path, partial, comm, {name: blocks[name] for name in spread})
        yield partial
    finally:
        if comm.rank == 0:
            files.discard(partial)


def mpi_io_obstacle(path: Path, comm: "Intracomm") -> str | None:
    """Say why MPI-IO cannot be used on a file that exists, or None if it can. Collective.

    ROMIO, the MPI-IO of most libraries, aborts the job if the file system denies it a lock. Its
    older versions take all before a colon for the type of the file system.
    """
    if not PARALLEL:
        return "HDF5 is serial"
    if ":" in str(path):
        return "MPI-IO may misread the colon in the path"
    if len(os.fsencode(path)) > _LONGEST_MPI_PATH:
        return "the path is too long for some MPI libraries"
    if not comm.allreduce(locks.has_range_locks(path), op=min):
        return "MPI-IO needs locks and this file system has none"
    return None


def open_shared(path: Path, mode: str, comm: "Intracomm") -> h5py.File:
    """Open an existing file on every rank, for `move`. Collective."""
    if not mpi_io_obstacle(path, comm):
        return h5py.File(path, mode, driver="mpio", comm=comm)
    return _open_alone(path, mode)


@files.retrying
def _open_alone(path: Path, mode: str) -> h5py.File:
    return h5py.File(path, mode, locking=False)


def move(dataset: h5py.Dataset, block: Block, comm: "Intracomm | None", *, write: bool) -> None:
    """Write or read a block slab by slab; collectively, given the `comm` of an MPI-IO file."""
    pieces = list(slabs(block))
    rounds, properties = len(pieces), h5py.h5p.create(h5py.h5p.DATASET_XFER)
    if comm is not None and dataset.file.driver == "mpio":
        rounds = comm.allreduce(rounds, op=max)
        properties.set_dxpl_mpio(h5py.h5fd.MPIO_COLLECTIVE)
    failure = None
    for slab in islice(chain(pieces, repeat(None)), rounds):
        try:
            _move_slab(dataset, slab, properties, write)
        except (OSError, RuntimeError) as error:
            failure = failure or error  # The other ranks wait for this one in every round.
    if failure:
        raise failure


def _move_slab(dataset: h5py.Dataset, slab: Block | None, properties: object, write: bool) -> None:
    # h5py's slicing skips an empty selection, which would hang a collective transfer.
    data = np.empty(1, dataset.dtype) if slab is None else slab.data
    buffer = np.ascontiguousarray(data)
    in_memory, in_file = h5py.h5s.create_simple(buffer.shape), dataset.id.get_space()
    if slab is None:
        in_memory.select_none()
        in_file.select_none()
    elif data.ndim:
        in_file.select_hyperslab(tuple(map(int, slab.offset)), data.shape)
    (dataset.id.write if write else dataset.id.read)(in_memory, in_file, buffer, dxpl=properties)
    if not write and not data.flags.c_contiguous:
        data[...] = buffer


def _create(
    path: Path, partial: Path, blocks: Mapping[str, Block], annotate: Callable[[h5py.File], None]
) -> list[str]:
    """Make the file, and return the names of the arrays that are still to be written."""
    spread = [name for name, block in blocks.items() if block.data.size < prod(block.shape)]
    with files.writing(path):
        files.reserve(partial, total_bytes(blocks) + _METADATA_BYTES)
        with h5py.File(partial, "w", locking=False) as file:
            for name, block in blocks.items():
                layout = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
                layout.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
                layout.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
                dataset = _allocate(file, name, block, layout)
                if name not in spread:
                    move(dataset, block, None, write=True)
            annotate(file)
        if spread:
            files.reserve(partial, partial.stat().st_size)
    return spread


def _allocate(file: h5py.File, name: str, block: Block, layout: object) -> h5py.Dataset:
    folder, _, leaf = name.rpartition("/")
    group = file.require_group(folder or "/")
    kind = h5py.h5t.py_create(block.data.dtype)
    space = h5py.h5s.create_simple(tuple(map(int, block.shape)))
    return h5py.Dataset(h5py.h5d.create(group.id, leaf.encode(), kind, space, dcpl=layout))


def _fill_in_turn(path: Path, partial: Path, comm: "Intracomm", blocks: dict[str, Block]) -> None:
    for turn in range(comm.size):
        with together(comm), files.writing(path):
            if turn == comm.rank and any(block.data.size for block in blocks.values()):
                with _open_alone(partial, "r+") as file:
                    for name, block in blocks.items():
                        move(file[name], block, None, write=True)
                files.sync(partial)


def _fill_collectively(
    path: Path, partial: Path, comm: "Intracomm", blocks: dict[str, Block]
) -> None:
    with together(comm), files.writing(path):
        with h5py.File(partial, "r+", driver="mpio", comm=comm) as file:
            for name, block in blocks.items():
                with together(comm), files.writing(path):
                    move(file[name], block, comm, write=True)
        files.sync(partial)

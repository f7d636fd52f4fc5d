"""Checkpoints: named global arrays and a header, all checksummed.

The dataset `header` is JSON text. It holds the caller's metadata, and the shape, type and
checksum of every other dataset. The attribute `header_sha256` guards it in turn.
"""

import hashlib
import json
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import h5py
import numpy as np

from mpinegf.errors import MpinegfError
from mpinegf.parallel.agreement import on_root, together
from mpinegf.parallel.blocks import Block
from mpinegf.storage import formats, transfer
from mpinegf.storage.files import retrying
from mpinegf.storage.formats import DamagedFileError
from mpinegf.storage.slabs import checksum, slabs

if TYPE_CHECKING:
    from mpi4py.MPI import Intracomm


def write_checkpoint(
    path: Path, comm: "Intracomm", blocks: Mapping[str, Block], metadata: Mapping[str, Any]
) -> None:
    """Replace the checkpoint at `path`, with the metadata of rank 0. Collective."""
    terms = [0 if each.replicated and comm.rank else checksum(each) for each in blocks.values()]
    sums = comm.allreduce(np.array(terms, np.uint64))
    arrays = {
        name: {"shape": list(map(int, block.shape)), "type": block.data.dtype.str, "sum": total}
        for (name, block), total in zip(blocks.items(), sums.tolist(), strict=True)
    }

    def annotate(file: h5py.File) -> None:
        header = json.dumps({"metadata": metadata, "arrays": arrays}).encode()
        formats.stamp(file, formats.CHECKPOINT)
        file["header"] = np.frombuffer(header, np.uint8)
        file.attrs["header_sha256"] = np.bytes_(hashlib.sha256(header).hexdigest())

    transfer.write_file(path, comm, blocks, annotate)


@retrying
def read_header(path: Path) -> dict[str, Any]:
    """Return the "metadata" and the index of "arrays" of a checkpoint, checked. Needs no MPI."""
    with formats.open_checked(path, formats.CHECKPOINT) as file:
        if file["header"].nbytes > path.stat().st_size:
            raise DamagedFileError.at(path, "its header is longer than the file")
        text = file["header"][()].tobytes()
        if hashlib.sha256(text).hexdigest().encode() != file.attrs["header_sha256"]:
            raise DamagedFileError.at(path, "the checksum of its header is wrong")
        header = json.loads(text)
        for name, entry in header["arrays"].items():
            if [list(file[name].shape), file[name].dtype.str] != [entry["shape"], entry["type"]]:
                raise DamagedFileError.at(path, f"{name} has the wrong shape or type")
        for migration in _MIGRATIONS[int(file.attrs["format_version"]) - 1 :]:
            header["metadata"] = migration(header["metadata"])
    return header


def _from_format_1(metadata: dict[str, Any]) -> dict[str, Any]:
    """Format 1 had one version of every solver's state, and kept no work and no drive."""
    return metadata | {"state_version": 1, "work": None, "drive_samples": None}


#: For each earlier format, what turns its metadata into that of the next.
_MIGRATIONS = (_from_format_1,)


@contextmanager
def open_checkpoint(path: Path, comm: "Intracomm") -> Iterator["Checkpoint"]:
    """Open a checkpoint on every rank. On leaving, the arrays not read are verified too."""
    arrays = on_root(comm, lambda: read_header(path))["arrays"]
    with together(comm), formats.reading(path):
        file = transfer.open_shared(path, "r", comm)
    # Closing is collective under MPI-IO, so a rank that fails alone must not attempt it.
    checkpoint = Checkpoint(path, file, comm, arrays, set())
    try:
        yield checkpoint
        for name in arrays:
            checkpoint.verify(name)
    except MpinegfError:
        file.close()
        raise
    file.close()


@dataclass(frozen=True)
class Checkpoint:
    """An open checkpoint: a `BlockSource` that hands out verified values only."""

    path: Path
    _file: h5py.File
    _comm: "Intracomm"
    _arrays: dict[str, Any]
    _verified: set[str]
    _prefix: str = ""

    def group(self, name: str) -> "Checkpoint":
        """Return the arrays whose names start with `name` and a slash, without that prefix."""
        return replace(self, _prefix=f"{self._prefix}{name}/")

    def __contains__(self, name: str) -> bool:
        """Whether there is an array of this name."""
        return self._prefix + name in self._arrays

    def shape(self, name: str) -> tuple[int, ...]:
        """Return the global shape of an array."""
        return tuple(self._entry(name)["shape"])

    def read(self, name: str) -> np.ndarray:
        """Return the whole of a small array, on every rank."""
        array = np.empty(self.shape(name), self._entry(name)["type"])
        self.read_into(name, Block.whole(array))
        return array

    def read_into(self, name: str, block: Block) -> None:
        """Fill `block.data` from the array, whatever the number of ranks that wrote it."""
        entry, comm = self._entry(name), self._comm
        with together(comm), formats.reading(self.path):
            transfer.move(self._file[self._prefix + name], block, comm, write=False)
        # Blocks that tile the array prove it sound without a second pass over the file.
        term = 0 if block.replicated and comm.rank else checksum(block)
        if comm.allreduce(term) % 2**64 == entry["sum"]:
            self._verified.add(self._prefix + name)
        self.verify(name)

    def verify(self, name: str) -> None:
        """Refuse the checkpoint unless an array has its checksum."""
        entry, comm, name = self._entry(name), self._comm, self._prefix + name
        if name in self._verified:
            return
        outline = Block.whole(np.broadcast_to(np.zeros((), entry["type"]), entry["shape"]))
        term = 0
        with together(comm), formats.reading(self.path):
            for slab in islice(slabs(outline), comm.rank, None, comm.size):
                piece = replace(slab, data=np.empty(slab.data.shape, slab.data.dtype))
                transfer.move(self._file[name], piece, None, write=False)
                term += checksum(piece)
        if comm.allreduce(term) % 2**64 != entry["sum"]:
            raise DamagedFileError.at(self.path, f"the checksum of {name} is wrong")
        self._verified.add(name)

    def _entry(self, name: str) -> dict[str, Any]:
        if name not in self:
            raise DamagedFileError.at(self.path, f"it lacks {self._prefix}{name}")
        return self._arrays[self._prefix + name]

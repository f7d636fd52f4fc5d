import errno
import os

import h5py
import numpy as np
import pytest
from mpi4py import MPI

from mpinegf.errors import InputError, MpinegfError
from mpinegf.parallel.agreement import on_root
from mpinegf.parallel.blocks import Block, share
from mpinegf.storage import files, slabs, transfer
from mpinegf.storage.checkpoint import open_checkpoint, read_header, write_checkpoint

RNG = np.random.default_rng(0)
ARRAYS = {
    "matrix": RNG.normal(size=(7, 5)),
    "deep/tensor": RNG.normal(size=(2, 4, 5, 2)) @ [1, 1j],
    "fewer rows than ranks": np.arange(12).reshape(2, 3, 2),
    "nothing": np.zeros((0, 3)),
}


def cut(array, axis, comm):
    part = share(array.shape[axis], comm.size, comm.rank)
    index = (slice(None),) * axis + (slice(part.start, part.stop),)
    return Block.along(array[index], axis, part.start, array.shape[axis])


def write(path, comm, axis=0):
    blocks = {name: cut(array, axis, comm) for name, array in ARRAYS.items()}
    write_checkpoint(path, comm, blocks | {"node": Block.whole(-3)}, {"note": "ü"})


def read(path, comm):
    with open_checkpoint(path, comm) as checkpoint:
        return checkpoint.read("matrix")


@pytest.mark.parametrize("axis", [0, 1])
def test_blocks_return_under_any_other_cut(comm, folder, monkeypatch, axis):
    monkeypatch.setattr(slabs, "SLAB_BYTES", 48)
    write(folder / "c.h5", comm, axis)
    for readers in (comm, MPI.COMM_SELF):
        with open_checkpoint(folder / "c.h5", readers) as checkpoint:
            assert checkpoint.read("node") == -3
            assert "tensor" in checkpoint.group("deep") and "tensor" not in checkpoint
            for name, array in ARRAYS.items():
                block = cut(np.zeros_like(array), 1 - axis, readers)
                checkpoint.read_into(name, block)
                np.testing.assert_array_equal(block.data, array[block.region])
    assert read_header(folder / "c.h5")["metadata"] == {"note": "ü"}


@pytest.mark.mpi
def test_file_does_not_depend_on_the_ranks(tmp_path):
    shared = MPI.COMM_WORLD.bcast(tmp_path) / "shared.h5"
    write(shared, MPI.COMM_WORLD)
    write(tmp_path / "own.h5", MPI.COMM_SELF)
    assert read_header(shared) == read_header(tmp_path / "own.h5")


def test_part_of_an_array_can_be_read(comm, folder):
    write(folder / "c.h5", comm)
    with open_checkpoint(folder / "c.h5", comm) as checkpoint:
        checkpoint.read_into("matrix", block := Block.along(np.zeros((2, 5)), 0, 3, 7))
    np.testing.assert_array_equal(block.data, ARRAYS["matrix"][3:5])


def edit(change):
    def damage(path):
        with h5py.File(path, "r+") as file:
            change(file)

    return damage


def replace_bytes(old, new):
    return lambda path: path.write_bytes(path.read_bytes().replace(old, new))


DAMAGES = {
    "truncated": (lambda path: os.truncate(path, path.stat().st_size - 9), "truncated"),
    "empty": (lambda path: os.truncate(path, 0), "truncated"),
    "value": (replace_bytes(ARRAYS["matrix"][6, 4].tobytes(), bytes(8)), "checksum of matrix"),
    "unread": (replace_bytes(ARRAYS["deep/tensor"][0, 0].tobytes(), bytes(80)), "deep/tensor"),
    "header": (replace_bytes(b'"note"', b'"nose"'), "checksum of its header"),
    "dataset": (edit(lambda file: file.pop("node")), "corrupted"),
    "text": (lambda path: path.write_text("t,n\n"), "not an HDF5 file"),
    "foreign": (lambda path: h5py.File(path, "w").close(), "another program"),
    "newer": (edit(lambda file: file.attrs.modify("format_version", 99)), "newer mpinegf"),
}


@pytest.mark.parametrize("name", DAMAGES)
def test_damage_is_refused_by_name(comm, folder, name):
    damage, message = DAMAGES[name]
    write(folder / "c.h5", comm)
    on_root(comm, lambda: damage(folder / "c.h5"))
    with pytest.raises(InputError, match=rf"c\.h5 .*{message}"):
        read(folder / "c.h5", comm)


@pytest.mark.parametrize("place", ["reserve", "slab", "sync"])
def test_full_disk_on_one_rank_keeps_the_last_checkpoint(comm, folder, monkeypatch, place):
    def fail_after(function):
        def failing(*arguments):
            function(*arguments)
            raise OSError(errno.ENOSPC, "full")

        return failing

    write(folder / "c.h5", comm)
    before = (folder / "c.h5").read_bytes()
    module, name = (transfer, "_move_slab") if place == "slab" else (files, place)
    if comm.rank == (0 if place == "reserve" else comm.size - 1):
        monkeypatch.setattr(module, name, fail_after(getattr(module, name)))
    with pytest.raises(MpinegfError, match=r"c\.h5: No space left on device; its last good"):
        write(folder / "c.h5", comm, axis=1)
    comm.Barrier()
    assert (folder / "c.h5").read_bytes() == before
    assert [path.name for path in folder.iterdir()] == ["c.h5"]

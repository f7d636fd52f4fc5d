"""A pool is there for all ranks or for none, and leaves no file behind."""

import errno
import os

import numpy as np
import pytest

from mpinegf.parallel import pool


@pytest.fixture(autouse=True)
def in_folder(monkeypatch, folder):
    monkeypatch.setattr(pool, "FOLDER", str(folder))


def test_each_rank_sees_the_parts_of_all(comm, folder):
    part = pool.pooled_zeros(comm, 3 * comm.rank, np.complex64)
    assert not list(folder.iterdir())
    if comm.size == 1:
        assert part is None
        return
    assert not part.any()
    part[...] = comm.rank
    comm.Barrier()
    ranks = np.arange(comm.size)
    assert np.array_equal(pool.pool_of(part), ranks.repeat(3 * ranks))
    assert pool.pool_of(part.copy()[:]) is None


def test_no_rank_has_one_if_the_last_lacks_the_room(comm, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    if comm.rank == comm.size - 1:
        monkeypatch.setattr(os, "posix_fallocate", refuse)
    assert pool.pooled_zeros(comm, 8, float) is None


def test_there_is_none_without_its_folder(comm, folder, monkeypatch):
    monkeypatch.setattr(pool, "FOLDER", str(folder / "missing"))
    assert pool.pooled_zeros(comm, 8, float) is None

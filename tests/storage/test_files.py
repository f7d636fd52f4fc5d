import errno
import fcntl
import gc
import io
import os
from functools import partial
from pathlib import Path

import numpy as np
import pytest

from mpinegf.analysis.files import check_output, write_table
from mpinegf.errors import InputError, MpinegfError
from mpinegf.parallel.blocks import Block, share
from mpinegf.simulation import admission
from mpinegf.storage import files, formats, transfer
from mpinegf.storage.checkpoint import open_checkpoint, read_header, write_checkpoint
from mpinegf.storage.files import RunFiles
from mpinegf.storage.results import read_results
from tests.jobs import assert_same
from tests.support import ROOT

KEPT = RunFiles(ROOT / "tests" / "storage" / "format-1" / "gkba.h5")
ENOTSUPP = 524


def failing(code):
    def fail(*_):
        raise OSError(code, os.strerror(code))

    return fail


@pytest.mark.parametrize(
    ("results", "checkpoint"),
    [
        ("a/run.h5", "a/run.checkpoint.h5"),
        ("U0.5.hdf5", "U0.5.checkpoint.hdf5"),
        ("U0.5", "U0.5.checkpoint.h5"),
    ],
)
def test_checkpoint_is_named_after_the_results(results, checkpoint):
    assert RunFiles.named(results).checkpoint == Path(checkpoint)
    assert RunFiles.named(checkpoint).of_run().checkpoint == Path(checkpoint)


def test_lock_keeps_a_second_job_out_and_leaves_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(files, "_LOCK_PATIENCE", 0.1)
    run = RunFiles(tmp_path / "run[1].h5")
    files.partial_name(run.checkpoint).touch()
    (other := files.partial_name(tmp_path / "run1.h5")).touch()
    with run.locked() as held, pytest.raises(InputError, match="another job"), run.locked():
        pass
    assert held
    assert list(tmp_path.iterdir()) == [other]


@pytest.mark.parametrize("code", [errno.ENOSYS, errno.ENOLCK, errno.EINVAL, ENOTSUPP])
def test_file_system_without_locks_is_usable(tmp_path, monkeypatch, code):
    monkeypatch.setattr(fcntl, "flock", failing(code))
    monkeypatch.setattr(fcntl, "fcntl", failing(code))
    with RunFiles(tmp_path / "run.h5").locked() as held:
        assert not held


@pytest.mark.parametrize("kind", ["flock", "fcntl"])
@pytest.mark.parametrize("stand_in", [lambda *_: None, failing(errno.ENOSYS)], ids=["local", "no"])
def test_either_kind_of_lock_keeps_a_second_job_out(tmp_path, monkeypatch, kind, stand_in):
    run = RunFiles(tmp_path / "run.h5")
    with run.locked():
        files.partial_name(run.checkpoint).touch()
        before = set(tmp_path.iterdir())
        monkeypatch.setattr(fcntl, kind, stand_in)
        with pytest.raises(InputError, match="another job is writing"), run.locked(patience=0):
            pass
        assert set(tmp_path.iterdir()) == before


def test_job_is_not_kept_out_by_its_own_flock(tmp_path, monkeypatch):
    def flock_by_range(descriptor, operation):
        fcntl.lockf(descriptor, operation)

    monkeypatch.setattr(fcntl, "flock", flock_by_range)
    run = RunFiles(tmp_path / "run.h5")
    with run.locked(0) as held, pytest.raises(InputError, match="another job"), run.locked(0):
        pass
    assert held


def test_leftovers_of_long_names_are_told_apart(tmp_path):
    ours, theirs = (RunFiles(tmp_path / f"{'n' * 230}{end}.h5") for end in "ab")
    files.partial_name(ours.checkpoint).touch()
    (other := files.partial_name(theirs.checkpoint)).touch()
    with ours.locked():
        pass
    assert list(tmp_path.iterdir()) == [other]


@pytest.mark.parametrize(
    ("code", "message"),
    [(errno.EAGAIN, "another job"), (errno.EACCES, "another job"), (errno.ESTALE, "Stale file")],
)
def test_failure_to_lock_is_named(tmp_path, monkeypatch, code, message):
    monkeypatch.setattr(files, "_LOCK_PATIENCE", 0)
    monkeypatch.setattr(files, "_STALE_PAUSES", [0])
    monkeypatch.setattr(fcntl, "flock", failing(code))
    with pytest.raises(InputError, match=message), RunFiles(tmp_path / "run.h5").locked():
        pass


@pytest.mark.parametrize(
    ("name", "obstacle"), [("c.h5", "locks"), ("T09:30.h5", "colon"), ("ω" * 110, "too long")]
)
def test_ranks_take_turns_where_mpi_io_would_fail(comm, folder, monkeypatch, name, obstacle):
    whole, path = np.arange(35.0).reshape(7, 5), folder / name
    rows = share(7, comm.size, comm.rank)
    blocks = {"array": Block.along(whole[rows.start : rows.stop], 0, rows.start, 7)}
    assert ("MPI-IO" in transfer.try_writing(folder / "c.h5", comm)) == transfer.PARALLEL
    if obstacle == "locks" and comm.rank == comm.size - 1:
        monkeypatch.setattr(fcntl, "lockf", failing(errno.ENOSYS))
    monkeypatch.setattr(transfer, "PARALLEL", True)
    monkeypatch.setattr(transfer, "_fill_collectively", None)
    assert obstacle in transfer.try_writing(path, comm)
    write_checkpoint(path, comm, blocks, {})
    with open_checkpoint(path, comm) as checkpoint:
        assert checkpoint._file.driver != "mpio"
        np.testing.assert_array_equal(checkpoint.read("array"), whole)


class FlakyDisk:
    """Fails the opening or reading of one file, at chosen places in the count of those calls."""

    def __init__(self, monkeypatch, path, code):
        self.code, self.calls, self.failures = code, 0, ()
        disk, plain = self, Path.open

        class Stream(io.FileIO):
            def readinto(self, buffer):
                disk.count()
                return super().readinto(buffer)

        def open_flaky(opened, *arguments, **options):
            if opened != path:
                return plain(opened, *arguments, **options)
            self.count()
            return io.BufferedReader(Stream(path), buffer_size=1)

        monkeypatch.setattr(Path, "open", open_flaky)
        monkeypatch.setattr(files, "_STALE_PAUSES", [0, 0])

    def count(self):
        self.calls += 1
        if self.calls in self.failures:
            failing(self.code)()

    def fail_each_call_of(self, read):
        """Yield once for each call that `read` makes, set to fail at that call."""
        read()
        for call in range(1, self.calls + 1):
            self.calls, self.failures = 0, [call]
            yield


def test_reader_starts_again_when_the_file_is_replaced(monkeypatch):
    expected = read_results(KEPT.results)
    disk = FlakyDisk(monkeypatch, KEPT.results, errno.ESTALE)
    read = partial(read_results, KEPT.results)
    for _ in disk.fail_each_call_of(read):
        assert_same(read(), expected)
    disk.failures = range(10**6)
    with pytest.raises(MpinegfError, match="Stale file handle"):
        read()


@pytest.mark.parametrize("path", [KEPT.results, KEPT.checkpoint], ids=lambda path: path.name)
def test_failing_disk_is_not_called_corruption(monkeypatch, path):
    disk = FlakyDisk(monkeypatch, path, errno.EIO)
    read = read_results if path == KEPT.results else read_header
    for _ in disk.fail_each_call_of(lambda: read(path)):
        with pytest.raises(MpinegfError, match=r"Input/output error.*keep it") as failure:
            admission.recall(KEPT)
        assert not isinstance(failure.value, InputError)
    # A stream that HDF5 still holds when Python ends makes it crash.
    del failure
    gc.collect()
    assert not any(type(each) is formats._WatchedStream for each in gc.get_objects())


@pytest.mark.parametrize(
    ("text", "damaged"),
    [
        ("file read failed: errno = 116, error message = 'Stale file handle'", False),
        ("Can't read data (MPI_File_read_at_all failed: MPI error string is 'MPI_ERR_IO')", False),
        ("unable to seek, errno = 22, error message = 'Invalid argument'", True),
        ("truncated file: eof = 96, stored_eof = 2048", True),
    ],
)
def test_errors_of_hdf5_are_told_apart(text, damaged):
    with pytest.raises(MpinegfError) as failure, formats.reading(Path("run.h5")):
        raise OSError(text)
    assert isinstance(failure.value, formats.DamagedFileError) == damaged
    assert ("--overwrite" in str(failure.value)) == damaged


def test_table_never_replaces_a_run_that_cannot_be_read(monkeypatch):
    FlakyDisk(monkeypatch, KEPT.results, errno.EIO).failures = range(10)
    with pytest.raises(InputError, match="Input/output error"):
        check_output(KEPT.results, [], overwrite=True)


def test_table_with_the_longest_name_is_written_whole_or_not_at_all(tmp_path, monkeypatch):
    path = tmp_path / ("ω" * 127)
    write_table(path, {"t": np.zeros(1)})
    monkeypatch.setattr(files, "sync", failing(errno.EDQUOT))
    with pytest.raises(MpinegfError, match="quota"):
        write_table(path, {"t": np.ones(1)})
    assert [each.read_text() for each in tmp_path.iterdir()] == ["t\n0.0\n"]

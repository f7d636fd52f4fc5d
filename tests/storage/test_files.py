import errno
import fcntl
from pathlib import Path

import pytest

from mpinegf.errors import InputError
from mpinegf.storage import files
from mpinegf.storage.files import RunFiles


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


def test_file_system_without_locks_is_usable(tmp_path, monkeypatch):
    def unsupported(*_):
        raise OSError(errno.ENOSYS, "no locks")

    monkeypatch.setattr(fcntl, "flock", unsupported)
    with RunFiles(tmp_path / "run.h5").locked() as held:
        assert not held

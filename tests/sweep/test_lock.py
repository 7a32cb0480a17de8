"""One sweep at a time in a folder, on file systems without locks and across nodes."""

import errno
import json
import os
import stat
import time

import pytest

from jaxbandit._storage.archive import atomic_file
from jaxbandit._sweep import pulse
from jaxbandit._sweep.lock import Lock

fcntl = pytest.importorskip("fcntl")


@pytest.fixture(params=[errno.ENOSYS, errno.ENOLCK, None])
def folder(request, tmp_path, monkeypatch):
    """Where `flock` fails, or always succeeds, as one that holds on its own node only does."""

    def flock(*_):
        if request.param:
            raise OSError(request.param, os.strerror(request.param))

    monkeypatch.setattr(fcntl, "flock", flock)
    monkeypatch.setattr(pulse, "BEAT_SECONDS", 0.02)
    monkeypatch.setattr(pulse, "SILENCE_SECONDS", 0.5)
    return tmp_path


def test_a_live_owner_on_another_node_keeps_its_folder(folder, monkeypatch):
    monkeypatch.setattr(pulse, "SILENCE_SECONDS", 30)
    with Lock(folder).held():
        monkeypatch.setattr(pulse.socket, "gethostname", lambda: "node-2")
        with pytest.raises(RuntimeError, match="Another sweep is running"), Lock(folder).held():
            pass
    assert not (folder / "sweep.owner").exists()


@pytest.mark.parametrize("age", [0, 3600, -3600])
def test_a_dead_owner_on_another_node_gives_way(folder, age):
    (folder / "sweep.lock").write_text("123\nnode-2\n")
    (owner := folder / "sweep.owner").write_text(json.dumps({"host": "node-2", "pid": 1}))
    os.utime(owner, (time.time() - age,) * 2)
    with (lock := Lock(folder)).held():
        assert lock.pulse.is_ours()


def test_an_owner_that_was_taken_for_dead_stops(folder):
    with (lock := Lock(folder)).held():
        lock.check()
        (folder / "sweep.owner").write_text(json.dumps({"token": "another's"}))
        with pytest.raises(OSError, match="taken over"):
            lock.check()
    assert (folder / "sweep.owner").exists()


def test_without_flock_a_live_owner_here_keeps_its_folder(tmp_path, monkeypatch):
    monkeypatch.setattr(Lock, "_flock", lambda *_: False)
    with (
        Lock(tmp_path).held(),
        pytest.raises(RuntimeError, match=f"process {os.getpid()}"),
        Lock(tmp_path).held(),
    ):
        pass


def test_a_rename_is_synced(tmp_path, monkeypatch):
    synced, target = [], tmp_path / "file"

    def fsync(descriptor):
        synced.append((stat.S_ISDIR(os.fstat(descriptor).st_mode), target.exists()))

    monkeypatch.setattr(os, "fsync", fsync)
    with atomic_file(target) as file:
        file.write(b"whole")
    assert synced == [(False, False), (True, True)]

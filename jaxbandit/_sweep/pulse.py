"""A file that shows that its process is alive, to any machine and without file locks."""

import contextlib
import functools
import json
import os
import socket
import tempfile
import threading
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import Any

BEAT_SECONDS = 2.0
SILENCE_SECONDS = 30.0  # After this, a process on another machine counts as dead.


class Pulse:
    def __init__(self, path: Path) -> None:
        self.path, self._token, self._ended = path, uuid.uuid4().hex, threading.Event()

    def start(self) -> None:
        """Raises `FileExistsError` if the file is another's."""
        import psutil  # Slow to import, and only a sweep needs it.

        owner = {"token": self._token, "host": socket.gethostname(), "space": _process_space()}
        owner |= {"pid": os.getpid(), "since": psutil.Process().create_time()}
        descriptor = os.open(self.path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        try:
            with os.fdopen(descriptor, "w") as file:
                json.dump(owner, file)
        except BaseException:
            self.path.unlink()
            raise
        threading.Thread(target=self._beat, daemon=True).start()

    @contextlib.contextmanager
    def beating(self) -> Iterator[None]:
        self.start()
        try:
            yield
        finally:
            self._ended.set()
            if self.is_ours():
                self.path.unlink(missing_ok=True)

    def _beat(self) -> None:
        while not self._ended.wait(BEAT_SECONDS):
            with contextlib.suppress(OSError):
                if self.is_ours():
                    os.utime(self.path)

    def read(self) -> tuple[dict[str, Any], float] | None:
        """The owner, which is blank while it is being written, and the time of its last beat."""
        owner = {}
        try:
            with self.path.open("rb") as file:  # Opening makes NFS ask its server again.
                with contextlib.suppress(ValueError):
                    owner = json.load(file)
                return owner, os.fstat(file.fileno()).st_mtime
        except OSError:
            return None

    def is_ours(self) -> bool:
        return (found := self.read()) is not None and found[0].get("token") == self._token

    def is_alive(self) -> bool:
        """On another machine, a death shows only after `SILENCE_SECONDS`."""
        import psutil

        if (found := self.read()) is None:
            return False
        owner, beat = found
        if is_here(owner):
            try:
                process = psutil.Process(owner["pid"])
                if process.status() == psutil.STATUS_ZOMBIE:
                    return False
                if abs(process.create_time() - owner["since"]) < 1:
                    return True
            except psutil.NoSuchProcess:
                return False
            except psutil.AccessDenied:
                pass
        return time.time() + _clock_offset(self.path.parent) - beat < SILENCE_SECONDS


def is_here(owner: dict[str, Any]) -> bool:
    """Whether the owner's process number means the same to this process."""
    return (owner.get("host"), owner.get("space")) == (socket.gethostname(), _process_space())


def _process_space() -> str:
    """Containers, and nodes that boot from one image, may have the same host name."""
    try:
        boot = Path("/proc/sys/kernel/random/boot_id").read_text().strip()
        return f"{boot} {Path('/proc/self/ns/pid').readlink()}"
    except OSError:
        return ""


@functools.lru_cache(maxsize=16)
def _clock_offset(folder: Path) -> float:
    """How far the file server's clock, which stamps every beat, is ahead of ours."""
    try:
        with tempfile.TemporaryFile(dir=folder) as file:
            return os.fstat(file.fileno()).st_mtime - time.time()
    except OSError:
        return 0.0

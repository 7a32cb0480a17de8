"""One sweep at a time in a folder, whether or not its file system has locks."""

import contextlib
import errno
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from jaxbandit._sweep import pulse
from jaxbandit._sweep.pulse import Pulse


class Lock:
    """`flock` ends with its process, but may be missing or hold on one node only: so a pulse."""

    def __init__(self, folder: Path) -> None:
        self._folder, self.pulse = folder, Pulse(folder / "sweep.owner")

    @contextlib.contextmanager
    def held(self) -> Iterator[None]:
        with contextlib.ExitStack() as stack:
            locked = self._flock(stack.enter_context((self._folder / "sweep.lock").open("ab")))
            self._clear_dead_owner(locked)
            try:
                stack.enter_context(self.pulse.beating())
            except FileExistsError:
                raise self._in_use() from None
            yield

    def check(self) -> None:
        """Raise if this process was silent for so long that another took the folder."""
        found = self.pulse.read()
        if found is not None and not self.pulse.is_ours():
            raise OSError(f"Another sweep has taken over {self._folder}, so this one stops.")

    def _flock(self, file: object) -> bool:
        if sys.platform == "win32":
            return False
        import fcntl

        try:
            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)  # pyright: ignore[reportArgumentType]
        except OSError as error:
            if error.errno in (errno.EAGAIN, errno.EACCES):
                raise self._in_use() from None
            return False
        return True

    def _clear_dead_owner(self, locked: bool) -> None:
        if (first := self.pulse.read()) is None:
            return
        if pulse.is_here(first[0]):
            # If the owner lives and yet the lock was free, this folder is a copy of its own.
            if not locked and self.pulse.is_alive():
                raise self._in_use()
        else:
            self._wait_for_silence(first)
        self.pulse.path.unlink(missing_ok=True)

    def _wait_for_silence(self, first: object) -> None:
        # The deadline is for a last beat that a wrong clock has put in the future.
        deadline, warned = time.monotonic() + pulse.SILENCE_SECONDS, False
        while self.pulse.is_alive() and time.monotonic() < deadline:
            if self.pulse.read() != first:
                raise self._in_use()
            if not warned and deadline - time.monotonic() < pulse.SILENCE_SECONDS - 5:
                message = f"Waiting to be sure that the last sweep in {self._folder} has ended."
                warnings.warn(message, RuntimeWarning, stacklevel=1)
                warned = True
            time.sleep(pulse.BEAT_SECONDS / 4)

    def _in_use(self) -> RuntimeError:
        owner = (self.pulse.read() or [{}])[0]
        where = f" (process {owner['pid']} on {owner['host']})" if owner else ""
        return RuntimeError(
            f"Another sweep is running in {self._folder}{where}. Wait for it, or use another "
            "folder."
        )

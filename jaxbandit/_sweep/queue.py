"""The files through which a sweep hands groups to its workers, and hears back.

A worker takes a group by renaming its file, which only one can do, on NFS as well.
"""

import contextlib
import json
import uuid
from pathlib import Path
from typing import Any

from jaxbandit._sweep.groups import Group
from jaxbandit._sweep.pulse import Pulse


class Queue:
    def __init__(self, path: Path) -> None:
        self.path, self.stop, self.parent = path, path / "stop", Pulse(path / "parent")
        self._waiting, self._taken = path / "waiting", path / "taken"
        self._reports, self._pulses = path / "reports", path / "pulses"

    def create(self) -> None:
        for folder in (self._waiting, self._taken, self._reports, self._pulses):
            folder.mkdir(parents=True)

    def pulse(self, worker: str) -> Pulse:
        return Pulse(self._pulses / worker)

    def live_workers(self) -> int:
        return sum(Pulse(file).is_alive() for file in self._pulses.glob("*"))

    def put(self, group: Group, rank: int) -> None:
        """Lower ranks are taken first."""
        _write(self._waiting / f"{rank:08}_{group.shape}_{uuid.uuid4().hex[:8]}.json", group)

    def waiting(self) -> list[Path]:
        return sorted(self._waiting.glob("*.json"))

    def take(self, worker: str, compiled: set[int]) -> Group | None:
        """Of a shape that the worker has compiled, or else of one that no other is playing."""
        busy = {group.shape for file in self._taken.iterdir() if (group := self.held_by(file.name))}

        def cost(file: Path) -> int:
            shape = int(file.name.split("_")[1])
            return 0 if shape in compiled else 1 + (shape in busy)

        for file in sorted(self.waiting(), key=cost):
            # NFS may report that a rename failed when only its answer was lost.
            with contextlib.suppress(FileNotFoundError):
                file.rename(self._taken / worker)
            if group := self.held_by(worker):
                return group
        return None

    def held_by(self, worker: str) -> Group | None:
        try:
            return Group(*json.loads((self._taken / worker).read_bytes()))
        except OSError:
            return None

    def release(self, worker: str) -> None:
        (self._taken / worker).unlink(missing_ok=True)

    def report(self, position: int, columns: dict[str, Any], warned: list[str]) -> None:
        _write(self._reports / f"{position}.json", [position, columns, warned])

    def reports(self) -> list[tuple[int, dict[str, Any], list[str]]]:
        """Those that have come since the last call."""
        files = sorted(self._reports.glob("*.json"), key=lambda file: int(file.stem))
        found = [json.loads(file.read_bytes()) for file in files]
        for file in files:
            file.unlink()
        return found


def _write(path: Path, content: Any) -> None:
    """Whole or not at all. It need not outlast a power cut, so it is not synced."""
    partial = path.with_suffix(f".{uuid.uuid4().hex[:8]}")
    partial.write_text(json.dumps(content, default=lambda values: values.tolist()))
    partial.replace(path)

"""A sweep's folder: its lock, its manifest, and the names of its files."""

import contextlib
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import filelock

from jaxbandit._storage.archive import FORMAT_VERSION, atomic_file, versions
from jaxbandit._sweep.identity import differences
from jaxbandit._sweep.plan import Plan, Task
from jaxbandit._sweep.table import FORMATS

_MOST_CHANGES_SHOWN = 4


class Folder:
    def __init__(self, path: Path) -> None:
        self.path = path
        self._manifest = path / "sweep.json"
        self._results, self._checkpoints = path / "results", path / "checkpoints"

    def table(self, table_format: str) -> Path:
        return self.path / f"table.{table_format}"

    def result(self, task: Task) -> Path:
        return self._results / f"{task.number:04}.npz"

    def part(self, task: Task, first_trial: int) -> Path:
        """A finished batch of trials."""
        return self._checkpoints / f"{task.number:04}-from-{first_trial}.npz"

    def snapshot(self, task: Task) -> Path:
        """The batch in progress."""
        return self._checkpoints / f"{task.number:04}-running.npz"

    def drop_checkpoints(self, task: Task) -> None:
        for file in self._checkpoints.glob(f"{task.number:04}-*.npz"):
            file.unlink()

    @contextlib.contextmanager
    def claimed(self, plan: Plan) -> Iterator[None]:
        """Hold the folder for this plan, unless it is in use or belongs to another."""
        if self.path.exists() and not self.path.is_dir():
            raise ValueError(f"{self.path} is a file. Name a folder for the sweep.")
        with contextlib.ExitStack() as stack:
            try:
                self.path.mkdir(parents=True, exist_ok=True)
                stack.enter_context(filelock.FileLock(self.path / "sweep.lock", timeout=0))
                self._adopt(plan)
                yield
            except filelock.Timeout:
                raise RuntimeError(
                    f"Another sweep is running in {self.path}. Wait for it, or use another folder."
                ) from None
            except OSError as error:
                if error.errno is None:
                    raise
                raise OSError(
                    error.errno,
                    f"Cannot write to {self.path}: {error.strerror}. What was saved is intact; "
                    "put this right and run the same sweep again to continue.",
                ) from error

    def _adopt(self, plan: Plan) -> None:
        manifest = {
            "kind": "sweep",
            "format_version": FORMAT_VERSION,
            "versions": versions(),
            "grid": plan.grid,
            "learners": plan.learners,
            "runs": [task.identity for task in plan.tasks],
        }
        if self._manifest.exists():
            stored = self._read_manifest()
            self._refuse_changes(stored, plan)
            # A run that could not be built has stored nothing, so it may be mended.
            runs = [old or new for old, new in zip(stored["runs"], manifest["runs"], strict=True)]
            manifest = None if runs == stored["runs"] else stored | {"runs": runs}
        else:
            self._refuse_strangers()
        if manifest is not None:
            with atomic_file(self._manifest) as file:
                file.write(json.dumps(manifest, indent=1).encode() + b"\n")
        for folder in (self.path, self._results, self._checkpoints):
            folder.mkdir(exist_ok=True)
            for leftover in folder.glob(".*.partial"):  # From a write that was killed.
                leftover.unlink()

    def _read_manifest(self) -> dict[str, Any]:
        try:
            stored = json.loads(self._manifest.read_bytes())
            newer = stored["format_version"] > FORMAT_VERSION
            if not newer:
                stored |= {"grid": dict(stored["grid"]), "runs": list(stored["runs"])}
                stored["learners"] = list(stored["learners"])
        except (ValueError, KeyError, TypeError):
            raise ValueError(
                f"{self._manifest} is damaged or is not a sweep's. Use another folder."
            ) from None
        if newer:
            raise ValueError(
                f"{self._manifest} has format version {stored['format_version']}, and this "
                f"jaxbandit reads up to {FORMAT_VERSION}. Upgrade jaxbandit to open it."
            )
        return stored

    def _refuse_changes(self, stored: dict[str, Any], plan: Plan) -> None:
        place = ""
        changes = differences(
            _outline(stored["grid"], stored["learners"]), _outline(plan.grid, plan.learners)
        )
        for task, old in zip(plan.tasks, stored["runs"], strict=False):
            if changes or old is None:
                continue
            place = f"in the cell ({task}), "
            if task.identity is None:
                changes = [f"the run can no longer be built ({task.failure})"]
            else:
                changes = differences(old, task.identity)
        if changes:
            raise ValueError(
                f"{self.path} holds a different sweep: {place}"
                f"{'; '.join(changes[:_MOST_CHANGES_SHOWN])}. Undo the change, or use a new folder."
            )

    def _refuse_strangers(self) -> None:
        ours = [*self._results.glob("*.npz"), *self._checkpoints.glob("*.npz")]
        for file in [*ours, *filter(Path.exists, map(self.table, FORMATS))]:
            raise ValueError(
                f"{file} is in the way, and no sweep.json says what made it. Use a new folder."
            )


def _outline(grid: dict[str, Any], learners: list[str]) -> dict[str, Any]:
    axes = {f"grid.{name}": values for name, values in grid.items()}
    return {"the list of parameters": list(grid), "the list of learners": learners, **axes}

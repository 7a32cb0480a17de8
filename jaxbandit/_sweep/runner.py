"""Run a plan's tasks in batches of trials, and pick up where a folder left off."""

import contextlib
import dataclasses
import time
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxbandit._arrays import real_array
from jaxbandit._progress import ProgressBar
from jaxbandit._simulate.job import Job
from jaxbandit._simulate.placement import Placement
from jaxbandit._simulate.result import Result
from jaxbandit._simulate.run import Run
from jaxbandit._storage.archive import PathLike, read_archive, write_archive
from jaxbandit._storage.results import load, save
from jaxbandit._sweep import table
from jaxbandit._sweep.folder import Folder
from jaxbandit._sweep.plan import Plan, Task, reason
from jaxbandit.games import Batch

if TYPE_CHECKING:
    import pandas as pd

CHECKPOINT_SECONDS = 30.0


class Runner:
    """After `run`, `interrupted` and the tasks' failures say how it went."""

    def __init__(
        self,
        plan: Plan,
        folder: PathLike | None,
        *,
        table_format: str = "csv",
        checkpoint_seconds: float = CHECKPOINT_SECONDS,
        progress: bool | None = None,
    ) -> None:
        table.check_format(table_format)
        interval = real_array("checkpoint_seconds", checkpoint_seconds, [0], sign="non-negative")
        self._plan, self._format, self._interval = plan, table_format, float(interval)
        self._folder = None if folder is None else Folder(Path(folder).expanduser())
        self._progress = progress
        self.interrupted = False

    def run(self, report: Callable[[Task, dict[str, Any]], None] | None = None) -> "pd.DataFrame":
        """`report` hears each task's columns as it ends."""
        plan, folder, rows = self._plan, self._folder, []
        if folder:
            plan.identify()
        with folder.claimed(plan) if folder else contextlib.nullcontext():
            for task in plan.tasks:
                columns = self._columns(task)
                rows += table.rows(task.parameters, task.learner, task.trials, columns)
                if report and columns["status"] != "unfinished":
                    report(task, columns)
            frame = table.frame(rows)
            if folder:
                table.write(frame, folder.table(self._format))
        return frame

    def _columns(self, task: Task) -> dict[str, Any]:
        folder, result = self._folder, None
        if folder and folder.result(task).exists():
            result = _load(folder.result(task))
        elif task.failure is None and not self.interrupted:
            try:
                result = self._compute(task)
            except KeyboardInterrupt:
                self.interrupted = True
            except OSError:  # The folder's trouble, which the next task would meet too.
                raise
            except Exception as error:
                task.failure = reason(error)
        if result is None:
            status = "unfinished" if task.failure is None else "failed"
            return {"status": status, "message": task.failure or ""}
        columns = table.measures(result) | {"status": "done", "message": result.error_missing or ""}
        if folder:
            folder.drop_checkpoints(task)
            columns["file"] = folder.result(task).relative_to(folder.path).as_posix()
        return columns

    def _compute(self, task: Task) -> Result:
        job, folder, parts, first = self._plan.job(task), self._folder, [], 0
        while first < len(job.trials):
            path = folder and folder.part(task, first)
            part = _load(path) if path and path.exists() else None
            # A later release may record other rounds by default.
            if part is None or not np.array_equal(part.rounds, job.recorded):
                part = self._play(task, job, first)
                if path and len(part.actions) < len(job.trials):
                    save(part, path)
            parts.append(part)
            first += len(part.actions)
        config = job.config | {"parameters": task.parameters, "learner_name": task.learner}
        result = dataclasses.replace(_joined(parts, isinstance(job.game, Batch)), config=config)
        if folder:
            save(result, folder.result(task))
        return result

    def _play(self, task: Task, whole: Job, first: int) -> Result:
        path = self._folder and self._folder.snapshot(task)
        count, stored = min(task.trials_at_once, len(whole.trials) - first), None
        # A checkpoint only saves time: without a usable one, the batch replays to the same numbers.
        with contextlib.suppress(FileNotFoundError, ValueError, KeyError):
            header, arrays = read_archive(path, "checkpoint") if path else ({}, {})
            same_records = np.array_equal(arrays["recorded"], whole.recorded)
            if same_records and header["first_trial"] == first and header["trials"] <= count:
                count, stored = header["trials"], arrays
        job = whole.part(range(first, first + count))

        def checkpoint() -> None:
            if path and run.done:
                header = {"first_trial": first, "trials": count}
                write_archive(
                    path, "checkpoint", header, run.snapshot() | {"recorded": job.recorded}
                )

        with (
            Run(job, Placement(job, None, "trials")) as run,
            ProgressBar(job.options.rounds, self._progress) as bar,
        ):
            if stored is not None:
                with contextlib.suppress(KeyError):  # A later release's learner keeps other state.
                    run.restore(stored)
            due = time.monotonic() + self._interval
            try:
                while run.done < job.options.rounds:
                    run.advance()
                    bar.show(run.done)
                    if run.done < job.options.rounds and time.monotonic() >= due:
                        checkpoint()
                        due = time.monotonic() + self._interval
            except KeyboardInterrupt:
                checkpoint()
                raise
            return run.result()


def _load(path: Path) -> Result:
    try:
        return load(path)
    except ValueError as error:
        raise OSError(f"{error} If you delete it, the sweep works it out again.") from error


def _joined(parts: list[Result], instance_per_trial: bool) -> Result:
    if len(parts) == 1:
        return parts[0]

    each = [part.arrays() for part in parts]
    shared = {"rounds"} if instance_per_trial else {"rounds", "equilibrium"}
    return Result.from_arrays(
        {
            name: first if name in shared else np.concatenate([arrays[name] for arrays in each])
            for name, first in each[0].items()
            if all(name in arrays for arrays in each)
        },
        config=parts[0].config,
        metrics={n: np.concatenate([part.metrics[n] for part in parts]) for n in parts[0].metrics},
        error_missing=next((part.error_missing for part in parts if part.error_missing), None),
    )

"""The entry point for sweeps."""

import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Literal

from jaxbandit._storage.archive import PathLike
from jaxbandit._sweep.plan import Plan
from jaxbandit._sweep.runner import CHECKPOINT_SECONDS, Runner
from jaxbandit.games import Batch, Game
from jaxbandit.learners import Learner

if TYPE_CHECKING:
    import pandas as pd


def sweep(
    make_game: Callable[..., Game | Batch],
    grid: Mapping[str, Iterable[Any]],
    learners: Mapping[str, Learner | Sequence[Learner]],
    *,
    rounds: int = 20_000,
    trials: int | None = None,
    seed: int = 0,
    folder: PathLike | None = None,
    memory: float | str | None = None,
    table_format: Literal["csv", "parquet"] = "csv",
    checkpoint_seconds: float = CHECKPOINT_SECONDS,
    progress: bool | None = None,
    **options: Any,
) -> "pd.DataFrame":
    """`simulate` each learner on each combination of the grid's values.

    A cell that fails gets a warning and the status "failed", and the others go on. Ctrl-C returns
    the table so far, with the status "unfinished" for the rest.

    Args:
        make_game: takes one value of each parameter by keyword, and returns a game or a `Batch`.
            It also gets `trials` and `seed` if it has them, as the games' `random` methods do.
        grid: each parameter's values: numbers, text or lists.
        learners: by the name that they get in the table.
        rounds, trials, seed, progress: as for `simulate`.
        folder: where to keep the table, the results and checkpoints. The same call resumes there.
        memory: the budget for arrays, in bytes or as in "4GB"; None is half of the machine's.
        table_format: of the table in `folder`.
        checkpoint_seconds: how often a run in progress is saved.
        options: the other options of `simulate`, apart from `devices` and `shard`.

    Returns:
        A row for each cell, learner and trial: the parameters, `learner`, `trial`, `start_error`,
        the last `error` and metrics, `status`, `message` and `file`.
    """
    settings = {"rounds": rounds, "trials": trials, "seed": seed, **options}
    plan = Plan(make_game, grid, learners, settings, memory)
    runner = Runner(
        plan,
        folder,
        table_format=table_format,
        checkpoint_seconds=checkpoint_seconds,
        progress=progress,
    )
    table = runner.run()
    if failed := [task for task in plan.tasks if task.failure]:
        message = f"{len(failed)} of {len(plan.tasks)} runs failed, first ({failed[0]})."
        warnings.warn(f"{message} {failed[0].failure}", RuntimeWarning, stacklevel=2)
    if runner.interrupted:
        warnings.warn("Interrupted; the table has unfinished rows.", RuntimeWarning, stacklevel=2)
    return table

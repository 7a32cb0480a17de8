"""`jaxbandit sweep`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from jaxbandit._cli.terminal import plain_errors, reading_notes
from jaxbandit._config.description import Description
from jaxbandit._config.learners import named
from jaxbandit._sweep.plan import Plan, Task
from jaxbandit._sweep.runner import CHECKPOINT_SECONDS, Runner


def sweep(
    file: Annotated[Path, typer.Argument(metavar="FILE.toml", help="The sweep's description.")],
    folder: Annotated[
        Path | None,
        typer.Option(metavar="PATH", help="Where to keep it. Default: FILE-results, beside FILE."),
    ] = None,
    memory: Annotated[
        str | None,
        typer.Option(metavar="SIZE", help="The budget, such as 4GB. Default: half the machine's."),
    ] = None,
    table_format: Annotated[str, typer.Option(metavar="NAME", help="csv or parquet.")] = "csv",
    checkpoint_seconds: Annotated[
        float, typer.Option(metavar="X", help="How often a run in progress is saved.")
    ] = CHECKPOINT_SECONDS,
) -> None:
    """Run learners over a grid of games. The same command resumes it."""
    with plain_errors():
        with reading_notes() as notes:
            make_game, options, learners, grid = Description.read(file)
            learners = learners or {"adaptive": named("adaptive")}
            plan = Plan(make_game, grid, learners, options, memory)
        for note in notes:
            typer.echo(note)

        def report(task: Task, columns: dict[str, Any]) -> None:
            typer.echo(f"[{task.number + 1}/{len(plan.tasks)}] {task}: {_outcome(columns)}")

        folder = folder or file.with_name(f"{file.stem}-results")
        runner = Runner(
            plan, folder, table_format=table_format, checkpoint_seconds=checkpoint_seconds
        )
        runner.run(report)
        typer.echo(f"Table: {folder / f'table.{table_format}'}")
        if runner.interrupted:
            typer.echo("Run the same command to continue.")
            raise KeyboardInterrupt
        if failures := sum(task.failure is not None for task in plan.tasks):
            raise RuntimeError(f"{failures} of {len(plan.tasks)} runs failed; the table says why.")


def _outcome(columns: dict[str, Any]) -> str:
    if columns["status"] == "failed":
        return f"failed. {columns['message']}"
    means = [
        f"{name.replace('_', ' ')} {values.mean():.4g}"
        for name, values in columns.items()
        if not isinstance(values, str)
    ]
    return ", ".join(means) or f"the error is missing. {columns['message']}"

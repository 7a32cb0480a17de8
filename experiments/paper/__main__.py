"""Regenerate the paper's tables and figures, as published and as written."""

import enum
from pathlib import Path
from typing import Annotated

import typer

from experiments._report import output_folder
from experiments.paper import logistic, parts


class Part(enum.StrEnum):
    TABLES = "tables"
    DEPARTURES = "departures"
    LOGISTIC = "logistic"


def main(
    out: Annotated[
        Path | None, typer.Option(help="Where to write.", show_default="results, or results/quick")
    ] = None,
    data: Annotated[
        Path | None,
        typer.Option(
            exists=True,
            file_okay=False,
            help=f"The folder of the logistic data sets, from {logistic.SOURCE}.",
        ),
    ] = None,
    only: Annotated[
        list[Part] | None, typer.Option(help="Run just this part. May be repeated.")
    ] = None,
    trials: Annotated[int, typer.Option(min=2, help="Random instances in each row.")] = 10,
    logistic_trials: Annotated[int, typer.Option(min=2, help="Trials on each data set.")] = 2,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the instances and the play.")] = 0,
    quick: Annotated[
        bool, typer.Option("--quick", help="A smoke test: one short row of each table.")
    ] = False,
) -> None:
    """Regenerate the tables and figures of arXiv 2112.02856, as published and as written."""
    if data is None and Part.LOGISTIC in (only or ()):
        message = f"the logistic part needs the folder of data sets from {logistic.SOURCE}."
        raise typer.BadParameter(message, param_hint="--data")
    try:
        data_sets = logistic.load_data(data) if data else []
    except (ValueError, OSError) as error:
        raise typer.BadParameter(str(error), param_hint="--data") from error
    folder = output_folder(out, quick)
    plan = parts.Plan(folder, data_sets, trials, logistic_trials, seed)
    if quick:
        plan = plan.quick()
    runners = {
        Part.TABLES: parts.write_tables,
        Part.DEPARTURES: parts.write_departures,
        Part.LOGISTIC: parts.write_logistic,
    }
    for part in dict.fromkeys(only or Part):
        runners[part](plan)
    print(f"The results are in {folder}.")


if __name__ == "__main__":
    typer.run(main)

"""Measure how squared distance and regret scale with the rounds and the dimension."""

from pathlib import Path
from typing import Annotated

import typer
from tqdm import tqdm

from experiments._report import (
    markdown_table,
    output_folder,
    save_figure,
    write_csv,
    write_markdown,
)
from experiments.rates import studies, tables
from experiments.rates.figures import panels

# For each file: its title, and the studies that it shows.
_REPORTS = {
    "rounds": ("Cournot game of five firms", [studies.games_by_rounds]),
    "dimension": ("Pricing game of n retailers", [studies.games_by_dimension]),
    "online": (
        "One retailer of n products, with the fixed-horizon step",
        [studies.online_by_rounds, studies.online_by_dimension],
    ),
}


def main(
    out: Annotated[
        Path | None, typer.Option(help="Where to write.", show_default="results, or results/quick")
    ] = None,
    rounds: Annotated[
        int, typer.Option(min=1000, max=10**9, help="The largest T. Dimensions get a tenth of it.")
    ] = 1_000_000,
    trials: Annotated[int, typer.Option(min=2, help="Trials in each case.")] = 32,
    seed: Annotated[int, typer.Option(min=0, help="Fixes the play.")] = 0,
    quick: Annotated[
        bool,
        typer.Option("--quick", help="A smoke test: 1,000 rounds, two dimensions, one learner."),
    ] = False,
) -> None:
    """Fit the exponents of squared distance and regret, and set them beside the theorems'."""
    folder = output_folder(out, quick)
    plan = studies.Plan(rounds, trials, seed)
    if quick:
        sizes, learners = (2, 4), ("barrier",)
        plan = studies.Plan(1000, trials, seed, sizes, sizes, learners, learners)
    scope = {
        studies.ROUNDS: f"fitted from T = {plan.fitted_since:,} to {plan.rounds:,}",
        studies.DIMENSION: f"at T = {plan.rounds_by_dimension:,}",
    }
    for name, (title, parts) in _REPORTS.items():
        measured = (each for study in parts for each in study(plan))
        series = list(tqdm(measured, name, unit=" curves", disable=None))
        curves, slopes = tables.curves(series), tables.slopes(series, plan.fitted_since)
        blocks = [f"# {title}", f"Slopes with 95% intervals, from {trials} trials, seed {seed}."]
        for against, part in slopes.groupby("against", sort=False):
            heading = f"## Against {against}, {scope[str(against)]}"
            blocks += [heading, markdown_table(tables.side_by_side(part))]
        write_csv(curves, folder / f"rates-{name}-curves.csv")
        write_csv(slopes, folder / f"rates-{name}.csv")
        write_markdown(folder / f"rates-{name}.md", *blocks)
        figure = panels(curves, f"{title}: means of {trials} trials")
        save_figure(figure, folder / f"rates-{name}.png")
        print(*blocks, "", sep="\n\n")
    print(f"The results are in {folder}.")


if __name__ == "__main__":
    typer.run(main)

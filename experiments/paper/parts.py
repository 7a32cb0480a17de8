"""The three parts of the command. Each runs its cases and writes its own files."""

import dataclasses
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import pandas as pd
from tqdm import tqdm

from experiments._report import markdown_table, save_figure, write_csv, write_markdown
from experiments.paper import logistic, tables
from experiments.paper.departures import one_at_a_time, protocols
from experiments.paper.figures import figure_set
from experiments.paper.outcome import curves, final_errors
from experiments.paper.runs import run_row
from experiments.paper.settings import ROWS, Row

_TITLES = {
    "cournot": "Cournot competition",
    "kelly": "Kelly auction",
    "zero-sum": "Zero-sum game",
    "logistic": "Logistic regression",
}
# The endings of the settings that the paper plots.
_PLOTTED = ("a=10 b=0.05", "S=2 d_max=0.5", "B=1.0")
# The second Cournot row is the only one in which the reference point matters.
_REPRESENTATIVE = ("N=10 a=10 b=0.05", "N=100 a=10 b=0.10", "N=20 S=2 d_max=0.5", "n=10 B=1.0")
_QUICK_ROUNDS = 200
_ERRORS = (
    "Final error, mean ± standard deviation, seed {seed}. Start is the starting point's error."
)
_INFEASIBLE = "† Diagonal sampling overspent a budget. Such plays were scaled back to the budget."


@dataclasses.dataclass(frozen=True)
class Plan:
    folder: Path
    data_sets: list[logistic.DataSet]
    trials: int
    logistic_trials: int
    seed: int
    rows: Sequence[Row] = tuple(ROWS)
    logistic_rounds: int = logistic.ROUNDS

    def quick(self) -> Self:
        """The first representative row of each game, and the smallest data set, in few rounds."""
        firsts: dict[str, Row] = {}
        for row in self.representative_rows:
            firsts.setdefault(row.game, dataclasses.replace(row, rounds=_QUICK_ROUNDS))
        return dataclasses.replace(
            self,
            rows=list(firsts.values()),
            data_sets=self.smallest_data_set,
            logistic_rounds=_QUICK_ROUNDS,
        )

    @property
    def representative_rows(self) -> list[Row]:
        return [row for row in self.rows if row.setting in _REPRESENTATIVE]

    @property
    def smallest_data_set(self) -> list[logistic.DataSet]:
        """As a list, which is empty if there are none."""
        return sorted(self.data_sets, key=lambda data: math.prod(data.samples.shape))[:1]


def write_tables(plan: Plan) -> None:
    """The three tables and their figure sets."""
    outcomes = {}
    for row in tqdm(plan.rows, "tables", unit="row", disable=None):
        outcomes |= run_row(row, protocols(row.game), plan.trials, plan.seed)
    table = tables.with_published(final_errors(outcomes))
    blocks: list[str | pd.DataFrame] = [
        "# The paper's tables",
        _ERRORS.format(seed=plan.seed) + " Bold means miss the paper's by more than the tolerance.",
        _INFEASIBLE,
    ]
    for game, part in table.groupby("game", sort=False):
        tolerance = f"Tolerance {tables.TOLERANCE[str(game)]:.0%}."
        blocks += [f"## {_TITLES[str(game)]}", f"{_size(part)} {tolerance}"]
        blocks.append(tables.side_by_side(part))
    missed = tables.misses(table)
    write_csv(table, plan.folder / "paper-tables.csv")
    write_markdown(plan.folder / "paper-tables.md", *blocks, "## Misses, as published", missed)
    plotted = {case: each for case, each in outcomes.items() if case.setting.endswith(_PLOTTED)}
    _write_figures(plan, curves(plotted))
    print(f"As published, {len(missed)} of {2 * len(plan.rows)} means miss the paper's.")
    if len(missed):
        print(markdown_table(missed))


def write_departures(plan: Plan) -> None:
    """Each departure's effect: added to the text alone, and taken from the code alone."""
    outcomes = {}
    for row in tqdm(plan.representative_rows, "departures", unit="row", disable=None):
        outcomes |= run_row(row, one_at_a_time(row.game), plan.trials, plan.seed)
    for data in plan.smallest_data_set:
        outcomes |= logistic.run_data_set(
            data, one_at_a_time("logistic"), plan.logistic_rounds, plan.logistic_trials, plan.seed
        )
    table = final_errors(outcomes)
    blocks: list[str | pd.DataFrame] = [
        "# The departures, one at a time",
        _ERRORS.format(seed=plan.seed),
        _INFEASIBLE,
    ]
    for _, part in table.groupby(["game", "setting"], sort=False):
        heading = f"## {_TITLES[part['game'].iloc[0]]}, {part['setting'].iloc[0]}"
        blocks += [heading, _size(part), tables.by_variant(part)]
    write_csv(table, plan.folder / "paper-departures.csv")
    write_markdown(plan.folder / "paper-departures.md", *blocks)


def write_logistic(plan: Plan) -> None:
    """The fourth figure set, and a table of its final errors."""
    if missing := sorted(set(logistic.NAMES) - {data.name for data in plan.data_sets}):
        print(
            f"Logistic regression is skipped for {', '.join(missing)}. A full run takes them from "
            f"--data; download them from {logistic.SOURCE}."
        )
    outcomes = {}
    for data in tqdm(plan.data_sets, "logistic", unit="set", disable=None):
        outcomes |= logistic.run_data_set(
            data, protocols("logistic"), plan.logistic_rounds, plan.logistic_trials, plan.seed
        )
    if not outcomes:
        return
    table = final_errors(outcomes)
    write_csv(table, plan.folder / "paper-logistic.csv")
    write_markdown(
        plan.folder / "paper-logistic.md",
        f"# {_TITLES['logistic']}",
        f"{_ERRORS.format(seed=plan.seed)} {_size(table)}",
        tables.side_by_side(table),
    )
    _write_figures(plan, curves(outcomes))


def _size(table: pd.DataFrame) -> str:
    rounds = " or ".join(f"{count:,}" for count in sorted(set(table["rounds"])))
    return f"{table['trials'].iloc[0]} trials of {rounds} rounds."


def _write_figures(plan: Plan, all_curves: pd.DataFrame) -> None:
    for game, part in all_curves.groupby("game", sort=False):
        write_csv(part, plan.folder / f"paper-{game}-curves.csv")
        save_figure(figure_set(part, _TITLES[str(game)]), plan.folder / f"paper-{game}.png")

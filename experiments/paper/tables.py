"""The final errors beside the paper's, as a long table and laid out for reading."""

import numpy as np
import pandas as pd

from experiments._report import number, plus_minus
from experiments.paper.departures import AS_PUBLISHED, AS_WRITTEN
from experiments.paper.outcome import LEARNERS
from experiments.paper.settings import ROWS

# How far from a published mean still counts as agreement. Zero-sum rows are held to Kelly's.
TOLERANCE = {"cournot": 0.25, "kelly": 0.35, "zero-sum": 0.35}
_PUBLISHED_TRIALS = 10


def with_published(finals: pd.DataFrame) -> pd.DataFrame:
    """Add the paper's figures and the gap to them, relative and in standard errors."""
    published = pd.DataFrame(
        [
            (row.game, row.setting, learner, mean, std)
            for row in ROWS
            for learner, mean, std in (
                ("FKM", row.fkm_mean, row.fkm_std),
                ("barrier", row.barrier_mean, row.barrier_std),
            )
        ],
        columns=["game", "setting", "learner", "published_mean", "published_std"],
    )
    table = finals.merge(published, how="left")
    gap = table["mean"] - table["published_mean"]
    # The paper prints two digits, and rounding adds the variance of a uniform draw.
    last_digit = 10 ** (np.floor(np.log10(table["published_mean"])) - 1)
    variance = (
        table["std"] ** 2 / (table["trials"] - 1)
        + table["published_std"] ** 2 / _PUBLISHED_TRIALS
        + last_digit**2 / 12
    )
    relative = gap / table["published_mean"]
    return table.assign(
        relative_gap=relative,
        standard_errors=gap / np.sqrt(variance),
        agrees=relative.abs() <= table["game"].map(TOLERANCE.__getitem__),
    )


def _figures(case: dict) -> str:
    text = plus_minus(case["mean"], case["std"])
    if case["protocol"] == AS_PUBLISHED and not case.get("agrees", True):
        text = f"**{text}**"
    return text if pd.isna(case["first_infeasible_round"]) else f"{text} †"


def side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """One game's table: a line for each setting, with each protocol's start and final errors."""
    lines = []
    for setting, group in table.groupby("setting", sort=False):
        cases = {(case["protocol"], case["learner"]): case for case in group.to_dict("records")}
        line = {"setting": setting}
        for learner in LEARNERS if "published_mean" in table else ():
            case = cases[AS_PUBLISHED, learner]
            line[f"paper: {learner}"] = plus_minus(case["published_mean"], case["published_std"], 2)
        for protocol in (AS_PUBLISHED, AS_WRITTEN):
            line[f"{protocol}: start"] = number(cases[protocol, LEARNERS[0]]["start"])
            line |= {f"{protocol}: {name}": _figures(cases[protocol, name]) for name in LEARNERS}
        lines.append(line)
    return pd.DataFrame(lines)


def by_variant(table: pd.DataFrame) -> pd.DataFrame:
    """One setting's table: a line for each variant of the protocols."""
    return pd.DataFrame(
        {"variant": variant, "start": group["start"].iloc[0]}
        | {case["learner"]: _figures(case) for case in group.to_dict("records")}
        for variant, group in table.groupby("protocol", sort=False)
    )


def misses(table: pd.DataFrame) -> pd.DataFrame:
    """The as-published means that lie outside their game's tolerance."""
    missed = table.query("protocol == @AS_PUBLISHED and not agrees")
    return pd.DataFrame(
        {
            "game": missed["game"],
            "setting": missed["setting"],
            "learner": missed["learner"],
            "gap": [f"{gap:+.0%}" for gap in missed["relative_gap"]],
            "in standard errors": [f"{gap:+.1f}" for gap in missed["standard_errors"]],
        }
    )

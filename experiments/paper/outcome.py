"""One learner's errors in one setting, and their summaries."""

from collections.abc import Mapping
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd

LEARNERS = ("FKM", "barrier")


class Case(NamedTuple):
    game: str
    setting: str
    protocol: str
    learner: str


class Outcome(NamedTuple):
    rounds: np.ndarray  # (records,)
    error: np.ndarray  # (trials, records)
    start_error: np.ndarray  # (trials,)
    first_infeasible_round: int | None = None  # In any trial.


Outcomes: TypeAlias = Mapping[Case, Outcome]


def final_errors(outcomes: Outcomes) -> pd.DataFrame:
    """A row for each case. The standard deviation divides by trials − 1, as the paper's does."""
    table = pd.DataFrame(
        case._asdict()
        | {
            "rounds": outcome.rounds[-1],
            "trials": len(outcome.error),
            "start": outcome.start_error.mean(),
            "mean": outcome.error[:, -1].mean(),
            "std": outcome.error[:, -1].std(),
            "first_infeasible_round": outcome.first_infeasible_round,
        }
        for case, outcome in outcomes.items()
    )
    return table.astype({"first_infeasible_round": "Int64"})


def curves(outcomes: Outcomes) -> pd.DataFrame:
    """A row for each case and recorded round."""
    return pd.concat(
        pd.DataFrame(
            case._asdict()
            | {
                "round": outcome.rounds,
                "start": outcome.start_error.mean(),
                "mean": outcome.error.mean(axis=0),
                "percentile_10": np.percentile(outcome.error, 10, axis=0),
                "percentile_90": np.percentile(outcome.error, 90, axis=0),
            }
        )
        for case, outcome in outcomes.items()
    )

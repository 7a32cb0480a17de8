"""Fitted exponents beside the theorems'."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from experiments.rates.studies import DIMENSION, DISTANCE, REGRET, ROUNDS, Series
from jaxbandit._statistics import Estimate, fit_slope

# Upper bounds, up to logarithms, as arXiv 2112.02856 proves or quotes them.
_BARRIER = {
    (DISTANCE, ROUNDS): -1 / 2,
    (DISTANCE, DIMENSION): 1.0,
    (REGRET, ROUNDS): 1 / 2,
    (REGRET, DIMENSION): 1.0,
}
_FKM = {
    (DISTANCE, ROUNDS): -1 / 3,
    (DISTANCE, DIMENSION): 2 / 3,
    (REGRET, ROUNDS): 2 / 3,
    (REGRET, DIMENSION): 2 / 3,
}
_LABELS = ["against", "problem", "quantity", "learner", "noisy"]


def theorem_exponent(series: Series) -> float:
    return (_FKM if series.learner == "FKM" else _BARRIER)[series.quantity, series.against]


def _labels(series: Series) -> dict[str, object]:
    return {name: getattr(series, name) for name in _LABELS}


def curves(all_series: Sequence[Series]) -> pd.DataFrame:
    """A row for each point of each series."""
    return pd.concat(
        pd.DataFrame(
            _labels(series)
            | {
                "x": series.x,
                "trials": len(series.values),
                "mean": series.values.mean(axis=0),
                "std": series.values.std(axis=0),
                "theorem": theorem_exponent(series),
            }
        )
        for series in all_series
    )


def slopes(all_series: Sequence[Series], since_round: int) -> pd.DataFrame:
    """A row for each series. A series that has no slope says why in `note`."""
    rows = []
    for series in all_series:
        since = since_round if series.against == ROUNDS else 0
        try:
            slope, note = fit_slope(series.x, series.values, since=since), ""
        except ValueError as error:  # Regret in a game can be negative.
            slope, note = Estimate(np.nan, np.nan, np.nan), str(error)
        rows.append(
            _labels(series)
            | {"theorem": theorem_exponent(series), "slope": slope.value}
            | {"low": slope.low, "high": slope.high, "last": series.values[:, -1].mean()}
            | {"note": note}
        )
    return pd.DataFrame(rows)


def side_by_side(table: pd.DataFrame) -> pd.DataFrame:
    """Some rows of `slopes`, with the exact and the noisy case on one line."""
    lines = []
    for _, pair in table.groupby(["quantity", "problem", "learner"], sort=False):
        exact, noisy = pair.sort_values("noisy").to_dict("records")
        line = {name: exact[name] for name in ("quantity", "problem", "learner")}
        line["theorem"] = f"{exact['theorem']:.2f}".replace("-", "−")
        for case, suffix in ((exact, ""), (noisy, ", noisy")):
            slope = Estimate(case["slope"], case["low"], case["high"])
            line[f"slope{suffix}"] = case["note"] or str(slope)
            line[f"last value{suffix}"] = case["last"]
        lines.append(line)
    return pd.DataFrame(lines)

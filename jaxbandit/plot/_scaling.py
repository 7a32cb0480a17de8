"""A sweep's final values against one of its parameters, on log-log axes."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxbandit._arrays import suggestion
from jaxbandit.plot._style import COLOURS, DASHES, axes

_RESAMPLES = 2000
_PERCENTILES = (2.5, 97.5)
_MARKERS = "os^Dv"


def scaling(table: Any, x: str, value: str = "error", *, ax: Axes | None = None) -> Axes:
    """The mean of column `value` against the parameter `x`, with the power law that fits it.

    There is a series for each learner and each value of the other parameters. The bars, and the
    range after each slope, are 95% intervals from resampling the trials.

    Args:
        table: from `sweep`, or some of its rows. Runs that have no value are left out.
    """
    for column in (x, value):
        if column not in table.columns:
            raise ValueError(f"There is no column {column!r}. {suggestion(column, list(table))}")
    rows = table.dropna(subset=[value])
    if rows[x].dtype.kind not in "iuf" or not (rows[x] > 0).all() or rows.empty:
        raise ValueError(
            f"A logarithmic axis needs rows with a positive number for {x!r}, and a value for "
            f"{value!r}. Select such rows, as in table[table[{x!r}] > 0], or use plot.heatmap."
        )
    # In a sweep's table, the columns before "trial" say which run a row is from.
    labels = list(rows.columns[: rows.columns.get_loc("trial")] if "trial" in rows else [])
    by = [name for name in labels if name != x and rows[name].nunique(dropna=False) > 1]
    by = by or [name for name in ["learner"] if name in rows]
    ax = axes(ax)
    for key, series in rows.groupby(by, sort=False, dropna=False) if by else [((), rows)]:
        parts = (
            f"{name}=" * (name != "learner") + _brief(k) for name, k in zip(by, key, strict=True)
        )
        trial = series["trial"] if "trial" in series else series.groupby(x).cumcount()
        by_trial = series.pivot_table(index=trial, columns=x, values=value)
        _draw(ax, ", ".join(parts) or value, by_trial.columns.to_numpy(float), by_trial.to_numpy())
    ax.set(xscale="log", yscale="log", xlabel=x, ylabel=f"mean {value}")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax


def _brief(value: Any) -> str:
    return f"{value:.3g}" if isinstance(value, float) else str(value)


def _draw(ax: Axes, name: str, x: np.ndarray, by_trial: np.ndarray) -> None:
    means = _resampled_means(by_trial)
    if not (shown := means[0] > 0).all():
        message = f"{name}: the mean is not positive at {x[~shown].tolist()}, and is left out."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    if not shown.any():
        return
    x, means, index = x[shown], means[:, shown], len(ax.containers)
    colour = COLOURS[index % len(COLOURS)]
    if len(x) > 1:
        usable = means[(means > 0).all(axis=1)]
        slopes, offsets = np.polyfit(np.log(x), np.log(usable).T, 1)
        fitted = np.exp(offsets[0]) * x ** slopes[0]
        ax.plot(x, fitted, DASHES[index % len(DASHES)], color=colour, linewidth=1)
        name += f": slope {slopes[0]:.2f}"
        if len(by_trial) > 1:
            name += " [{:.2f}, {:.2f}]".format(*np.percentile(slopes, _PERCENTILES))
    bars = abs(np.nanpercentile(means, _PERCENTILES, axis=0) - means[0])
    marker = _MARKERS[index % len(_MARKERS)]
    ax.errorbar(x, means[0], bars, fmt=marker, color=colour, markersize=5, capsize=2, label=name)


def _resampled_means(by_trial: np.ndarray) -> np.ndarray:
    """The means, and then those of resamples. A trial has one random stream in every cell."""
    trials = len(by_trial)
    counts = np.random.default_rng(0).multinomial(trials, np.ones(trials) / trials, _RESAMPLES)
    weights, known = np.vstack([np.ones(trials), counts]), np.isfinite(by_trial)
    with np.errstate(invalid="ignore"):
        return weights @ np.where(known, by_trial, 0) / (weights @ known)

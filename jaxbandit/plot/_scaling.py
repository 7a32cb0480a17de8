"""A sweep's final values against one of its parameters, on log-log axes."""

import warnings
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from jaxbandit._arrays import suggestion
from jaxbandit._statistics import fit_slope, mean_of
from jaxbandit.plot._style import COLOURS, DASHES, axes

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
    """NaN stands for a trial that a cell lacks."""
    if not (shown := np.nanmean(by_trial, axis=0) > 0).all():
        message = f"{name}: the mean is not positive at {x[~shown].tolist()}, and is left out."
        warnings.warn(message, RuntimeWarning, stacklevel=3)
    if not shown.any():
        return
    x, by_trial, index = x[shown], by_trial[:, shown], len(ax.containers)
    means, *ends = np.transpose([mean_of(column[np.isfinite(column)]) for column in by_trial.T])
    colour, marker = COLOURS[index % len(COLOURS)], _MARKERS[index % len(_MARKERS)]
    if len(x) > 1:
        slope = fit_slope(x, by_trial, gaps=True)
        fitted = x**slope.value * np.exp(np.log(means / x**slope.value).mean())
        ax.plot(x, fitted, DASHES[index % len(DASHES)], color=colour, linewidth=1)
        name += f": slope {slope if len(by_trial) > 1 else format(slope.value, '.2f')}"
    bars = np.nan_to_num(abs(ends - means))
    ax.errorbar(x, means, bars, fmt=marker, color=colour, markersize=5, capsize=2, label=name)

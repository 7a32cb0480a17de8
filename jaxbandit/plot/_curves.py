"""Curves against the round, on log-log axes."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes

from jaxbandit._arrays import suggestion
from jaxbandit._simulate.result import Result
from jaxbandit._statistics import mean_of
from jaxbandit.plot._style import COLOURS, DASHES, axes

Results = Result | Sequence[Result] | Mapping[str, Result]


Band = Literal["auto", "confidence", "percentile", "none"] | None

_LABELS = {"error": r"error  $\|\hat{x} - x^*\| \,/\, (1 + \|x^*\|)$", "nash_gap": "Nash gap"}
_MOST_WITH_BANDS, _MOST_IN_INNER_LEGEND = 3, 5
_CURVE = "jaxbandit-curve"


def convergence(
    results: Results,
    *,
    metric: str | None = None,
    band: Band = "auto",
    slope: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The mean over trials of the error, or of any metric, which is first averaged over its values.

    The scale is logarithmic unless a mean is below 0, as regret can be in a game.

    Args:
        results: one result, a list of them, or a mapping from labels to results.
        metric: "error", or a name in the results' metrics. None is the error. Without one, it is
            the Nash gaps of the last and the average play, or else the first metric.
        band: "confidence" for the mean's 95% interval, "percentile" for the middle 80% of trials,
            or None. "auto" is the percentiles for up to three curves, and none for more.
        slope: draws a guide proportional to t**slope.
        ax: the axes to draw on.
    """
    if band is not None and band not in (choices := ("auto", "confidence", "percentile", "none")):
        raise ValueError(f"band cannot be {band!r}. {suggestion(str(band), choices)}")
    labelled = _labelled(results)
    shown = _usual(labelled[0][1]) if metric is None else {metric: ""}
    metric = next(iter(shown))
    curves = [
        (name + suffix, result, result.curve(each))
        for name, result in labelled
        for each, suffix in shown.items()
    ]
    ax = axes(ax)
    earlier = sum(str(line.get_gid()).startswith(_CURVE) for line in ax.lines)
    count = earlier + len(curves)
    if band == "auto":
        band = "percentile" if count <= _MOST_WITH_BANDS else None
    for index, (name, result, values) in enumerate(curves, start=earlier):
        colour, dashes = COLOURS[index % len(COLOURS)], DASHES[index % len(DASHES)]
        style: dict[str, Any] = {"color": colour, "label": name, "gid": f"{_CURVE}-{index}"}
        ax.plot(result.queries, values.mean(axis=0), dashes, **style)
        if band in ("confidence", "percentile"):
            low, high = _band(values, band)
            ax.fill_between(result.queries, low, high, color=colour, alpha=0.18, linewidth=0)
    means = [values.mean(axis=0) for *_, values in curves]
    if slope is not None:
        last = max(result.queries[-1] for _, result, _ in curves)
        span = np.array([max(last / 100, 1), last])
        guide = min(mean[-1] for mean in means) / 2 * (span / last) ** slope
        ax.plot(span, guide, color="0.4", linewidth=1, label=f"slope {slope:.3g}")
    counts_queries = any(result.config["queries_per_round"] > 1 for _, result, _ in curves)
    ax.set(xscale="log", xlabel="queries" if counts_queries else "round")
    ax.set_ylabel(_LABELS.get(metric, metric))
    if any((mean < 0).any() for mean in means):
        ax.set_yscale("symlog")
    elif any((mean > 0).any() for mean in means):
        ax.set_yscale("log")
    ax.grid(alpha=0.25)
    outside = {"loc": "upper left", "bbox_to_anchor": (1, 1), "fontsize": "small"}
    ax.legend(frameon=False, **outside if count > _MOST_IN_INNER_LEGEND else {})
    return ax


def regret(
    results: Results,
    *,
    metric: str = "regret",
    band: Band = "auto",
    slope: float | None = None,
    ax: Axes | None = None,
) -> Axes:
    """`convergence`, for the metric named "regret"."""
    return convergence(results, metric=metric, band=band, slope=slope, ax=ax)


def _usual(result: Result) -> dict[str, str]:
    """The metrics to draw, with what each adds to its label."""
    if result.error_missing is None or not result.metrics:
        return {"error": ""}
    gaps = {"nash_gap": ", last", "average_gap": ", average"}
    return gaps if gaps.keys() <= result.metrics.keys() else {next(iter(result.metrics)): ""}


def _band(values: np.ndarray, kind: str) -> np.ndarray:
    if kind == "percentile":
        return np.percentile(values, [10, 90], axis=0)
    return np.array([mean_of(column)[1:] for column in values.T]).T


def _labelled(results: Results) -> list[tuple[str, Result]]:
    if isinstance(results, Mapping):
        pairs = [(str(label), result) for label, result in results.items()]
    else:
        listed = results if isinstance(results, Sequence) else [results]
        pairs = [(getattr(result, "config", {}).get("learner"), result) for result in listed]
    if not pairs or not all(isinstance(result, Result) for _, result in pairs):
        raise TypeError("Give a result of simulate, a list of them, or a dict of them by label.")
    return pairs  # pyright: ignore[reportReturnType]

"""Curves against the round, on log-log axes."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes

from jaxbandit._simulate.result import Result
from jaxbandit.plot._style import COLOURS, DASHES, axes

Results = Result | Sequence[Result] | Mapping[str, Result]


def convergence(results: Results, *, slope: float | None = None, ax: Axes | None = None) -> Axes:
    """The error's mean over trials, in a band from its 10th to its 90th percentile.

    Args:
        results: one result, a list of them, or a mapping from labels to results.
        slope: draws a guide proportional to t**slope.
        ax: the axes to draw on.
    """
    label = r"error  $\|\hat{x} - x^*\| \,/\, (1 + \|x^*\|)$"
    return _curves(results, lambda result: result.error, label, slope, axes(ax))


def regret(
    results: Results, *, metric: str = "regret", slope: float | None = None, ax: Axes | None = None
) -> Axes:
    """Regret, averaged over players, drawn like `convergence`. `metric` is its name in results.

    The scale is logarithmic unless a mean is 0 or below, as it can be in a game.
    """

    def values(result: Result) -> np.ndarray:
        if metric not in result.metrics:
            raise ValueError(
                f"The result has no metric {metric!r}. Simulate with "
                f"metrics={{{metric!r}: jaxbandit.metrics.Regret()}}."
            )
        recorded = result.metrics[metric]
        return recorded.reshape(*recorded.shape[:2], -1).mean(axis=2)

    ax = _curves(results, values, metric, slope, axes(ax))
    if any((values(result).mean(axis=0) <= 0).any() for _, result in _labelled(results)):
        ax.set_yscale("symlog")
    return ax


def _labelled(results: Results) -> list[tuple[str, Result]]:
    if isinstance(results, Mapping):
        pairs = [(str(label), result) for label, result in results.items()]
    else:
        listed = results if isinstance(results, Sequence) else [results]
        pairs = [(getattr(result, "config", {}).get("learner"), result) for result in listed]
    if not pairs or not all(isinstance(result, Result) for _, result in pairs):
        raise TypeError("Give a result of simulate, a list of them, or a dict of them by label.")
    return pairs  # pyright: ignore[reportReturnType]


def _curves(
    results: Results,
    values: Callable[[Result], np.ndarray],
    label: str,
    slope: float | None,
    ax: Axes,
) -> Axes:
    pairs, lowest = _labelled(results), np.inf
    for name, result in pairs:
        index, by_trial = len(ax.collections), values(result)
        colour, mean = COLOURS[index % len(COLOURS)], by_trial.mean(axis=0)
        ax.plot(result.queries, mean, DASHES[index % len(DASHES)], color=colour, label=name)
        low, high = np.percentile(by_trial, [10, 90], axis=0)
        ax.fill_between(result.queries, low, high, color=colour, alpha=0.18, linewidth=0)
        lowest = min(lowest, mean[-1])
    if slope is not None:
        last = max(result.queries[-1] for _, result in pairs)
        span = np.array([max(last / 100, 1), last])
        guide = lowest / 2 * (span / last) ** slope
        ax.plot(span, guide, color="0.4", linewidth=1, label=f"slope {slope:.3g}")
    counts_queries = any(result.config["queries_per_round"] > 1 for _, result in pairs)
    ax.set(xscale="log", xlabel="queries" if counts_queries else "round", ylabel=label)
    if any((values(result) > 0).any() for _, result in pairs):
        ax.set_yscale("log")
    ax.grid(alpha=0.25)
    ax.legend(frameon=False)
    return ax

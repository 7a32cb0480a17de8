"""Means over trials and exponents of power laws, with 95% intervals from a bootstrap.

Whole trials are resampled, since the points of one trial are correlated. The bootstrap is
studentised: with ten trials, plain percentiles would cover the truth only about 90% of the time.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_RESAMPLES = 2000
# Student's t at 97.5%, for counts of trials so low that resamples often repeat a single one.
_STUDENT = {1: np.nan, 2: 12.706, 3: 4.303, 4: 3.182}


class Estimate(NamedTuple):
    """A value and its 95% interval, which is NaN for a single trial."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.2f} [{self.low:.2f}, {self.high:.2f}]".replace("-", "−")


def _bootstrap(values: np.ndarray, weights: np.ndarray, logarithmic: bool) -> np.ndarray:
    """Σ weights · (log) mean over trials, and its interval. NaN in `values` is a missing trial."""
    trials, known = len(values), np.isfinite(values)
    drawn = np.random.default_rng(0).multinomial(trials, np.ones(trials) / trials, _RESAMPLES)
    shares, values = np.vstack([np.ones(trials), drawn]) / trials, np.where(known, values, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        present = shares @ known
        means = shares @ values / present
        estimates = (np.log(means) if logarithmic else means) @ weights
        slopes = weights / present / (means if logarithmic else 1)
        influences = slopes @ values.T - (slopes * means) @ known.T
        errors = np.sqrt((shares * influences**2).sum(axis=1) / (trials - 1))
        ratios = np.nan_to_num(abs(estimates[1:] - estimates[0]) / errors[1:], nan=0, posinf=1e3)
    reach = _STUDENT.get(trials) or np.percentile(ratios, 95)
    return estimates[0] + np.array([0, -reach * errors[0], reach * errors[0]])


def mean_of(values: ArrayLike) -> Estimate:
    """From one value for each trial. Positive values get an interval that is even in the log."""
    column = np.asarray(values, float)[:, None]
    logarithmic = not (column <= 0).any()
    found = _bootstrap(column, np.ones(1), logarithmic)
    with np.errstate(over="ignore"):
        return Estimate(*map(float, np.exp(found) if logarithmic else found))


def fit_slope(x: ArrayLike, values: ArrayLike, *, since: float = 0, gaps: bool = False) -> Estimate:
    """The least-squares slope of log(mean over trials) against log x, over the x ≥ `since`.

    The interval covers sampling error only, and says nothing of whether the curve is straight.

    Args:
        x: (points,), such as the recorded rounds.
        values: (trials, points).
        gaps: whether NaN stands for a trial that a point lacks.

    >>> print(fit_slope([1, 4, 16], [[8, 4, 2], [4, 2, 1]]))
    −0.50 [−0.50, −0.50]
    """
    x, values = np.asarray(x, float), np.asarray(values, float)
    if values.ndim != 2 or values.shape[1:] != x.shape:
        raise ValueError(f"values has shape {values.shape}; it must be (trials, {x.size}).")
    x, values = x[x >= since], values[:, x >= since]
    if len(np.unique(x)) < 2 or x.min() <= 0:
        raise ValueError(f"A slope needs two or more distinct positive x from {since:g} on.")
    found = _bootstrap(values, np.linalg.pinv(np.vander(np.log(x), 2))[0], logarithmic=True)
    if not np.isfinite(found[0]) or not (gaps or np.isfinite(values).all()):
        raise ValueError(
            "A mean over trials is not positive and finite, so it has no logarithm. "
            "Use more trials, or a later `since`."
        )
    return Estimate(*map(float, found))

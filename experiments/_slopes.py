"""Exponents of power laws, with confidence intervals from a bootstrap over trials."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

_RESAMPLES = 2000


class Slope(NamedTuple):
    """A fitted exponent and its 95% interval."""

    value: float
    low: float
    high: float

    def __str__(self) -> str:
        return f"{self.value:.2f} [{self.low:.2f}, {self.high:.2f}]".replace("-", "−")


def fit_slope(x: ArrayLike, values: ArrayLike, *, since: float = 0, seed: int = 0) -> Slope:
    """The least-squares slope of log(mean over trials) against log x, over the x ≥ `since`.

    Whole trials are resampled, since the points of one trial are correlated. The interval covers
    sampling error only, and says nothing of whether the curve is a straight line.

    Args:
        x: (points,), such as the recorded rounds.
        values: (trials, points).

    >>> print(fit_slope([1, 4, 16], [[8, 4, 2], [4, 2, 1]]))
    −0.50 [−0.50, −0.50]
    """
    x, values = np.asarray(x, float), np.asarray(values, float)
    if values.ndim != 2 or values.shape[1:] != x.shape or len(values) < 2:
        raise ValueError(
            f"values has shape {values.shape}; it must be (trials, {x.size}) with 2 or more trials."
        )
    x, values = x[x >= since], values[:, x >= since]
    if len(np.unique(x)) < 2 or x.min() <= 0:
        raise ValueError(f"A slope needs two or more distinct positive x from {since:g} on.")
    trials = len(values)
    counts = np.random.default_rng(seed).multinomial(trials, [1 / trials] * trials, _RESAMPLES)
    means = np.vstack([np.ones(trials), counts]) @ values / trials
    if not (np.isfinite(means) & (means > 0)).all():
        raise ValueError(
            "A mean over trials, or over a resample of them, is not positive and finite, so it "
            "has no logarithm. Use more trials, or a later `since`."
        )
    slopes = np.log(means) @ np.linalg.pinv(np.vander(np.log(x), 2))[0]
    return Slope(float(slopes[0]), *map(float, np.percentile(slopes[1:], [2.5, 97.5])))

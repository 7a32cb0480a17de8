"""Roots of decreasing functions, on the host."""

from collections.abc import Callable

import numpy as np


def decreasing_root(
    value_and_slope: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]],
    low: np.ndarray,
    high: np.ndarray,
) -> np.ndarray:
    """Newton's method kept inside a bracket, entry by entry, down to rounding.

    SciPy has this, but importing it takes longer than a paper-sized simulation.
    """
    x = high
    for _ in range(200):
        value, slope = value_and_slope(x)
        low, high = np.where(value >= 0, x, low), np.where(value <= 0, x, high)
        newton = x - value / slope
        settled = abs(newton - x) <= 4 * np.spacing(x)
        moved = np.where(settled | ((low < newton) & (newton < high)), newton, (low + high) / 2)
        if (settled | (moved == x)).all():
            return moved
        x = moved
    return x

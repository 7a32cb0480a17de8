"""A sweep's table as a heat map."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm, Normalize

from jaxbandit._arrays import suggestion
from jaxbandit.plot._style import axes

_MOST_LABELLED_CELLS = 80


def heatmap(table: Any, x: str, y: str, value: str = "error", *, ax: Axes | None = None) -> Axes:
    """The mean of column `value` for each pair of values in columns `x` and `y` of a DataFrame.

    The mean runs over all other columns, so select one learner first unless it is an axis.
    """
    for column in (x, y, value):
        if column not in table.columns:
            raise ValueError(f"There is no column {column!r}. {suggestion(column, list(table))}")
    grid = table.pivot_table(index=y, columns=x, values=value, dropna=False)
    means, ax = np.ma.masked_invalid(grid.to_numpy(float)), axes(ax)
    norm = LogNorm() if means.min() > 0 else Normalize()
    image = ax.imshow(means, norm=norm, cmap="viridis", origin="lower", aspect="auto")
    ax.set_xticks(range(grid.shape[1]), map(str, grid.columns))
    ax.set_yticks(range(grid.shape[0]), map(str, grid.index))
    ax.set(xlabel=x, ylabel=y)
    ax.figure.colorbar(image, ax=ax, label=f"mean {value}")
    if means.size <= _MOST_LABELLED_CELLS:
        for (row, column), mean in np.ma.ndenumerate(means):
            colour = "black" if norm(mean) > 0.6 else "white"
            ax.text(column, row, f"{mean:.2g}", ha="center", va="center", color=colour)
    return ax

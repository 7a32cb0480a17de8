"""The look that all figures share."""

from matplotlib import pyplot as plt
from matplotlib.axes import Axes

# Okabe and Ito's colour-blind-safe palette. Dashes tell the curves apart in grey as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
DASHES = ("-", "--", "-.", ":")


def axes(ax: Axes | None) -> Axes:
    return plt.subplots(figsize=(6.4, 4.2), layout="constrained")[1] if ax is None else ax

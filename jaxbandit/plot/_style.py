"""The look that all figures share."""

import functools
from typing import Any

import matplotlib
from matplotlib import pyplot as plt
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# Okabe and Ito's colour-blind-safe palette, then three of Tol's. Dashes also work in grey.
COLOURS = (
    *("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000"),
    *("#882255", "#999933", "#777777"),
)
DASHES = ("-", "--", "-.", ":")
_TRUE_TYPE: Any = {"pdf.fonttype": 42, "ps.fonttype": 42}


def axes(ax: Axes | None) -> Axes:
    """These axes or new ones, in a figure that saves with the fonts that publishers ask for."""
    ax = plt.subplots(figsize=(6.4, 4.2), layout="constrained")[1] if ax is None else ax
    figure: Any = ax.figure.figure  # The whole figure, also from within a subfigure.
    figure.savefig = functools.partial(_save_with_true_type, figure)
    return ax


def _save_with_true_type(figure: Figure, fname: Any, **options: Any) -> None:
    # `PdfPages` writes its fonts when it closes, so its pages must keep the user's settings.
    with matplotlib.rc_context({} if hasattr(fname, "get_pagecount") else _TRUE_TYPE):
        type(figure).savefig(figure, fname, **options)

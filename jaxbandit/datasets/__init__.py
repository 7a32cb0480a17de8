"""Two-class data sets for `games.Logistic`, and road networks for `games.Routing`."""

from ._load import load
from ._tntp import load_tntp

__all__ = ["load", "load_tntp"]

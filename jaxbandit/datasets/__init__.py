"""Two-class data sets for `jaxbandit.games.Logistic`."""

from ._load import load

__all__ = ["load"]

"""`jaxbandit.reference` under its earlier name."""

import sys

from jaxbandit.reference import *  # noqa: F403
from jaxbandit.reference import games, learners, playback, sets

for _module in (games, learners, playback, sets):
    sys.modules[f"{__name__}.{_module.__name__.rpartition('.')[2]}"] = _module

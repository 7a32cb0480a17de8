"""Bring the arrays of older files up to the present format."""

import re

import numpy as np

_ADAPTIVE_FIELDS = {"x", "baseline", "spread", "widest_spread", "path", "wander", "stiffness"}
# Each new array of `Adaptive`'s state, and the old one whose shape it has. All start at 0.
_ADDED_IN_VERSION_2 = {
    "calm": "spread",
    "memory/x": "x",
    "memory/stiffness": "x",
    "memory/baseline": "spread",
    "memory/spread": "spread",
    "memory/best": "spread",
    "memory/old_spread": "spread",
    "memory/verdict": "spread",
}
_REGRETS_SUM = re.compile(r"^carry/tallies/.*/(earned|total_actions)$")


def from_version_1(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """Checkpoints do not name their learners, so `Adaptive`'s state is known by its fields."""
    added = {}
    for name in arrays:
        if name.endswith("state/widest_spread"):
            state = name.removesuffix("widest_spread")
            if {n.removeprefix(state) for n in arrays if n.startswith(state)} == _ADAPTIVE_FIELDS:
                for new, like in _ADDED_IN_VERSION_2.items():
                    added[state + new] = np.zeros_like(arrays[state + like])
        if _REGRETS_SUM.search(name) and arrays[name].dtype == np.float32:
            added[f"{name}_lost"] = np.zeros_like(arrays[name])
    return arrays | added

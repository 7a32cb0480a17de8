"""What `Adaptive` keeps for one player. Stored agents and checkpoints depend on these names."""

from typing import Any, NamedTuple

from jaxbandit._types import (
    Scalar,
    Vector,
)
from jaxbandit.learners._tracking import Tracker

LEAST_STIFFNESS, MOST_STIFFNESS = 1.3, 11.0


class Memory(NamedTuple):
    """What the last review saw. All are 0 before the first."""

    x: Vector  # (dim,)
    stiffness: Vector  # (dim,)
    baseline: Scalar
    spread: Scalar
    best: Scalar  # The highest baseline that any review saw.
    old_spread: Scalar  # At the last review of the set's width; −1 once that proved too wide.
    verdict: Scalar  # The review's own.


class AdaptiveState(NamedTuple):
    x: Vector  # (dim,)
    baseline: Scalar  # (), the running mean of past rewards
    spread: Scalar  # (), the running mean of |reward − baseline|; −1 before the first reward
    widest_spread: Scalar  # ()
    path: Vector  # (dim,), the sum of recent moves, in widths
    wander: Vector  # (dim,), what path² would be if the moves were independent
    stiffness: Vector  # (dim,), the quadratic weight over √t, in 1 / width²
    calm: Scalar  # (), rewards in a row that lay far closer to the baseline than the spread
    memory: Memory | Any  # None inside `Orthogonal`, which holds no reviews.
    tracker: Tracker | None = None

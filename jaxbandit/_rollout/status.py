"""Failures as values, since a compiled loop cannot raise."""

import enum
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._types import (
    Count,
    Feedback,
    Integers,
    Matrix,
    Scalar,
)
from jaxbandit.learners import Player
from jaxbandit.learners._mirror import decrement_limit


class Cause(enum.IntEnum):
    """Why a trial failed. Within one round, a lower code comes earlier."""

    NONE = 0
    ACTION = 1
    REWARD = 2
    PROX = 3


class Verdict(NamedTuple):
    failure: Count  # (), 4 × round + cause of the first one; 0 if none
    player: Count  # ()
    decrement: Scalar  # (), the worst that any prox left

    @classmethod
    def of(cls, failures: Integers, decrements: list[Scalar]) -> Self:
        failures = failures - 1  # Unsigned, so "none" wraps round to come last.
        worst = jnp.stack(decrements).max() if decrements else jnp.zeros(())
        return cls(failures.min() + 1, jnp.argmin(failures), worst)

    @property
    def cause(self) -> Count:
        return (self.failure % 4).astype(np.int32)

    @property
    def round(self) -> Count:
        return (self.failure // 4).astype(np.int32)


def no_failure() -> Count:
    # As wide as the floats in use, so that the two vectorise together.
    return jnp.zeros((), jax.dtypes.canonicalize_dtype(np.uint64))


def failure_code(
    t: Count, player: Player, queries: Matrix, reward: Feedback, decrement: Scalar | None
) -> Count:
    """4 × round + cause if this round went wrong for the player, and otherwise 0."""
    failure = no_failure()
    code = 4 * t.astype(failure.dtype)
    if decrement is not None:
        solved = decrement <= decrement_limit(decrement.dtype)
        failure = jnp.where(solved, failure, code + np.uint32(Cause.PROX))
    failure = jnp.where(jnp.isfinite(reward).all(), failure, code + np.uint32(Cause.REWARD))
    feasible = player.action_set.contains(queries).all()
    return jnp.where(feasible, failure, code + np.uint32(Cause.ACTION))

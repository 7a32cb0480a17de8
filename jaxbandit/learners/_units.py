"""Divisions that stay finite where a set is flat or rewards are constant."""

import jax.numpy as jnp

from jaxbandit._types import (
    Reals,
    Vector,
)
from jaxbandit.sets import ActionSet


def units(action_set: ActionSet) -> Vector:
    """The set's width, or 1 along a coordinate that cannot move."""
    return jnp.where(action_set.width > 0, action_set.width, 1)


def inverse(x: Reals) -> Reals:
    """1 / x for a positive x, and 0 for 0."""
    positive = x > jnp.finfo(x.dtype).tiny
    return jnp.where(positive, 1 / jnp.where(positive, x, 1), 0)

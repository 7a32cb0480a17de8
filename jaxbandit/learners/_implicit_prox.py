"""The prox step, with derivatives from its optimality condition instead of its Newton loop."""

import functools
from typing import Any

import jax
import jax.numpy as jnp

from jaxbandit._types import Count, Scalar, Vector
from jaxbandit.sets import ActionSet


@functools.partial(jax.custom_jvp, nondiff_argnums=[0])
def implicit_prox(
    fixed_steps: int | None,
    steps: Count | None,
    action_set: ActionSet,
    x: Vector,
    pull: Vector,
    weight: Scalar,
    first: Vector | None,
) -> tuple[Vector, Scalar]:
    """`action_set.prox`, with one of the two counts: a Python number or an array."""
    count: Any = fixed_steps or steps
    return action_set.prox(x, pull, weight, count, first)


@implicit_prox.defjvp
def _differentiate(fixed_steps: int | None, inputs: Any, tangents: Any) -> Any:
    y, decrement = implicit_prox(fixed_steps, *inputs)
    curvature = inputs[1].curvature(y, inputs[4])

    def newton_move(action_set: ActionSet, x: Vector, pull: Vector, weight: Scalar) -> Vector:
        slope = action_set.barrier_gradient(y) - action_set.barrier_gradient(x)
        return curvature.solve(pull - weight * (y - x) - slope)[0]

    change = jax.jvp(newton_move, inputs[1:5], tangents[1:5])[1]
    return (y, decrement), (change, jnp.zeros_like(decrement))

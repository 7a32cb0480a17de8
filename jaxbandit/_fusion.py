"""Forms of arithmetic that make XLA's CPU loops fast. None of them changes a value beyond rounding.

XLA recomputes a cheap-looking array in every loop that reads it, and vectorises only along the last
axis, which after `vmap` is a player's few coordinates rather than the many players.
"""

import contextlib
import contextvars
import functools
import operator
from collections.abc import Callable, Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbandit._arrays import Array

_SHORT = 8
_storing = contextvars.ContextVar("storing", default=True)


@contextlib.contextmanager
def storing(wanted: bool) -> Iterator[None]:
    """Turn `stored` off while tracing a program that it would not help."""
    token = _storing.set(wanted)
    try:
        yield
    finally:
        _storing.reset(token)


@jax.custom_batching.custom_vmap
def _stored_players_last(x: Array) -> Array:
    return x


@_stored_players_last.def_vmap
def _(players: int, _batched: Any, x: Array) -> tuple[Array, bool]:
    if players < x.shape[1]:
        return lax.optimization_barrier(x), True
    # Flat, because XLA would otherwise choose a layout that undoes the transpose.
    return lax.optimization_barrier(x.T.ravel()).reshape(x.shape[::-1]).T, True


def stored(x: Array) -> Array:
    """Compute one player's number or vector once, and keep it in memory with players adjacent."""
    if not _storing.get() or jax.default_backend() != "cpu":
        return x
    if x.ndim == 1 and 1 < len(x) <= _SHORT:
        return _stored_players_last(x)
    return lax.optimization_barrier(x)


def _written_out(combine: Callable[[Array, Array], Array], x: Array) -> Array:
    return functools.reduce(combine, [x[..., index] for index in range(x.shape[-1])])


def total(x: Array) -> Array:
    """The sum over the last axis, in forms that XLA vectorises, as it does not `sum`."""
    if x.shape[-1] <= _SHORT:
        return _written_out(operator.add, x)
    if isinstance(x, np.ndarray):
        return x.sum(axis=-1)
    return jnp.matmul(x, jnp.ones(x.shape[-1], x.dtype), precision="highest")


def every(x: Array) -> Array:
    """`all` over the last axis."""
    return _written_out(operator.and_, x) if x.shape[-1] <= _SHORT else x.all(axis=-1)


def at_least(x: Array, floor: Array) -> Array:
    """`maximum` in one instruction. NaN in x stays NaN."""
    return jnp.where(x < floor, floor, x)


def at_most(x: Array, ceiling: Array) -> Array:
    return jnp.where(x > ceiling, ceiling, x)

"""Run users' functions inside a program."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxbandit._arrays import is_traced
from jaxbandit._xla import fallback

_JITTED: Any = type(jax.jit(abs))


def call(function: Callable[..., Any], *inputs: Any) -> Any:
    """`function(*inputs)`, without tying the NumPy arrays that it uses to this precision.

    JAX remembers how it converted such an array for as long as any program holds the result, and
    would hand the same to a run in the other precision. So programs get views instead.
    """
    function = without_jit(function)
    if not is_traced(inputs):
        return function(*inputs)
    program, shapes = jax.make_jaxpr(lambda: function(*inputs), return_shape=True)()
    constants = [c.view(np.ndarray) if isinstance(c, np.ndarray) else c for c in program.consts]
    with fallback.optional():
        from jax.core import eval_jaxpr

        return jax.tree.unflatten(jax.tree.structure(shapes), eval_jaxpr(program.jaxpr, constants))
    return function(*inputs)


def without_jit(function: Any) -> Any:
    """A `jit` of its own would keep the function's first program."""
    return function.__wrapped__ if type(function) is _JITTED else function

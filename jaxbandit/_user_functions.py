"""Trace a user's function once, to explain the usual slips and to notice when it has changed."""

import hashlib
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxbandit._arrays import is_traced
from jaxbandit._xla.tracing import without_jit

_NUMPY_ADVICE = (
    "calls NumPy, `math` or `float()` on its input. Use `jax.numpy` instead: "
    "`jnp.log(x)` for `np.log(x)`, `jnp.stack([...])` for `np.array([...])`"
)
_BRANCH_ADVICE = (
    "uses a Python `if`, `min`, `max`, `and` or `or` on its input. "
    "Use `jnp.where(condition, a, b)`, `jnp.minimum` or `jnp.maximum` instead"
)
_INDEX_ADVICE = (
    "picks items by the values of its input. Use `jnp.where(mask, x, 0)` for `x[mask]`, "
    "and index `jnp.asarray(table)` rather than a list or a NumPy array"
)
_ASSIGN_ADVICE = "assigns into an array. Use `x = x.at[i].set(value)` instead of `x[i] = value`"


def spec(*shape: int) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(shape, np.float64)


def fingerprint(name: str, function: Callable[..., Any], *inputs: Any, returns: Any) -> str:
    """Check that `function` traces and gives the shape `returns` (None: any); hash its program.

    JAX caches compiled code by a function's identity. With this hash in the cache key as well, a
    function whose global variables have changed is compiled again instead of reused.
    """
    if not callable(function):
        raise TypeError(f"{name} must be a function, but is {function!r:.60}.")
    function = without_jit(function)
    # The numbers inside a jax.tree_util.Partial stay arguments, so new ones do not recompile.
    holder = jax.tree_util.Partial(function) if jax.tree_util.all_leaves([function]) else function
    shapes = ", ".join(str(np.shape(given)) for given in inputs if hasattr(given, "shape"))
    try:
        with jax.enable_x64(True):
            program, output = jax.make_jaxpr(lambda f, *args: f(*args), return_shape=True)(
                holder, *inputs
            )
    except (TypeError, ValueError, IndexError) as error:
        advice = _advice(error) or f"failed on input of shape {shapes}: {error}"
        raise ValueError(f"{name} {advice.rstrip('.')}.") from error
    if not isinstance(output, jax.ShapeDtypeStruct):
        raise ValueError(
            f"{name} must return one array, but returned a {type(output).__name__}. "
            "Join separate values with `jnp.stack([...])`."
        )
    if returns is not None and output.shape != returns:
        raise ValueError(
            f"{name} must return shape {returns} for input of shape {shapes}, but returned "
            f"{output.shape}. Index or sum over the extra axis, as in `x[:, 0]` or `.sum(axis=-1)`."
        )
    digest = hashlib.sha256(str(program).encode())
    for constant in program.consts:
        if not is_traced(constant):
            is_key = jax.numpy.issubdtype(constant.dtype, jax.dtypes.prng_key)
            digest.update(
                np.asarray(jax.random.key_data(constant) if is_key else constant).tobytes()
            )
    return digest.hexdigest()


def _advice(error: BaseException) -> str | None:
    errors = jax.errors
    if isinstance(error, errors.TracerBoolConversionError):
        return _BRANCH_ADVICE
    if isinstance(error, errors.TracerIntegerConversionError | errors.NonConcreteBooleanIndexError):
        return _INDEX_ADVICE
    if isinstance(error, errors.TracerArrayConversionError | errors.ConcretizationTypeError):
        return _NUMPY_ADVICE
    if "item assignment" in str(error) or "array element with a sequence" in str(error):
        return _ASSIGN_ADVICE + ", on a `jax.numpy` array"
    return None

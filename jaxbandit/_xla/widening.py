"""Keep a user's whole-number arithmetic in 64 bits, even in a float32 run."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._xla import fallback
from jaxbandit._xla.equations import equations

_GROWING = frozenset(
    """add cumprod cumsum dot_general integer_pow mul pow reduce_prod reduce_sum shift_left square
    sub""".split()  # noqa: SIM905
)
# JAX's own functions, whose whole numbers stay within those that they are given.
_BOUNDED = frozenset(
    {"_randint", "_shuffle", "_uniform", "divmod", "floor_divide", "remainder", "take_along_axis"}
)
_HARMLESS_OFFSET = 2**24  # Indexing adds such constants, and no round comes this near the limit.


def is_beyond_int32(values: Any) -> bool:
    whole = isinstance(values, np.ndarray | np.generic) and values.dtype in (np.int64, np.uint64)
    return whole and bool(np.any(values.astype(np.int32) != values))


def widened(function: Callable[..., Any]) -> Callable[..., Any]:
    """The function as a float64 run computes it, with its results in 32 bits again."""

    def wide(*inputs: Any) -> Any:
        with jax.enable_x64(True):
            results = function(*jax.tree.map(lambda x: _with_bits(64, x), inputs))
            return jax.tree.map(lambda x: _with_bits(32, x), results)

    return wide


def _with_bits(bits: int, value: Any) -> Any:
    kind = getattr(getattr(value, "dtype", None), "kind", None)
    if kind not in ("f", "i"):
        return value
    return jnp.asarray(value).astype(f"{'float' if kind == 'f' else 'int'}{bits}")


def may_overflow(function: Callable[..., Any], inputs: Any) -> bool:
    """Whether a whole number in `function(*inputs)` could pass 2³¹."""
    try:
        traced = jax.make_jaxpr(lambda: widened(function)(*inputs))()
    except TypeError:  # It is written for 32 bits alone.
        return False
    with fallback.optional():
        large = any(map(is_beyond_int32, traced.consts))
        grows = large or any(map(_grows, equations(traced, _BOUNDED)))
        # JAX cannot batch a 64-bit random draw inside a 32-bit program.
        return grows and all(each.params.get("bit_width") != 64 for each in equations(traced))
    return False


def _grows(equation: Any) -> bool:
    name = equation.primitive.name
    literals = [x.val for x in equation.invars if hasattr(x, "val")]
    offset = name in ("add", "sub") and any(np.all(abs(x) < _HARMLESS_OFFSET) for x in literals)
    whole = name in _GROWING and equation.outvars[0].aval.dtype == np.int64
    return (whole and not offset) or any(is_beyond_int32(np.asarray(x)) for x in literals)

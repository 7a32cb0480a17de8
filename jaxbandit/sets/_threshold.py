"""The threshold behind projections onto simplices."""

import functools

import jax
import jax.numpy as jnp
from jax import lax

from jaxbandit._types import Flag, Scalar, Vector
from jaxbandit._xla.arithmetic import computed_once

# Up to here, written-out arithmetic beats a loop on CPU.
_MOST_WRITTEN_OUT = 12


def threshold(x: Vector, total: Scalar | float) -> Scalar:
    """The τ with Σ max(x − τ, 0) = total.

    τ is the largest (Σ_{j ∈ J} x_j − total) / |J| over sets J of the leading entries.
    It is continuous in x, so that it never hangs on how one comparison rounds.
    """
    if len(x) <= _MOST_WRITTEN_OUT:
        leading = [x[0]]  # leading[k] is the largest sum of k + 1 of the entries so far.
        for entry in x[1:]:
            with_entry = [entry, *(best + entry for best in leading)]
            leading = [*map(jnp.maximum, leading, with_entry), with_entry[-1]]
        candidates = [(best - total) / count for count, best in enumerate(leading, start=1)]
        return computed_once(functools.reduce(jnp.maximum, candidates))
    # A product, since `custom_jvp` fails on a NumPy array that `vmap` has handed on untouched.
    return _long_threshold(x, total * jnp.ones((), x.dtype))


@jax.custom_jvp
def _long_threshold(x: Vector, total: Scalar) -> Scalar:
    # Sorting is slow on a CPU, and a loop of unknown count makes a GPU wait for the host.
    return lax.platform_dependent(x, total, cpu=_by_iteration, default=_by_sorting)


@_long_threshold.defjvp
def _threshold_change(
    inputs: tuple[Vector, Scalar], changes: tuple[Vector, Scalar]
) -> tuple[Scalar, Scalar]:
    level = _long_threshold(*inputs)
    kept = (inputs[0] >= level).astype(level.dtype)
    return level, (jnp.sum(kept * changes[0]) - changes[1]) / kept.sum()


def _by_sorting(x: Vector, total: Scalar) -> Scalar:
    leading = jnp.cumsum(jnp.sort(x, descending=True, stable=False))
    return computed_once(jnp.max((leading - total) / jnp.arange(1, len(x) + 1, dtype=x.dtype)))


def _by_iteration(x: Vector, total: Scalar) -> Scalar:
    """Michelot's: the candidate rises until the kept entries stop changing."""

    def rise(search: tuple[Scalar, Scalar, Flag]) -> tuple[Scalar, Scalar, Flag]:
        level, kept_before, _ = search
        kept = (x >= level).astype(x.dtype).sum()
        surplus = jnp.maximum(x - level, 0).sum() - total
        return level + surplus / kept, kept, kept < kept_before

    first = jnp.maximum(x.max() - total, (x.sum() - total) / len(x))
    unknown = jnp.asarray(jnp.inf, x.dtype)
    return lax.while_loop(lambda search: search[2], rise, (first, unknown, jnp.array(True)))[0]

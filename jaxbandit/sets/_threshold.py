"""The threshold behind projections onto simplices, found without sorting."""

import functools

import jax.numpy as jnp
from jax import lax

from jaxbandit._types import (
    Flag,
    Scalar,
    Vector,
)
from jaxbandit._xla.arithmetic import once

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
        return once(functools.reduce(jnp.maximum, candidates))

    # Michelot's iteration: the candidate rises until the kept entries stop changing.
    def rise(search: tuple[Scalar, Scalar, Flag]) -> tuple[Scalar, Scalar, Flag]:
        level, kept_before, _ = search
        kept = (x >= level).astype(x.dtype).sum()
        surplus = jnp.maximum(x - level, 0).sum() - total
        return level + surplus / kept, kept, kept < kept_before

    first = jnp.maximum(x.max() - total, (x.sum() - total) / len(x))
    unknown = jnp.asarray(jnp.inf, x.dtype)
    return lax.while_loop(lambda search: search[2], rise, (first, unknown, jnp.array(True)))[0]

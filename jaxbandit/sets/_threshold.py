"""The threshold behind projections onto simplices, found without sorting."""

import jax.numpy as jnp
from jax import lax

from jaxbandit._arrays import Array

# Up to here, comparing all pairs beats a loop on CPU.
_MOST_FOR_PAIRS = 12


def threshold(x: Array, total: Array) -> Array:
    """The τ with Σ max(x − τ, 0) = total.

    τ is the largest (Σ_{j ∈ J} x_j − total) / |J| over sets J of the leading entries.
    """

    def candidate(kept: Array) -> Array:
        return (jnp.where(kept, x, 0).sum(axis=-1) - total) / kept.astype(x.dtype).sum(axis=-1)

    if len(x) <= _MOST_FOR_PAIRS:
        return jnp.max(jnp.stack([candidate(x >= entry) for entry in x]))

    # Michelot's iteration: the candidate rises until the kept entries stop changing.
    def rise(pair: tuple[Array, Array]) -> tuple[Array, Array]:
        return pair[1], jnp.maximum(pair[1], candidate(x >= pair[1]))

    first = jnp.maximum(x.max() - total, (x.sum() - total) / len(x))
    return lax.while_loop(lambda pair: pair[1] > pair[0], rise, rise((first, first)))[1]

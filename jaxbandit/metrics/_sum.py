"""A sum over rounds. A plain one in float32 drops much of each term after some 10⁵ of them."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxbandit._types import Reals


class Sum(NamedTuple):
    """Kahan's. Stored states depend on these names."""

    total: Reals
    lost: Reals | None  # What rounding has taken from the total; not kept in float64.

    @classmethod
    def zeros(cls, shape: tuple[int, ...]) -> "Sum":
        zeros = jnp.zeros(shape)
        return cls(zeros, zeros if zeros.dtype == jnp.float32 else None)

    def plus(self, term: Reals) -> "Sum":
        if self.lost is None:
            return Sum(self.total + term, None)
        owed = term + self.lost
        total = self.total + owed
        return Sum(total, owed - (total - self.total))

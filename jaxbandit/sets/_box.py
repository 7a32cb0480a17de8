"""The box."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbandit._arrays import is_traced, namespace, real_array
from jaxbandit._types import (
    Count,
    Flags,
    Given,
    Points,
    Reals,
    Scalar,
    Vector,
    Weight,
)
from jaxbandit._xla.arithmetic import at_least, at_most
from jaxbandit.sets._base import ActionSet, epsilon
from jaxbandit.sets._curvature import Diagonal


class Box(ActionSet):
    """{lower ≤ x ≤ upper}, with R(x) = −Σ log(x − lower) − Σ log(upper − x).

    Args:
        lower, upper: numbers (then dim = 1), shape (dim,), or (players, dim) to differ by player.

    >>> Box(0, [1, 4]).centre
    array([0.5, 2. ])
    """

    lower: Given[Vector]
    upper: Given[Vector]

    _ranks = {"lower": 1, "upper": 1}

    def __post_init__(self) -> None:
        hint = "a number, (dim,) or (players, dim)"
        lower = real_array("lower", self.lower, [0, 1, 2], hint)
        upper = real_array("upper", self.upper, [0, 1, 2], hint)
        try:
            dim = np.broadcast_shapes(lower.shape, upper.shape, (1,))[-1]
        except ValueError:
            raise ValueError(
                f"lower has shape {lower.shape} and upper {upper.shape}; they must match."
            ) from None
        if not is_traced(lower, upper) and (lower >= upper).any():
            raise ValueError("The box is empty or flat: every lower bound must be below its upper.")
        players = np.broadcast_shapes(lower.shape[:-1], upper.shape[:-1])

        def filled(bound: Reals) -> Reals:
            return namespace(bound).broadcast_to(bound, (*players, dim) if bound.ndim == 2 else dim)

        self._set(lower=filled(lower), upper=filled(upper))

    @property
    def dim(self) -> int:
        return self.lower.shape[-1]

    @property
    def centre(self) -> Vector:
        return (self.lower + self.upper) / 2

    @property
    def width(self) -> Vector:
        return self.upper - self.lower

    def inscribed_ball(self) -> tuple[Vector, Scalar]:
        return self.centre, self.width.min() / 2

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        if strictly:
            return ((self.lower < x) & (x < self.upper)).all(axis=-1)
        return ((self.lower <= x) & (x <= self.upper)).all(axis=-1)

    def project(self, x: Vector) -> Vector:
        return at_most(at_least(x, self.lower), self.upper)

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        margin = (4 if deep else 1) * epsilon(x) * jnp.maximum(abs(self.lower), abs(self.upper))
        return at_most(at_least(x, self.lower + margin), self.upper - margin)

    def barrier_gradient(self, x: Vector) -> Vector:
        return 1 / (self.upper - x) - 1 / (x - self.lower)

    def _slacks(self, x: Vector) -> tuple[Vector, Vector]:
        """In units of the width, so that their products neither overflow nor underflow."""
        unit = 1 / self.width
        return (x - self.lower) * unit, (self.upper - x) * unit

    def curvature(self, x: Vector, weight: Weight, shift: Vector | None = None) -> Diagonal:
        below, above = self._slacks(x if shift is None else x + shift)
        product = below * above * self.width
        return Diagonal(weight * product**2 + below**2 + above**2, product)

    def newton_step(
        self, x: Vector, weight: Weight, pull: Vector, shift: Vector | None = None
    ) -> tuple[Vector, Scalar]:
        # Coordinates are separate problems, so each has its own damping. Clearing denominators
        # leaves one square root and one division, which are most of a round's cost.
        if shift is None:
            numerator, product = self.curvature(x, weight)
            descent = pull * product
            step = descent * product / (numerator + abs(descent) * jnp.sqrt(numerator))
            return step, jnp.sum(descent**2 / numerator)
        below, above = self._slacks(x)
        moved = shift * (1 / self.width)
        new_below, new_above = below + moved, above - moved
        old_product, product = below * above, new_below * new_above * self.width
        numerator = weight * product**2 + new_below**2 + new_above**2
        descent = (pull - weight * shift) * product * old_product - moved * (
            below * new_below + above * new_above
        )
        ratio = descent / (old_product * numerator + abs(descent) * jnp.sqrt(numerator))
        # The damped step's own length, λ / (1 + λ), stands in for λ: they agree when it matters.
        return shift + ratio * product, jnp.sum(ratio**2 * numerator)

    def _newton_steps(
        self, x: Vector, weight: Weight, pull: Vector, shift: Vector, count: Count
    ) -> tuple[Vector, Scalar]:
        def step(_: Count, shift: Vector) -> Vector:
            # Late rounds skip this loop, so XLA must not hoist its work out in front of it.
            anchor, shift = lax.optimization_barrier((x, shift))
            return self.newton_step(anchor, weight, pull, shift)[0]

        # The last step is cheap enough to gain from fusing with what follows, outside the loop.
        return self.newton_step(x, weight, pull, lax.fori_loop(1, count, step, shift))

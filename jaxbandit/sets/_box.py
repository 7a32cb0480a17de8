"""The box."""

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbandit._arrays import is_traced, namespace, real_array
from jaxbandit._types import Count, Direction, Flags, Given, Points, Reals, Scalar, Vector, Weight
from jaxbandit._xla.arithmetic import at_least, at_most, inverse_root
from jaxbandit._xla.layout import in_memory
from jaxbandit.sets._base import ActionSet, aligned, epsilon, refuse_infinite
from jaxbandit.sets._curvature import Diagonal


class Box(ActionSet):
    """{lower ≤ x ≤ upper}, with R(x) = −Σ log(x − lower) − Σ log(upper − x).

    Args:
        lower, upper: numbers (then dim = 1), shape (dim,), or (players, dim) to differ by player.
            Where they are equal, the coordinate is fixed at that value and has no term in R.

    Raises:
        ValueError: if the box is empty or unbounded, or the shapes disagree.

    Example:
        >>> Box(0, [1, 4]).centre
        array([0.5, 2. ])
    """

    lower: Given[Vector]
    upper: Given[Vector]

    _ranks = {"lower": 1, "upper": 1}
    has_few_faces = True
    is_separable = True

    def __post_init__(self) -> None:
        hint = "a number, (dim,) or (players, dim)"
        refuse_infinite("lower", self.lower)
        refuse_infinite("upper", self.upper)
        lower = real_array("lower", self.lower, [0, 1, 2], hint)
        upper = real_array("upper", self.upper, [0, 1, 2], hint)
        try:
            dim = np.broadcast_shapes(lower.shape, upper.shape, (1,))[-1]
        except ValueError:
            raise ValueError(
                f"lower has shape {lower.shape} and upper {upper.shape}; they must match."
            ) from None
        if not is_traced(lower, upper) and (lower > upper).any():
            raise ValueError("The box is empty: no lower bound may be above its upper bound.")
        players = np.broadcast_shapes(lower.shape[:-1], upper.shape[:-1])

        def filled(bound: Reals) -> Reals:
            return namespace(bound).broadcast_to(bound, (*players, dim) if bound.ndim == 2 else dim)

        self._set(lower=filled(lower), upper=filled(upper))

    @property
    def dim(self) -> int:
        return self.lower.shape[-1]

    def _bounds(self, like: Reals) -> tuple[Reals, Reals]:
        lower = aligned(aligned(self.lower, self.upper), like)
        return lower, aligned(self.upper, lower)

    @property
    def centre(self) -> Vector:
        lower, upper = self._bounds(self.lower)
        return (lower + upper) / 2

    @property
    def width(self) -> Vector:
        lower, upper = self._bounds(self.lower)
        return upper - lower

    def inscribed_ball(self) -> tuple[Vector, Scalar]:
        # The ball spans the free coordinates. With none, any radius will do.
        width, where = self.width, namespace(self).where
        widest = where(width.max() > 0, width.max(), 1)
        return self.centre, where(width > 0, width, widest).min() / 2

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        lower, upper = self._bounds(x)
        x = aligned(x, lower)
        inside = (lower <= x) & (x <= upper)
        if strictly:
            inside = inside & ((lower < x) == (x < upper))
        return inside.all(axis=-1)

    def project(self, x: Vector) -> Vector:
        return at_most(at_least(x, self.lower), self.upper)

    def ascend(self, x: Vector, gradient: Vector, steps: Vector) -> Vector:
        return self.project(x + steps * gradient)

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        margin = (4 if deep else 1) * epsilon(x) * jnp.maximum(abs(self.lower), abs(self.upper))
        margin = at_most(margin, self.width / 2)
        return at_most(at_least(x, self.lower + margin), self.upper - margin)

    def tangent(self, direction: Direction) -> Vector:
        # Not rescaled to unit length, so that estimates stay unbiased in the free coordinates.
        return jnp.where(self.width > 0, direction, 0)

    def barrier_gradient(self, x: Vector) -> Vector:
        below, above, _ = self._slacks(x)
        product = jnp.where(self.width > 0, below * above * self.width, jnp.inf)
        return (below - above) / product

    def _slacks(self, x: Vector) -> tuple[Vector, Vector, Vector]:
        """In units of the width, so that their products neither overflow nor underflow.

        A fixed coordinate gets 0 and 1. XLA works out what is special to it outside the rounds.
        """
        upper = jnp.where(self.width > 0, self.upper, self.upper + (1 + abs(self.upper)))
        unit = 1 / (upper - self.lower)
        return (x - self.lower) * unit, (upper - x) * unit, unit

    def curvature(self, x: Vector, weight: Weight, shift: Vector | None = None) -> Diagonal:
        below, above, _ = self._slacks(x if shift is None else x + shift)
        product = below * above * self.width
        return Diagonal(weight * product**2 + below**2 + above**2, product)

    def newton_step(
        self, x: Vector, weight: Weight, pull: Vector, shift: Vector | None = None
    ) -> tuple[Vector, Scalar]:
        # Coordinates are separate problems, so each has its own damping.
        if shift is None:
            # Sampling at x has taken the same root, so a round works it out once.
            numerator, product = self.curvature(x, weight)
            scale = product * inverse_root(numerator)
            descent = pull * scale
            return descent * scale / (1 + abs(descent)), jnp.sum(descent**2)
        # Clearing denominators leaves one square root and one division, most of a round's cost.
        below, above, unit = self._slacks(x)
        moved = shift * unit
        new_below, new_above = below + moved, above - moved
        old_product, product = below * above, new_below * new_above * self.width
        numerator = weight * product**2 + new_below**2 + new_above**2
        descent = (pull - weight * shift) * product * old_product - moved * (
            below * new_below + above * new_above
        )
        undamped = old_product * numerator + jnp.finfo(x.dtype).tiny  # Not 0 where x is fixed.
        ratio = descent / (undamped + abs(descent) * jnp.sqrt(numerator))
        # The damped step's own length, λ / (1 + λ), stands in for λ: they agree when it matters.
        return shift + ratio * product, jnp.sum(ratio**2 * numerator)

    def _newton_steps(
        self, x: Vector, weight: Weight, pull: Vector, shift: Vector, count: Count | int
    ) -> tuple[Vector, Scalar]:
        def step(shift: Vector) -> Vector:
            anchor = x
            if not isinstance(count, int):
                # Late rounds skip this loop, so XLA must not hoist its work out in front of it.
                anchor, shift = lax.optimization_barrier((x, shift))
            return in_memory(
                self.newton_step(in_memory(anchor), weight, in_memory(pull), in_memory(shift))[0]
            )

        # The last step is cheap enough to gain from fusing with what follows, outside the loop.
        return self.newton_step(
            x, weight, in_memory(pull), in_memory(self._repeat(count - 1, step, shift))
        )

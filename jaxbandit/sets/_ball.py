"""The Euclidean ball."""

import math

import jax
import jax.numpy as jnp
from jax import lax

from jaxbandit._arrays import namespace, real_array
from jaxbandit._pytree import replace
from jaxbandit._types import Count, Flags, Given, OneOrEach, Points, Scalar, Vector, Weight
from jaxbandit._xla.arithmetic import at_least, inverse_root
from jaxbandit._xla.layout import in_memory
from jaxbandit.sets._base import ActionSet, aligned, epsilon, refuse_infinite, slack_floor
from jaxbandit.sets._curvature import StiffDiagonalPlusRankOne
from jaxbandit.sets._scaled_steps import within_radius

# More Newton steps than this are asked for only when the prox may lie outside the Dikin ellipsoid.
_MOST_LOCAL_STEPS = 12


class Ball(ActionSet):
    """{‖x − centre‖ ≤ radius}, with R(x) = −log(radius² − ‖x − centre‖²).

    Args:
        centre: shape (dim,), or (players, dim) to differ by player.
        radius: a number, or (players,).

    Raises:
        ValueError: if a radius is not positive and finite, or the shapes disagree.

    Example:
        >>> Ball([0, 0], 1.5).width
        array([3., 3.])
    """

    centre: Given[Vector]  # pyright: ignore[reportIncompatibleMethodOverride]
    radius: Given[OneOrEach]

    _ranks = {"centre": 1, "radius": 0}
    has_few_faces = True
    has_one_width = True

    def __post_init__(self) -> None:
        refuse_infinite("radius", self.radius)
        self._set(
            centre=real_array("centre", self.centre, [1, 2], "(dim,) or (players, dim)"),
            radius=real_array("radius", self.radius, [0, 1], "a number or (players,)", "positive"),
        )
        if len(set(self.by_player().values())) > 1:
            raise ValueError(
                f"centre has shape {self.centre.shape} and radius {self.radius.shape}; "
                "give one radius for each centre."
            )

    @property
    def dim(self) -> int:
        return self.centre.shape[-1]

    @property
    def width(self) -> Vector:
        return namespace(self).repeat(2 * self.radius[..., None], self.dim, axis=-1)

    def inscribed_ball(self) -> tuple[Vector, Scalar]:
        return self.centre, self.radius

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        x = aligned(aligned(x, self.centre), self.radius[..., None])
        squared = ((x - aligned(self.centre, x)) ** 2).sum(axis=-1)
        limit = aligned(self.radius, squared) ** 2
        return squared < limit if strictly else squared <= limit

    def _within(self, x: Vector, radius: OneOrEach) -> Vector:
        arm = x - self.centre
        squared = jnp.sum(arm**2)
        nearest = self.centre + arm * (radius * inverse_root(at_least(squared, radius**2)))
        return jnp.where(squared <= radius**2, x, nearest)

    def project(self, x: Vector) -> Vector:
        return self._within(x, self.radius)

    def ascend(self, x: Vector, gradient: Vector, steps: Vector) -> Vector:
        arm = within_radius(x - self.centre + steps * gradient, steps, self.radius)
        return self.centre + arm

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        size = (1 + math.sqrt(self.dim)) * self.radius + jnp.linalg.norm(self.centre)
        rounding = 2 * epsilon(x) * size
        margin = 2 * rounding + slack_floor(x) * self.radius if deep else rounding
        return self._within(x, self.radius - margin)

    def _slack(self, x: Vector) -> Scalar:
        return self.radius**2 - jnp.sum((x - self.centre) ** 2)

    def _slack_spent(self, x: Vector, shift: Vector) -> Scalar:
        arm = x - self.centre
        return jnp.sum(shift * (arm + (arm + shift)))

    def barrier_gradient(self, x: Vector) -> Vector:
        return 2 * (x - self.centre) / self._slack(x)

    def _gradient_change(self, x: Vector, shift: Vector) -> Vector:
        slack, spent = self._slack(x), self._slack_spent(x, shift)
        return (shift + (x - self.centre) * (spent / slack)) * (2 / (slack - spent))

    def curvature(
        self, x: Vector, weight: Weight, shift: Vector | None = None
    ) -> StiffDiagonalPlusRankOne:
        slack, arm = self._slack(x), x - self.centre
        if shift is not None:
            slack, arm = slack - self._slack_spent(x, shift), arm + shift
        return StiffDiagonalPlusRankOne(slack / (2 + weight * slack), arm * (2 / slack))

    def _newton_steps(
        self, x: Vector, weight: Weight, pull: Vector, shift: Vector, count: Count | int
    ) -> tuple[Vector, Scalar]:
        # XLA would lift x − centre out of the loop, and lose its layout on the way.
        about_zero = replace(self, centre=jnp.zeros(self.dim, x.dtype))
        return ActionSet._newton_steps(about_zero, x - self.centre, weight, pull, shift, count)

    def prox(
        self,
        x: Vector,
        pull: Vector,
        weight: Weight,
        steps: Count | int,
        first: Vector | None = None,
    ) -> tuple[Vector, Scalar]:
        near = super().prox
        if isinstance(steps, int):
            if steps > _MOST_LOCAL_STEPS:
                return self._far_prox(x, pull, weight, steps)
            return near(x, pull, weight, steps, first)
        # Only the rare case is a branch, since XLA copies what goes into one.
        far = steps > _MOST_LOCAL_STEPS
        found = jax.tree.map(in_memory, near(x, pull, weight, jnp.where(far, 2, steps), first))
        return lax.cond(
            far,
            lambda: jax.tree.map(
                in_memory, self._far_prox(in_memory(x), in_memory(pull), weight, steps)
            ),
            lambda: jax.tree.map(in_memory, found),
        )

    def _far_prox(
        self, x: Vector, pull: Vector, weight: Weight, steps: Count | int
    ) -> tuple[Vector, Scalar]:
        """Damped Newton crawls along a curved boundary, so solve for k = 2 / slack instead.

        The prox is centre + force / (weight + k), where ‖force / (weight + k)‖² + 2 / k = radius².
        """
        force = pull + weight * (x - self.centre) + self.barrier_gradient(x)

        def improve(_: Count, last: tuple[Scalar, Scalar]) -> tuple[Scalar, Scalar]:
            # The left side to the power −1/2 is concave and nearly linear, so k rises to the root.
            k = last[0]
            squares = (force / (weight + k)) ** 2
            size, fall = squares.sum() + 2 / k, (squares / (weight + k)).sum() + 1 / k**2
            rise = (jnp.sqrt(size) / self.radius - 1) * size / fall
            return k + rise, rise / k

        least = jnp.linalg.norm(force) / self.radius - jnp.max(weight)
        k = jnp.maximum(least, 2 / self.radius**2)
        k, change = lax.fori_loop(0, steps, improve, (k, k))
        return self.confine(self.centre + force / (weight + k), deep=True), 2 * change**2

"""The Euclidean ball."""

import math

import jax.numpy as jnp
from jax import lax

from jaxbandit._arrays import Array, namespace, real_array
from jaxbandit.sets._base import ActionSet, epsilon, slack_floor
from jaxbandit.sets._curvature import DiagonalPlusRankOne

# More Newton steps than this are asked for only when the prox may lie outside the Dikin ellipsoid.
_MOST_LOCAL_STEPS = 12


class Ball(ActionSet):
    """{‖x − centre‖ ≤ radius}, with R(x) = −log(radius² − ‖x − centre‖²).

    Args:
        centre: shape (dim,), or (players, dim) to differ by player.
        radius: a number, or (players,).

    >>> bool(Ball([0, 0], 1).contains(Ball([0.6, 0.7], 1).centre))
    True
    """

    centre: Array  # pyright: ignore[reportIncompatibleMethodOverride]
    radius: Array

    _ranks = {"centre": 1, "radius": 0}

    def __post_init__(self) -> None:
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
    def width(self) -> Array:
        return namespace(self).repeat(2 * self.radius[..., None], self.dim, axis=-1)

    def inscribed_ball(self) -> tuple[Array, Array]:
        return self.centre, self.radius

    def contains(self, x: Array, strictly: bool = False) -> Array:
        squared = ((x - self.centre) ** 2).sum(axis=-1)
        return squared < self.radius**2 if strictly else squared <= self.radius**2

    def _within(self, x: Array, radius: Array) -> Array:
        distance = jnp.linalg.norm(x - self.centre)
        return jnp.where(
            distance <= radius, x, self.centre + (x - self.centre) * (radius / distance)
        )

    def project(self, x: Array) -> Array:
        return self._within(x, self.radius)

    def confine(self, x: Array, deep: bool = False) -> Array:
        size = (1 + math.sqrt(self.dim)) * self.radius + jnp.linalg.norm(self.centre)
        rounding = 2 * epsilon(x) * size
        margin = 2 * rounding + slack_floor(x) * self.radius if deep else rounding
        return self._within(x, self.radius - margin)

    def _slack(self, x: Array) -> Array:
        return self.radius**2 - jnp.sum((x - self.centre) ** 2)

    def _slack_spent(self, x: Array, shift: Array) -> Array:
        return jnp.sum(shift * (2 * (x - self.centre) + shift))

    def barrier_gradient(self, x: Array) -> Array:
        return 2 * (x - self.centre) / self._slack(x)

    def _gradient_change(self, x: Array, shift: Array) -> Array:
        slack, spent = self._slack(x), self._slack_spent(x, shift)
        return (shift + (x - self.centre) * (spent / slack)) * (2 / (slack - spent))

    def curvature(self, x: Array, weight: Array, shift: Array = None) -> DiagonalPlusRankOne:
        slack, arm = self._slack(x), x - self.centre
        if shift is not None:
            slack, arm = slack - self._slack_spent(x, shift), arm + shift
        return DiagonalPlusRankOne(slack / (2 + weight * slack), arm * (2 / slack))

    def prox(
        self, x: Array, pull: Array, weight: Array, steps: Array, first: Array = None
    ) -> tuple[Array, Array]:
        near = super().prox
        return lax.cond(
            steps > _MOST_LOCAL_STEPS,
            lambda: self._far_prox(x, pull, weight, steps),
            lambda: near(x, pull, weight, steps, first),
        )

    def _far_prox(self, x: Array, pull: Array, weight: Array, steps: Array) -> tuple[Array, Array]:
        """Damped Newton crawls along a curved boundary, so solve for k = 2 / slack instead.

        The prox is centre + force / (weight + k), where ‖force / (weight + k)‖² + 2 / k = radius².
        """
        force = pull + weight * (x - self.centre) + self.barrier_gradient(x)

        def improve(_: Array, last: tuple[Array, Array]) -> tuple[Array, Array]:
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

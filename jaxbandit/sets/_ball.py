"""The Euclidean ball."""

import math

import jax.numpy as jnp

from jaxbandit._arrays import Array, namespace, real_array
from jaxbandit.sets._base import ActionSet, epsilon, slack_floor
from jaxbandit.sets._curvature import DiagonalPlusRankOne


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

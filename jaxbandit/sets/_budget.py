"""The budget set."""

import math

import jax.numpy as jnp

from jaxbandit._arrays import namespace, real_array, whole_number
from jaxbandit._pytree import static
from jaxbandit._types import Flags, Given, OneOrEach, Points, Scalar, Vector, Weight
from jaxbandit._xla.arithmetic import at_least, computed_once
from jaxbandit.sets._base import ActionSet, aligned, epsilon, refuse_infinite, slack_floor
from jaxbandit.sets._curvature import DiagonalPlusRankOne
from jaxbandit.sets._scaled_steps import with_total
from jaxbandit.sets._threshold import threshold


class Budget(ActionSet):
    """{x ≥ 0, Σx ≤ budget}, with R(x) = −Σ log x − log(budget − Σx).

    Args:
        budget: a number, or (players,) to differ by player.
        dim: the number of coordinates.

    Raises:
        ValueError: if a budget is not positive and finite, or `dim` is below 1.

    Example:
        >>> Budget(1.0, dim=3).centre
        array([0.25, 0.25, 0.25])
    """

    budget: Given[OneOrEach]
    dim: int = static()  # pyright: ignore[reportIncompatibleMethodOverride]

    _ranks = {"budget": 0}
    has_few_faces = True
    has_one_width = True

    def __post_init__(self) -> None:
        refuse_infinite("budget", self.budget)
        budget = real_array("budget", self.budget, [0, 1], "a number or (players,)", "positive")
        self._set(budget=budget, dim=whole_number("dim", self.dim))

    @property
    def centre(self) -> Vector:
        return self.width / (self.dim + 1)

    @property
    def width(self) -> Vector:
        return namespace(self).repeat(self.budget[..., None], self.dim, axis=-1)

    def inscribed_ball(self) -> tuple[Vector, Scalar]:
        # The paper's radius, so that FKM is the paper's FKM.
        return self.centre, self.budget / (self.dim * (self.dim + 1))

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        x = aligned(x, self.budget[..., None])
        total = x.sum(axis=-1)
        if strictly:
            return (x.min(axis=-1) > 0) & (total < aligned(self.budget, total))
        return (x >= 0).all(axis=-1) & (total <= aligned(self.budget, total))

    def project(self, x: Vector) -> Vector:
        x = computed_once(x)  # Two roundings of a far point could differ by more than the budget.
        # Measured from the top entry, a far point keeps the digits of the entries that stay.
        excess = jnp.maximum(x.max() - self.budget, 0)
        x = x - excess
        return jnp.maximum(x - jnp.maximum(threshold(x, self.budget), -excess), 0)

    def ascend(self, x: Vector, gradient: Vector, steps: Vector) -> Vector:
        ahead = x + steps * gradient
        free = jnp.maximum(ahead, 0)
        return jnp.where(free.sum() <= self.budget, free, with_total(ahead, steps, self.budget))

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        rounding = 2 * math.sqrt(self.dim + 1) * epsilon(x)
        ceiling = self.budget * (1 - (max(slack_floor(x), 2 * rounding) if deep else rounding))
        x = at_least(x, self.budget * (epsilon(x) / self.dim))
        total = x.sum()
        # Not ceiling / max(total, ceiling): in float32 on a GPU, c / c need not be 1.
        return x * jnp.where(total <= ceiling, 1.0, ceiling / total)

    def barrier_gradient(self, x: Vector) -> Vector:
        return 1 / (self.budget - x.sum()) - 1 / x

    def _gradient_change(self, x: Vector, shift: Vector) -> Vector:
        slack, spent = self.budget - x.sum(), shift.sum()
        return shift / (x * (x + shift)) + spent / (slack * (slack - spent))

    def curvature(
        self, x: Vector, weight: Weight, shift: Vector | None = None
    ) -> DiagonalPlusRankOne:
        slack = self.budget - x.sum()
        if shift is not None:
            x, slack = x + shift, slack - shift.sum()
        return DiagonalPlusRankOne(x**2 / (1 + weight * x**2), 1 / slack)

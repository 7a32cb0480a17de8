"""The probability simplex."""

import math

import jax.numpy as jnp
import numpy as np

from jaxbandit._arrays import namespace, whole_number
from jaxbandit._pytree import static
from jaxbandit._types import Direction, Flags, Points, Vector, Weight
from jaxbandit._xla.arithmetic import computed_once
from jaxbandit.sets._base import ActionSet, epsilon
from jaxbandit.sets._curvature import DiagonalOnPlane, orthogonal_to
from jaxbandit.sets._scaled_steps import with_total
from jaxbandit.sets._threshold import threshold


class Simplex(ActionSet):
    """{x ≥ 0, Σx = 1}, with R(x) = −Σ log x on the plane Σx = 1. Its dimension n_i is dim − 1.

    Args:
        dim: the number of coordinates.

    Raises:
        ValueError: if `dim` is not a whole number of at least 2.

    Example:
        >>> Simplex(4).centre
        array([0.25, 0.25, 0.25, 0.25])
    """

    dim: int = static()  # pyright: ignore[reportIncompatibleMethodOverride]

    has_few_faces = True

    def __post_init__(self) -> None:
        self._set(dim=whole_number("dim", self.dim, least=2))

    @property
    def freedom(self) -> int:
        return self.dim - 1

    @property
    def centre(self) -> Vector:
        return self.width / self.dim

    @property
    def width(self) -> Vector:
        return np.ones(self.dim)

    def inscribed_ball(self) -> tuple[Vector, float]:
        return self.centre, 1 / math.sqrt(self.dim * (self.dim - 1))

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        on_plane = abs(x.sum(axis=-1) - 1) <= 8 * math.sqrt(self.dim) * epsilon(x)
        return on_plane & (x.min(axis=-1) > 0 if strictly else x.min(axis=-1) >= 0)

    def project(self, x: Vector) -> Vector:
        x = computed_once(x)
        x = x - x.max()
        return jnp.maximum(x - threshold(x, 1.0), 0)

    def ascend(self, x: Vector, gradient: Vector, steps: Vector) -> Vector:
        return with_total(x + steps * (gradient - gradient.max()), steps, 1.0)

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        x = jnp.maximum(x, epsilon(x) / self.dim)
        total = x.sum()
        return x * jnp.where(total == 1, 1, 1 / total)  # Division is approximate on a GPU.

    def barrier_gradient(self, x: Vector) -> Vector:
        return -1 / x

    def _gradient_change(self, x: Vector, shift: Vector) -> Vector:
        return shift / (x * (x + shift))

    def curvature(self, x: Vector, weight: Weight, shift: Vector | None = None) -> DiagonalOnPlane:
        x = x if shift is None else x + shift
        return DiagonalOnPlane(x**2 / (1 + weight * x**2))

    def tidied(self, x: Points) -> Points:
        total = x.sum(axis=-1, keepdims=True)
        return x / namespace(x).where(abs(total - 1) < 1e-6, total, 1)

    def tangent(self, direction: Direction) -> Vector:
        return orthogonal_to(jnp.ones(self.dim, direction.dtype), direction)

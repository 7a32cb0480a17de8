"""Simplices of many sizes as one set, so that one `vmap` covers them and compiles once."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxbandit._pytree import static
from jaxbandit._types import Direction, Flags, OneOrEach, Points, Scalar, Vector, Weight
from jaxbandit._xla.arithmetic import computed_once, inverse_root, over
from jaxbandit.sets._base import ActionSet, epsilon
from jaxbandit.sets._curvature import DiagonalOnPlane
from jaxbandit.sets._scaled_steps import with_total
from jaxbandit.sets._threshold import threshold


class PaddedSimplex(ActionSet):
    """`Simplex(size)` in the first `size` of `dim` coordinates. The others are fixed at 0.

    Only for code that takes an array as `freedom`. A direction has dim − 1 entries, and stands for
    the one that the same draws give in `Simplex(size)`.
    """

    size: OneOrEach  # Whole numbers, held as floats.
    dim: int = static()  # pyright: ignore[reportIncompatibleMethodOverride]

    _ranks = {"size": 0}

    @property
    def _used(self) -> Flags:
        return jnp.arange(self.dim, dtype=self.size.dtype) < self.size[..., None]

    @property
    def freedom(self) -> OneOrEach:  # pyright: ignore[reportIncompatibleMethodOverride]
        return self.size - 1

    @property
    def centre(self) -> Vector:
        return self.width / self.size[..., None]

    @property
    def width(self) -> Vector:
        return self._used.astype(self.size.dtype)

    def inscribed_ball(self) -> tuple[Vector, Scalar]:
        return self.centre, inverse_root(self.size * (self.size - 1))

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        total, least = jnp.where(self._used, x, 0).sum(-1), jnp.where(self._used, x, 1).min(-1)
        on_plane = abs(total - 1) <= 8 * jnp.sqrt(self.size) * epsilon(x)
        return on_plane & (least > 0 if strictly else least >= 0)

    def project(self, x: Vector) -> Vector:
        x = computed_once(jnp.where(self._used, x, x[0]))
        x = jnp.where(self._used, x - x.max(), -2)  # The threshold is at least −1.
        return jnp.maximum(x - threshold(x, 1.0), 0)

    def ascend(self, x: Vector, gradient: Vector, steps: Vector) -> Vector:
        steps, best = steps * self.width, gradient.max(where=self._used, initial=-jnp.inf)
        return with_total(x + steps * (gradient - best), steps, 1.0)

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        x = jnp.where(self._used, jnp.maximum(x, epsilon(x) / self.size), 0)
        total = x.sum()
        return x * jnp.where(total == 1, 1, 1 / total)

    def barrier_gradient(self, x: Vector) -> Vector:
        return over(-1.0, x)

    def _gradient_change(self, x: Vector, shift: Vector) -> Vector:
        return over(shift, x * (x + shift))

    def curvature(self, x: Vector, weight: Weight, shift: Vector | None = None) -> "_OnFace":
        x = x if shift is None else x + shift
        return _OnFace(x**2 / (1 + weight * x**2), self.size)

    @property
    def direction_size(self) -> int:
        return self.dim - 1

    def tangent(self, direction: Direction) -> Vector:
        return _orthogonal_to(self.width, direction, self.size)


class _OnFace(NamedTuple):
    """`DiagonalOnPlane`, where `inverse_diagonal` is 0 from entry `size` on."""

    inverse_diagonal: Vector  # (dim,)
    size: Scalar  # ()

    def sample(self, direction: Direction) -> tuple[Vector, Vector]:
        scale = jnp.sqrt(self.inverse_diagonal)
        unit = _orthogonal_to(scale, direction, self.size)
        return scale * unit, over(unit, scale)

    def solve(self, vector: Vector) -> tuple[Vector, Scalar]:
        return DiagonalOnPlane(self.inverse_diagonal).solve(vector)


def _orthogonal_to(normal: Vector, direction: Direction, size: Scalar) -> Vector:
    """`orthogonal_to` for the first `size` entries of `normal`, and size − 1 of `direction`."""
    places = jnp.arange(len(normal), dtype=size.dtype)
    own, last = jnp.where(places < size - 1, jnp.pad(direction, (0, 1)), 0), places == size - 1
    # A lone direction is drawn as one bit, which is the opposite of its normal's sign.
    own = own * (jnp.where(size == 2, -1, 1) * inverse_root(jnp.sum(own**2)))
    length = jnp.linalg.norm(normal)
    along = jnp.sum(normal * own) / (length * (length + jnp.where(last, normal, 0).sum()))
    return own - (normal + jnp.where(last, length, 0)) * along

"""Dense Hessians, factored as H = Rᵀ R in plain arithmetic.

LAPACK would be called once for each player, and can deadlock when several threads run trials.
Plain arithmetic runs across all the players of a `vmap` at once.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import lax

from jaxbandit._types import Direction, Matrix, Scalar, Vector
from jaxbandit.sets._curvature import Curvature
from jaxbandit.sets._small_triangular import small_from_hessian, small_from_rows

_MOST_WRITTEN_OUT = 6


class Triangular(NamedTuple):
    """H = Rᵀ R, for an upper triangular R."""

    rows: Matrix  # (dim, dim), each row of R from its diagonal entry on, padded with zeros

    def _divide(self, vector: Vector) -> Vector:
        """R⁻¹ v."""

        def step(later: Vector, given: tuple[Vector, Scalar]) -> tuple[Vector, None]:
            row, entry = given
            own = (entry - jnp.sum(row[1:] * later[:-1])) / row[0]
            return jnp.concatenate([own[None], later[:-1]]), None

        return lax.scan(step, jnp.zeros_like(vector), (self.rows, vector), reverse=True)[0]

    def sample(self, direction: Direction) -> tuple[Vector, Vector]:
        def step(later: Vector, row: Vector) -> tuple[Vector, None]:
            return row + jnp.pad(later[:-1], (1, 0)), None

        terms = self.rows * direction[:, None]
        dual = lax.scan(step, jnp.zeros_like(direction), terms, reverse=True)[0]
        return self._divide(direction), dual

    def solve(self, vector: Vector) -> tuple[Vector, Scalar]:
        def step(rest: Vector, row: Vector) -> tuple[Vector, Scalar]:
            own = rest[0] / row[0]
            return jnp.pad((rest - own * row)[1:], (0, 1)), own

        half = lax.scan(step, vector, self.rows)[1]
        return self._divide(half), jnp.sum(half**2)


def from_hessian(hessian: Matrix) -> Curvature:
    """By Cholesky's method."""
    if len(hessian) <= _MOST_WRITTEN_OUT:
        return small_from_hessian(hessian)

    def step(rest: Matrix, _: None) -> tuple[Matrix, Vector]:
        row = rest[0] / jnp.sqrt(rest[0, 0])
        return jnp.pad((rest - row[:, None] * row[None, :])[1:, 1:], (0, 1)), row

    return Triangular(lax.scan(step, hessian, length=len(hessian))[1])


def from_rows(rows: Matrix, scales: Vector, ridge: Vector) -> Curvature:
    """H = rowsᵀ diag(scales²) rows + diag(ridge), without squaring the condition number.

    These are Householder's reflections of the scaled rows stacked on diag(√ridge), with LAPACK's
    signs, on which seeded runs depend. Each one finishes a row, and brings a row of the ridge into
    play, which takes its place.
    """
    if len(ridge) <= _MOST_WRITTEN_OUT:
        return small_from_rows(rows, scales, ridge)

    def step(columns: Matrix, given: tuple[Any, Scalar]) -> tuple[Matrix, Vector]:
        k, root = given
        products, top = (columns * columns[:1]).sum(axis=1), columns[:, k]
        diagonal = -jnp.copysign(jnp.sqrt(products[0] + root**2), top[0])
        row = jnp.concatenate([diagonal[None], products[1:] / diagonal])
        shares = ((row - top) / (diagonal - top[0]))[1:, None]
        is_top = (jnp.arange(len(rows)) == k)[None, :]
        rest = jnp.where(is_top, -root * shares, columns[1:] - columns[:1] * shares)
        return jnp.pad(rest, [(0, 1), (0, 0)]), row

    columns = rows.T * scales[None, :]
    return Triangular(lax.scan(step, columns, (jnp.arange(len(ridge)), jnp.sqrt(ridge)))[1])

"""The bounded polytope."""

import dataclasses

import jax.numpy as jnp
import numpy as np

from jaxbandit._arrays import is_traced, real_array
from jaxbandit._pytree import stack
from jaxbandit._types import (
    Flags,
    Given,
    Matrix,
    Points,
    Reals,
    Scalar,
    Vector,
    Weight,
)
from jaxbandit.sets._base import ActionSet, epsilon, slack_floor
from jaxbandit.sets._curvature import Triangular
from jaxbandit.sets._polytope_solvers import Geometry, nearest_point, survey


class Polytope(ActionSet):
    """{matrix @ x ≤ bounds}, with R(x) = −Σ log(bounds − matrix @ x). A round costs O(faces·dim²).

    Args:
        matrix: shape (faces, dim), or (players, faces, dim) to differ by player.
        bounds: shape (faces,), or (players, faces).

    >>> Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 3]).centre.round(12)
    array([1., 1.])
    """

    matrix: Given[Matrix]
    bounds: Given[Vector]
    _centre: Vector = dataclasses.field(init=False, repr=False)
    _width: Vector = dataclasses.field(init=False, repr=False)
    _ball_centre: Vector = dataclasses.field(init=False, repr=False)
    _ball_radius: Scalar = dataclasses.field(init=False, repr=False)

    _ranks = {
        "matrix": 2,
        "bounds": 1,
        "_centre": 1,
        "_width": 1,
        "_ball_centre": 1,
        "_ball_radius": 0,
    }

    def __post_init__(self) -> None:
        if is_traced(self.matrix, self.bounds):
            raise ValueError("Build a Polytope outside jit and vmap: it solves linear programs.")
        matrix = real_array("matrix", self.matrix, [2, 3], "(faces, dim) or (players, faces, dim)")
        bounds = real_array("bounds", self.bounds, [1, 2], "(faces,) or (players, faces)")
        shared = min(matrix.ndim - 1, bounds.ndim)
        if matrix.shape[:-1][-shared:] != bounds.shape[-shared:]:
            raise ValueError(
                f"matrix has shape {matrix.shape} and bounds {bounds.shape}; "
                "give one bound for each row."
            )
        if players := np.broadcast_shapes(matrix.shape[:-2], bounds.shape[:-1]):
            matrices = np.broadcast_to(matrix, players + matrix.shape[-2:])
            each_bounds = np.broadcast_to(bounds, players + bounds.shape[-1:])
            found: Geometry = stack(list(map(survey, matrices, each_bounds)))
        else:
            found = survey(np.asarray(matrix), np.asarray(bounds))
        self._set(matrix=matrix, bounds=bounds, **{f"_{k}": v for k, v in found._asdict().items()})

    @property
    def dim(self) -> int:
        return self.matrix.shape[-1]

    @property
    def centre(self) -> Vector:
        return self._centre

    @property
    def width(self) -> Vector:
        return self._width

    def inscribed_ball(self) -> tuple[Vector, Scalar]:
        return self._ball_centre, self._ball_radius

    def _rows_times(self, x: Vector) -> Reals:
        return (self.matrix * x[..., None, :]).sum(axis=-1)

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        least = (self.bounds - self._rows_times(x)).min(axis=-1)
        return least > 0 if strictly else least >= 0

    def project(self, x: Vector) -> Vector:
        return nearest_point(self.matrix, self.bounds, x)

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        room = self.bounds - self._rows_times(self.centre)
        size = (abs(self.matrix) * (abs(self.centre) + self.width)).sum(axis=-1)
        margin = 4 * epsilon(x) * size
        if deep:
            margin = 2 * margin + slack_floor(x) * room
        reach = jnp.max(self._rows_times(x - self.centre) / (room - margin))
        return jnp.where(reach <= 1, x, self.centre + (x - self.centre) / reach)

    def barrier_gradient(self, x: Vector) -> Vector:
        return (1 / (self.bounds - self._rows_times(x))) @ self.matrix

    def _gradient_change(self, x: Vector, shift: Vector) -> Vector:
        slack, spent = self.bounds - self._rows_times(x), self._rows_times(shift)
        return (spent / (slack * (slack - spent))) @ self.matrix

    def curvature(self, x: Vector, weight: Weight, shift: Vector | None = None) -> Triangular:
        slack = self.bounds - self._rows_times(x)
        if shift is not None:
            slack = slack - self._rows_times(shift)
        # QR gives the Cholesky factor without squaring the condition number.
        ridge = jnp.diag(jnp.sqrt(weight) * jnp.ones_like(x))
        rows = jnp.concatenate([self.matrix / slack[:, None], ridge])
        return Triangular(jnp.linalg.qr(rows, mode="r"))

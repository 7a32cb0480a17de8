"""The bounded polytope."""

import jax.numpy as jnp
import numpy as np

from jaxbandit._arrays import is_traced, real_array
from jaxbandit._pytree import stack
from jaxbandit._types import Flags, Given, Matrix, Points, Reals, Vector, Weight
from jaxbandit._xla.arithmetic import at_least, times
from jaxbandit._xla.layout import in_memory
from jaxbandit.sets._base import aligned, epsilon, refuse_infinite, slack_floor
from jaxbandit.sets._curvature import Curvature
from jaxbandit.sets._polytope_projection import nearest_point
from jaxbandit.sets._polytope_survey import survey
from jaxbandit.sets._surveyed import Surveyed
from jaxbandit.sets._triangular import from_rows


class Polytope(Surveyed):
    """{matrix @ x ≤ bounds}, with R(x) = −Σ log(bounds − matrix @ x). A round costs O(faces·dim²).

    Args:
        matrix: shape (faces, dim), or (players, faces, dim) to differ by player.
        bounds: shape (faces,), or (players, faces).

    Raises:
        ValueError: if the set is empty, flat or unbounded, or its numbers are traced.

    Example:
        >>> Polytope([[-1, 0], [0, -1], [1, 1]], [0, 0, 3]).centre.round(12)
        array([1., 1.])
    """

    matrix: Given[Matrix]
    bounds: Given[Vector]

    _ranks = {"matrix": 2, "bounds": 1, **Surveyed._ranks}

    def __post_init__(self) -> None:
        if is_traced(self.matrix, self.bounds):
            raise ValueError(
                "A Polytope solves linear programs, so build it outside jit and vmap, and use "
                "finite differences in place of jax.grad for its matrix and bounds."
            )
        refuse_infinite("bounds", self.bounds, ", or leave the row out")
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
            found = stack(list(map(survey, matrices, each_bounds)))
        else:
            found = survey(np.asarray(matrix), np.asarray(bounds))
        self._set(matrix=matrix, bounds=bounds)
        self._keep(found)

    def _slacks(self, x: Vector) -> Reals:
        return in_memory(self.bounds - times(self.matrix, x))

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        x = aligned(x, self.centre)
        used = times(aligned(self.matrix, x[..., None]), x)
        if is_traced(used) and used.size == used.shape[-1]:  # One point, as in every round.
            used = in_memory(used.ravel()).reshape(used.shape)
        bounds = aligned(self.bounds, used)
        return (used < bounds if strictly else used <= bounds).all(axis=-1)

    def project(self, x: Vector) -> Vector:
        return nearest_point(self.matrix, self.bounds, self.width, x)

    def ascend(self, x: Vector, gradient: Vector, steps: Vector) -> Vector:
        unit = jnp.sqrt(steps)
        ahead = (x + steps * gradient) / unit
        return unit * nearest_point(self.matrix * unit[None], self.bounds, self.width / unit, ahead)

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        room = self.bounds - times(self.matrix, self.centre)
        size = times(abs(self.matrix), abs(self.centre) + self.width)
        margin = 4 * epsilon(x) * size / room
        if deep:
            margin = 2 * margin + slack_floor(x)
        # Far from 0, rounding may claim all the room. Some must stay, or the face would be ignored.
        allowed = room * at_least(1 - margin, 0.125)
        arm = in_memory(x - self.centre)
        reach = jnp.max(in_memory(times(self.matrix, arm) * (1 / allowed)))
        return jnp.where(reach <= 1, x, self.centre + arm * (1 / at_least(reach, 1.0)))

    def barrier_gradient(self, x: Vector) -> Vector:
        return times(self.matrix.T, in_memory(1 / self._slacks(x)))

    def _gradient_change(self, x: Vector, shift: Vector) -> Vector:
        slack, spent = self._slacks(x), in_memory(times(self.matrix, shift))
        return times(self.matrix.T, spent * in_memory(1 / slack) * in_memory(1 / (slack - spent)))

    def curvature(self, x: Vector, weight: Weight, shift: Vector | None = None) -> Curvature:
        slack = self._slacks(x)
        if shift is not None:
            slack = slack - in_memory(times(self.matrix, shift))
        return from_rows(self.matrix, in_memory(1 / slack), weight * jnp.ones_like(x))

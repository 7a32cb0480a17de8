"""The small optimisation problems behind a polytope."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbandit._types import (
    Count,
    Flag,
    Flags,
    Matrix,
    Reals,
    Scalar,
    Vector,
)
from jaxbandit.sets._base import epsilon

_UNBOUNDED = "The set is unbounded. Add constraints that limit every coordinate on both sides."


class Geometry(NamedTuple):
    centre: Vector  # (dim,)
    width: Vector  # (dim,)
    ball_centre: Vector  # (dim,)
    ball_radius: Scalar  # ()


def analytic_centre(
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], x: np.ndarray
) -> np.ndarray:
    """Minimise a barrier from an interior point, given its gradient and Hessian."""
    for _ in range(500):
        gradient, hessian = derivatives(x)
        try:
            step = np.linalg.solve(hessian, gradient)
        except np.linalg.LinAlgError:
            break
        if not gradient @ step >= 0:
            raise ValueError("The barrier is not convex, or not finite inside the set.")
        decrement = np.sqrt(gradient @ step)
        x = x - step / (1 + decrement)
        if decrement < 1e-8:
            return x
    raise ValueError(_UNBOUNDED)


def survey(matrix: np.ndarray, bounds: np.ndarray) -> Geometry:
    """Check that {matrix @ x ≤ bounds} is bounded with an interior, and measure it."""
    from scipy.optimize import linprog  # Slow to import, and only polytopes need it.

    norms = np.linalg.norm(matrix, axis=1)
    if not norms.all():
        raise ValueError(f"Row {norms.argmin()} of matrix is all zeros; remove it.")
    # The solver's tolerances are absolute, so it gets a problem of unit size.
    size = np.abs(bounds / norms).max() or 1.0
    rows, limits = matrix / norms[:, None], bounds / norms / size

    def maximise(objective: np.ndarray, rows: np.ndarray) -> np.ndarray:
        solved = linprog(-objective, A_ub=rows, b_ub=limits, bounds=(None, None))
        if not solved.success:
            raise ValueError(_UNBOUNDED)
        return solved.x * size

    dim = matrix.shape[1]
    ball_centre = maximise(np.eye(dim + 1)[-1], np.column_stack([rows, np.ones(len(rows))]))[:-1]
    ball_radius = np.min((bounds - matrix @ ball_centre) / norms)
    if ball_radius <= 1e-12 * size:
        raise ValueError(
            "The polytope is empty or flat: no point satisfies every inequality strictly. "
            "Loosen the bounds, or use Simplex for Σx = 1."
        )
    width = [axis @ (maximise(axis, rows) - maximise(-axis, rows)) for axis in np.eye(dim)]

    def derivatives(x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        scaled = matrix / (bounds - matrix @ x)[:, None]
        return scaled.sum(axis=0), scaled.T @ scaled

    centre = analytic_centre(derivatives, ball_centre)
    return Geometry(centre, np.array(width), ball_centre, np.asarray(ball_radius))


class _Search(NamedTuple):
    x: Vector  # (dim,)
    multipliers: Vector  # (faces,)
    active: Flags  # (faces,) bool
    entering: Count  # (), the violated face being added
    steps: Count  # ()


def nearest_point(matrix: Matrix, bounds: Vector, point: Vector) -> Vector:
    """Project by Goldfarb and Idnani's dual active-set method. NaN if it does not finish."""
    norms = jnp.linalg.norm(matrix, axis=1)
    rows, limits = matrix / norms[:, None], bounds / norms
    faces, eps = len(limits), epsilon(point)
    tolerance = 16 * eps * (abs(limits).max() + abs(point).max())

    def violations(search: _Search) -> Reals:
        return jnp.where(search.active, 0, rows @ search.x - limits)

    def unfinished(search: _Search) -> Flag:
        return violations(search)[search.entering] > tolerance

    def improve(search: _Search) -> _Search:
        normal, held = rows[search.entering], jnp.where(jnp.expand_dims(search.active, 1), rows, 0)
        gram = held @ held.T + jnp.diag(~search.active).astype(rows.dtype)
        relief = jnp.linalg.solve(gram, held @ normal)
        direction = normal - relief @ held
        length = direction @ direction
        to_face = jnp.where(length > eps, violations(search)[search.entering] / length, jnp.inf)
        to_release = jnp.where(relief > 64 * eps, search.multipliers / relief, jnp.inf)
        step = jnp.minimum(to_face, to_release.min())
        reached = to_face <= step
        changed = jnp.where(reached, search.entering, to_release.argmin())
        moved = search._replace(
            x=search.x - step * direction,
            multipliers=(search.multipliers - step * relief).at[search.entering].add(step),
            active=jnp.asarray(search.active).at[changed].set(reached),
            steps=search.steps + 1,
        )
        return moved._replace(
            entering=jnp.where(reached, violations(moved).argmax(), moved.entering)
        )

    first = jnp.argmax(rows @ point - limits)
    start = _Search(
        point, jnp.zeros_like(limits), jnp.zeros(faces, bool), first, jnp.zeros((), int)
    )
    found = lax.while_loop(lambda s: unfinished(s) & (s.steps < 20 * faces), improve, start)
    return jnp.where(unfinished(found), jnp.nan, found.x)

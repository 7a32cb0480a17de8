"""The nearest point of a polytope, by Goldfarb and Idnani's dual active-set method."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxbandit._types import Count, Flag, Integers, Matrix, Reals, Scalar, Vector
from jaxbandit._xla.arithmetic import over, times
from jaxbandit.sets._base import epsilon

_NONE = -1


class _Search(NamedTuple):
    x: Vector  # (dim,)
    held: Integers  # (dim,), the faces that x is kept on, in no order and padded with _NONE
    multipliers: Vector  # (dim,), theirs
    entering: Count  # (), the violated face being added, or _NONE at the end
    pressure: Scalar  # (), its multiplier
    steps: Count  # ()


class _Span(NamedTuple):
    """basis = recipes @ normals has orthonormal rows, apart from rows of zeros."""

    basis: Matrix  # (dim, dim)
    recipes: Matrix  # (dim, dim)

    def split(self, vector: Vector) -> tuple[Vector, Vector]:
        """`shares` and `rest`, with vector = shares @ normals + rest, orthogonal to the span."""

        # Unlike units make normals all but parallel. Later passes restore the small entries.
        def refine(_: Count, parts: tuple[Vector, Vector]) -> tuple[Vector, Vector]:
            more = times(self.basis, parts[1])
            return parts[0] + more, parts[1] - times(self.basis.T, more)

        along, vector = lax.fori_loop(0, 3, refine, (jnp.zeros_like(vector), vector))
        return times(self.recipes.T, along), vector

    def reach(self, distances: Vector) -> Vector:
        """The shortest move with normals @ move = distances."""
        return times(self.basis.T, times(self.recipes, distances))


def _span(normals: Matrix) -> _Span:
    def add(span: _Span, entry: tuple[Vector, Vector]) -> tuple[_Span, None]:
        normal, place = entry
        shares, rest = span.split(normal)
        into = place[:, None] * over(1.0, jnp.linalg.norm(rest))
        basis = span.basis + into * rest[None, :]
        return _Span(basis, span.recipes + into * (place - shares)[None, :]), None

    empty, places = jnp.zeros_like(normals), jnp.eye(len(normals), dtype=normals.dtype)
    return lax.scan(add, _Span(empty, empty), (normals, places))[0]


@jax.jit  # So that it is traced once for each shape, however many places call it.
def nearest_point(matrix: Matrix, bounds: Vector, width: Vector, point: Vector) -> Vector:
    """Project onto {matrix @ x ≤ bounds}, whose extents are `width`. NaN if it does not finish."""
    scales = 1 / jnp.linalg.norm(matrix, axis=1)
    return _nearest(matrix * scales[:, None], bounds * scales, width, point)


@jax.custom_jvp
def _nearest(rows: Matrix, limits: Vector, width: Vector, point: Vector) -> Vector:
    return _search(rows, limits, width, point).x


@_nearest.defjvp
def _nearest_change(inputs: tuple[Reals, ...], changes: tuple[Reals, ...]) -> tuple[Vector, Vector]:
    """Differentiate x + multipliers @ normals = point and normals @ x = limits."""
    found = _search(*map(lax.stop_gradient, inputs))
    span, (rows, limits, _, point) = _span(_held(inputs[0], found.held)), changes
    normals = _held(rows, found.held)
    along = span.split(point - times(normals.T, found.multipliers))[1]
    return found.x, along + span.reach(_held(limits, found.held) - times(normals, found.x))


def _held(by_face: Reals, held: Integers) -> Reals:
    return jnp.asarray(by_face).at[held].get(mode="fill", fill_value=0, wrap_negative_indices=False)


@jax.jit
def _search(rows: Matrix, limits: Vector, width: Vector, point: Vector) -> _Search:
    eps, faces = epsilon(point), jnp.arange(len(limits), dtype=jnp.int32)
    slots = jnp.arange(len(point), dtype=jnp.int32)

    def most_violated(x: Vector, held: Integers) -> Count:
        # Each face has its own tolerance, so that no other's size or units can hide a violation.
        excess = times(rows, x) - limits
        violated = excess > 8 * eps * times(abs(rows), abs(x) + width)
        violated &= (faces[:, None] != held[None, :]).all(axis=1)
        worst = jnp.argmax(jnp.where(violated, excess, 0)).astype(jnp.int32)
        return jnp.where(violated.any(), worst, _NONE)

    def improve(search: _Search) -> _Search:
        used = search.held != _NONE
        normals, normal = _held(rows, search.held), rows[search.entering]
        span = _span(normals)
        relief, direction = span.split(normal)

        def size(vector: Reals) -> Scalar:
            return jnp.sum(abs(vector) * width)

        noise = 64 * eps * size(abs(normal) + times(abs(normals.T), abs(relief)))
        free = (size(direction) > noise) & ~used.all()
        length = jnp.sum(direction**2)
        excess = jnp.sum(normal * search.x) - limits[search.entering]
        to_face = jnp.where(free, over(excess, length), jnp.inf)
        releasable = relief * times(abs(normals), width) > noise
        to_release = jnp.where(releasable, over(search.multipliers, relief), jnp.inf)
        step = jnp.minimum(to_face, to_release.min())
        reached = to_face <= step
        x = search.x - jnp.where(free, step * direction, 0)

        # A long step leaves rounding errors of its own size, so put x back on its faces.
        def put_back(_: Count, x: Vector) -> Vector:
            x = x + span.reach(_held(limits, search.held) - times(normals, x))
            excess = jnp.sum(normal * x) - limits[search.entering]
            return x - jnp.where(reached, over(excess, length), 0) * direction

        x = lax.fori_loop(0, 2, put_back, x)

        changed = slots == jnp.where(reached, used.argmin(), to_release.argmin()).astype(jnp.int32)
        held = jnp.where(changed, jnp.where(reached, search.entering, _NONE), search.held)
        pressure = search.pressure + step
        multipliers = jnp.maximum(search.multipliers - step * relief, 0)
        return _Search(
            x,
            held,
            jnp.where(changed, jnp.where(reached, pressure, 0), multipliers),
            jnp.where(reached, most_violated(x, held), search.entering),
            jnp.where(reached, 0, pressure),
            search.steps + 1,
        )

    def unfinished(search: _Search) -> Flag:
        return (search.entering != _NONE) & (search.steps < 20 * len(limits))

    none, zeros = jnp.full_like(slots, _NONE), jnp.zeros_like(point)
    start = _Search(point, none, zeros, most_violated(point, none), zeros[0], jnp.int32(0))
    found = lax.while_loop(unfinished, improve, start)
    # A root, since a literal NaN would trip `jax.debug_nans` even where it is not chosen.
    return found._replace(x=found.x + jnp.sqrt(-(found.entering != _NONE).astype(point.dtype)))

"""A set defined by the user's own barrier."""

from collections.abc import Callable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbandit._arrays import is_traced, real_array
from jaxbandit._pytree import static
from jaxbandit._types import Count, Flag, Flags, Given, JaxVector, Points, Scalar, Vector, Weight
from jaxbandit._user_functions import examined, fingerprint, spec
from jaxbandit._xla.tracing import call
from jaxbandit.sets._base import epsilon
from jaxbandit.sets._curvature import Curvature
from jaxbandit.sets._surveyed import Geometry, Surveyed
from jaxbandit.sets._triangular import from_hessian

# So many damped Newton steps regain the central path after its weight has grown so much.
_STEPS_PER_STAGE, _PATH_GROWTH = 8, 4.0


class FromBarrier(Surveyed):
    """The set on which a self-concordant barrier is finite. Derivatives come from autodiff.

    Args:
        barrier: a JAX function from (dim,) to a number, NaN or infinite outside the set. Sums of
            −log(linear) and −log(concave quadratic) terms are self-concordant.
        inside: any point strictly inside, of shape (dim,).

    Raises:
        ValueError: if the set is unbounded or lacks `inside`, or the barrier is not
            self-concordant or uses traced values.

    Example:
        >>> half = FromBarrier(lambda x: -jnp.log(1 - x @ x) - jnp.log(x[1]), inside=[0.1, 0.1])
        >>> abs(half.centre).round(4)
        array([0.    , 0.5774])
    """

    barrier: Callable[[JaxVector], Scalar] = static()
    inside: Given[Vector]
    _program: str = static(init=False, repr=False)

    _ranks = {"inside": 1, **Surveyed._ranks}

    def __post_init__(self) -> None:
        self._set(inside=real_array("inside", self.inside, [1], "one point, of shape (dim,)"))
        barrier, program = examined("barrier", self.barrier, spec(len(self.inside)), returns=())
        if is_traced(barrier, self.inside):
            raise ValueError(
                "A FromBarrier is measured on the host, so barrier and inside cannot use values "
                "traced by jax.grad, jit or vmap. Use finite differences, or a Box, Budget or Ball."
            )
        self._set(_program=program)
        with jax.enable_x64(True), jax.ensure_compile_time_eval():
            self._keep(self._survey())

    def _fingerprint(self) -> str:
        return fingerprint("barrier", self.barrier, spec(self.inside.shape[-1]), returns=())

    def _retraced(self) -> Self:
        if self._fingerprint() == self._program:
            return self
        if is_traced(self):
            raise ValueError(
                "barrier has changed since this FromBarrier was built, perhaps through a global "
                "variable. Build the set again, outside jit and vmap."
            )
        # The set itself has changed. Players who share a barrier differ only in `inside`.
        fresh = type(self)(self.barrier, self.inside.reshape(-1, self.dim)[0])
        return jax.tree.map(lambda x: np.broadcast_to(x, self.inside.shape[:-1] + x.shape), fresh)

    def _survey(self) -> Geometry:
        if not self.contains(self.inside):
            raise ValueError("barrier is not finite at `inside`; give a point strictly in the set.")
        # JAX ties this program to the lambda, so it is freed on return.
        both = jax.jit(lambda x: (jax.grad(self._barrier)(x), jax.hessian(self._barrier)(x)))
        centre, factor = _analytic_centre(lambda x: jax.device_get(both(x)), np.array(self.inside))
        tips = 0.999 * np.linalg.svd(factor)[2] @ factor.T
        if not self.contains(centre + np.concatenate([tips, -tips])).all():
            raise ValueError(
                "barrier is not self-concordant: its Dikin ellipsoid leaves the set. "
                "Give every −log term a coefficient of at least 1."
            )
        # The Dikin ellipsoid at the centre stands in for the set's width.
        radius = np.asarray(1 / np.linalg.norm(np.linalg.inv(factor), 2))
        return Geometry(centre, 2 * np.linalg.norm(factor, axis=1), centre, radius)

    def _barrier(self, x: Vector) -> Scalar:
        return call(self.barrier, x)

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        finite = jnp.vectorize(lambda y: jnp.isfinite(self._barrier(y)), signature="(n)->()")
        with jax.debug_nans(False), jax.debug_infs(False):  # They are how a barrier says no.
            if is_traced(x):
                return finite(x)
            with jax.enable_x64(True):
                return np.asarray(finite(x))

    def project(self, x: Vector) -> Vector:
        return self._nearest(x, jnp.ones_like(x))

    def ascend(self, x: Vector, gradient: Vector, steps: Vector) -> Vector:
        return self._nearest(x + steps * gradient, jnp.sqrt(steps))

    def _nearest(self, x: Vector, unit: Vector) -> Vector:
        """With each coordinate in its `unit`."""
        inside = self.contains(x) | jnp.isnan(x).any()
        y, weight = _central_path(*lax.stop_gradient((self, x, unit)), inside)
        # An x inside has no use for y, but must not bring NaN into a derivative.
        outside = jnp.where(inside, self.centre + self.width, x)
        y = jnp.where(
            inside, self.centre + self._ball_radius * np.eye(len(x), dtype=x.dtype)[0] / 2, y
        )
        return jnp.where(inside, x, _moving_with(self, outside, y, weight))

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        # Autodiff gives only the dense Hessian, whose condition number is 1 / slack².
        rounding = 16 * epsilon(x) * (1 + jnp.linalg.norm(self.centre) / self._ball_radius)
        margin = rounding + epsilon(x) ** 0.4 if deep else rounding
        arm = x - self.centre
        return jnp.where(self.contains(x + margin * arm), x, x - margin * arm)

    def barrier_gradient(self, x: Vector) -> Vector:
        return jax.grad(self._barrier)(x)

    def curvature(self, x: Vector, weight: Weight, shift: Vector | None = None) -> Curvature:
        hessian = jax.hessian(self._barrier)(x if shift is None else x + shift)
        return from_hessian(hessian + jnp.diag(weight * jnp.ones_like(x)))


def _central_path(
    region: FromBarrier, x: Vector, unit: Vector, done: Flag
) -> tuple[Vector, Vector]:
    """Minimise Σ weight (y − x)² / 2 + R(y) as the weights grow, as far as precision allows."""
    radius = region._ball_radius / region.width.min() * (region.width / unit).min()

    def stage(position: tuple[Vector, Scalar]) -> tuple[Vector, Scalar]:
        y, level = position
        weight = level / unit**2

        def step(_: Count, y: Vector) -> Vector:
            pull = weight * (x - y) - region.barrier_gradient(y)
            moved = y + region.newton_step(y, weight, pull)[0]
            return jnp.where(region.contains(moved), moved, y)

        return lax.fori_loop(0, _STEPS_PER_STAGE, step, y), level * _PATH_GROWTH

    def unfinished(position: tuple[Vector, Scalar]) -> Flag:
        # y is about 1 / (level ‖x − y‖) from the boundary, so a near x needs a longer path.
        y, level = position
        return ~done & (level * jnp.linalg.norm((x - y) / unit) * radius < epsilon(x) ** -0.85)

    reach = radius * (radius + jnp.linalg.norm((x - region.centre) / unit))
    y, level = lax.while_loop(unfinished, stage, (region.centre, 1 / reach))
    return y, level / _PATH_GROWTH / unit**2


@jax.custom_jvp
def _moving_with(region: FromBarrier, x: Vector, y: Vector, weight: Vector) -> Vector:
    """y, which is the projection of x, with the derivatives of that."""
    return y


@_moving_with.defjvp
def _projection_change(inputs: Any, changes: Any) -> tuple[Vector, Vector]:
    """From the path's optimality condition, where the Hessian still has its digits."""
    region, x, y, weight = inputs
    near = y + epsilon(y) ** 0.4 * (region.centre - y)
    slope, pull = region.barrier_gradient(near), weight * (x - near)
    weight = weight * jnp.sqrt(jnp.sum(slope**2 / weight) / jnp.sum(pull**2 / weight))
    return y, region.curvature(near, weight).solve(weight * changes[1])[0]


def _analytic_centre(
    derivatives: Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]], x: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minimise a barrier from an interior point. Also returns an A with A Aᵀ = H⁻¹ there."""
    for _ in range(500):
        gradient, hessian = derivatives(x)
        try:
            factor = np.linalg.inv(np.linalg.cholesky(hessian)).T
        except np.linalg.LinAlgError:
            if np.linalg.eigvalsh(hessian)[0] >= -1e-10 * abs(hessian).max():
                break
            factor = np.full_like(hessian, np.nan)
        if not np.isfinite(decrement := np.linalg.norm(gradient @ factor)):
            raise ValueError("The barrier is not convex, or not finite inside the set.")
        # Far from 0, the rounding of x alone leaves this much of a decrement.
        noise = 4 * epsilon(x) * np.sqrt(hessian.diagonal()) @ abs(x)
        x = x - factor @ (gradient @ factor) / (1 + decrement)
        if decrement < 1e-8 + min(noise, 0.1):
            return x, factor
    raise ValueError("The set is unbounded. Add terms that limit every coordinate on both sides.")

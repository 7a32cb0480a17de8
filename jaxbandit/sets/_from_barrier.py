"""A set defined by the user's own barrier."""

import dataclasses
from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jax import lax

from jaxbandit._arrays import is_traced, real_array
from jaxbandit._pytree import static
from jaxbandit._types import (
    Count,
    Flag,
    Flags,
    Given,
    JaxVector,
    Points,
    Scalar,
    Vector,
    Weight,
)
from jaxbandit._user_functions import fingerprint, spec
from jaxbandit._xla.tracing import call
from jaxbandit.sets._base import ActionSet, epsilon
from jaxbandit.sets._curvature import Triangular
from jaxbandit.sets._polytope_solvers import analytic_centre

_PATH_GROWTH = 4.0
_STEPS_PER_STAGE = 8


class FromBarrier(ActionSet):
    """The set on which a self-concordant barrier is finite. Derivatives come from autodiff.

    Args:
        barrier: a JAX function from (dim,) to a number, NaN or infinite outside the set. Sums of
            −log(linear) and −log(concave quadratic) terms are self-concordant.
        inside: any point strictly inside, of shape (dim,).

    >>> half_disc = FromBarrier(lambda x: -jnp.log(1 - x @ x) - jnp.log(x[1]), inside=[0.1, 0.1])
    >>> abs(half_disc.centre).round(4)
    array([0.    , 0.5774])
    """

    barrier: Callable[[JaxVector], Scalar] = static()
    inside: Given[Vector]
    _centre: Vector = dataclasses.field(init=False, repr=False)
    _width: Vector = dataclasses.field(init=False, repr=False)
    _radius: Scalar = dataclasses.field(init=False, repr=False)
    _program: str = static(init=False, repr=False)

    _ranks = {"inside": 1, "_centre": 1, "_width": 1, "_radius": 0}

    def __post_init__(self) -> None:
        inside = real_array("inside", self.inside, [1], "one point, of shape (dim,)")
        program = fingerprint("barrier", self.barrier, spec(len(inside)), returns=())
        if not self.contains(inside):
            raise ValueError("barrier is not finite at `inside`; give a point strictly in the set.")
        with jax.enable_x64(True):
            both = jax.jit(lambda x: (jax.grad(self._barrier)(x), jax.hessian(self._barrier)(x)))
            centre = analytic_centre(lambda x: jax.device_get(both(x)), np.asarray(inside))
            variances, axes = np.linalg.eigh(np.linalg.inv(both(centre)[1]))
        tips = 0.999 * (axes * np.sqrt(variances)).T
        if not self.contains(centre + np.concatenate([tips, -tips])).all():
            raise ValueError(
                "barrier is not self-concordant: its Dikin ellipsoid leaves the set. "
                "Give every −log term a coefficient of at least 1."
            )
        # The Dikin ellipsoid at the centre stands in for the set's width.
        width = 2 * np.sqrt(axes**2 @ variances)
        radius = np.sqrt(variances[:1]).reshape(())
        self._set(inside=inside, _centre=centre, _width=width, _radius=radius, _program=program)

    @property
    def dim(self) -> int:
        return self.inside.shape[-1]

    @property
    def centre(self) -> Vector:
        return self._centre

    @property
    def width(self) -> Vector:
        return self._width

    def inscribed_ball(self) -> tuple[Vector, Scalar]:
        return self._centre, self._radius

    def _barrier(self, x: Vector) -> Scalar:
        return call(self.barrier, x)

    def contains(self, x: Points, strictly: bool = False) -> Flags:
        finite = jnp.vectorize(lambda y: jnp.isfinite(self._barrier(y)), signature="(n)->()")
        if is_traced(x):
            return finite(x)
        with jax.enable_x64(True):
            return np.asarray(finite(x))

    def project(self, x: Vector) -> Vector:
        # Follow the central path of (weight / 2) ‖y − x‖² + R(y) as far as precision allows.
        settled = self.contains(x) | jnp.isnan(x).any()

        def stage(position: tuple[Vector, Scalar]) -> tuple[Vector, Scalar]:
            y, weight = position

            def step(_: Count, y: Vector) -> Vector:
                pull = weight * (x - y) - self.barrier_gradient(y)
                moved = y + self.newton_step(y, weight, pull)[0]
                return jnp.where(self.contains(moved), moved, y)

            return lax.fori_loop(0, _STEPS_PER_STAGE, step, y), weight * _PATH_GROWTH

        def unfinished(position: tuple[Vector, Scalar]) -> Flag:
            # y is about 1 / (weight ‖x − y‖) from the boundary, so a near x needs a longer path.
            y, weight = position
            return ~settled & (weight * jnp.linalg.norm(x - y) * self._radius < epsilon(x) ** -0.85)

        reach = self._radius * (self._radius + jnp.linalg.norm(x - self.centre))
        nearest, _ = lax.while_loop(unfinished, stage, (self.centre, 1 / reach))
        return jnp.where(settled, x, nearest)

    def confine(self, x: Vector, deep: bool = False) -> Vector:
        # Autodiff gives only the dense Hessian, whose condition number is 1 / slack².
        rounding = 16 * epsilon(x) * (1 + jnp.linalg.norm(self.centre) / self._radius)
        margin = rounding + epsilon(x) ** 0.4 if deep else rounding
        arm = x - self.centre
        return jnp.where(self.contains(x + margin * arm), x, x - margin * arm)

    def barrier_gradient(self, x: Vector) -> Vector:
        return jax.grad(self._barrier)(x)

    def curvature(self, x: Vector, weight: Weight, shift: Vector | None = None) -> Triangular:
        hessian = jax.hessian(self._barrier)(x if shift is None else x + shift)
        return Triangular(jnp.linalg.cholesky(hessian + jnp.diag(weight * jnp.ones_like(x))).T)

"""What the projected learners with spherical estimators share."""

from typing import Any

import jax.numpy as jnp

from jaxbandit._types import (
    Scalar,
    Vector,
)
from jaxbandit._xla.arithmetic import over
from jaxbandit.learners._base import Learner, Player, Round, known
from jaxbandit.learners._schedules import as_schedule

_LEAST_RADIUS = 4


class SphericalLearner(Learner):
    """Perturb by δ_t on a sphere, pulled towards an inscribed ball; ascend by γ_t and project."""

    step: Any = None
    radius: Any = None

    def __post_init__(self) -> None:
        self._set(step=as_schedule("step", self.step), radius=as_schedule("radius", self.radius))

    def check_player(self, player: Player) -> None:
        if self.step is None:
            self._require(player.beta, "beta", or_else="step")

    def _perturbation(self, player: Player, x: Vector, now: Round) -> tuple[Vector, Vector, Vector]:
        """The shrunken point, the offset δ z from it, and the estimator's factor (n_i / δ) z."""
        action_set = player.action_set
        centre, room = action_set.inscribed_ball()
        wanted = now.t ** (-1 / 3) if self.radius is None else self.radius(now.t)
        radius = jnp.minimum(room, wanted)
        direction = action_set.tangent(now.direction)
        pivot = x - (radius / room) * (x - jnp.asarray(centre, x.dtype))
        # A radius that rounding would swallow measures nothing.
        visible = radius > _LEAST_RADIUS * jnp.finfo(x.dtype).eps * room
        gain = over(action_set.freedom, jnp.where(visible, radius, 0))
        return pivot, radius * direction, gain * direction

    def _step(self, player: Player, t: Scalar) -> Scalar:
        return 1 / (3 * known(player.beta) * t) if self.step is None else self.step(t)

    def _ascend(self, player: Player, x: Vector, now: Round, estimate: Vector) -> Vector:
        return player.action_set.project(x + self._step(player, now.t) * estimate)

    def _one_query(self, player: Player, x: Vector, now: Round) -> tuple[Vector, Vector]:
        pivot, offset, factor = self._perturbation(player, x, now)
        return player.action_set.confine(pivot + offset), factor

"""Altered learners that show where the time of a round goes."""

from typing import Any

import jax.numpy as jnp
import optax

from jaxbandit._types import Array
from jaxbandit.learners import FKM, Barrier, Player, Round


class SortingFKM(FKM):
    """FKM on a budget set, with the textbook projection."""

    def _ascend(self, player: Player, x: Array, now: Round, estimate: Array) -> Array:
        moved = jnp.maximum(x + self._step(player, now.t) * estimate, 0)
        return optax.projections.projection_l1_ball(moved, player.action_set.width[0])


class BarrierWithoutProx(Barrier):
    """Stops at the first Newton step, which comes free with the sample. No prox can cost less."""

    def update(self, player: Player, state: Any, now: Round, memo: Any, reward: Array) -> Any:
        action_set = player.action_set
        gain = self._step(player, now.t) * action_set.freedom * reward
        moved = state.x + memo[0] * (gain / (1 + abs(gain)))
        return state._replace(x=action_set.confine(moved, deep=True))

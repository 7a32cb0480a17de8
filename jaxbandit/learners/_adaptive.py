"""A learner that needs no constants."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxbandit._arrays import Array
from jaxbandit.learners._base import Learner, Player, Round


class AdaptiveState(NamedTuple):
    x: Array
    baseline: Array
    mean_square: Array
    updates: Array


class Adaptive(Learner):
    """Barrier sampling on the residual from a running mean, divided by its running RMS."""

    def init(self, player: Player, start: Array) -> AdaptiveState:
        zero = jnp.zeros((), start.dtype)
        return AdaptiveState(player.action_set.confine(start, deep=True), zero, zero, zero)

    def act(self, player: Player, state: AdaptiveState, now: Round) -> tuple[Array, Array]:
        action_set = player.action_set
        weight = now.t / jnp.asarray(action_set.width, now.t.dtype) ** 2
        offset, _ = action_set.curvature(state.x, weight).sample(now.direction)
        return action_set.confine(state.x + offset / 2), offset

    def update(
        self, player: Player, state: AdaptiveState, now: Round, memo: Array, reward: Array
    ) -> AdaptiveState:
        baseline = jnp.where(state.updates == 0, reward, state.baseline)
        residual = reward - baseline
        mean_square = state.mean_square + 0.1 * (residual**2 - state.mean_square)
        signal = jnp.clip(jnp.where(mean_square > 0, residual / jnp.sqrt(mean_square), 0), -2, 2)
        step = jnp.minimum(0.25, 2 * (player.action_set.freedom / now.t) ** 0.5)
        x = player.action_set.confine(state.x + step * signal * memo, deep=True)
        return AdaptiveState(x, baseline + 0.3 * residual, mean_square, state.updates + 1)

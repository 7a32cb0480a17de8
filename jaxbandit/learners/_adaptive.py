"""A learner that needs no constants."""

from typing import NamedTuple

import jax.numpy as jnp

from jaxbandit._types import (
    Feedback,
    Reals,
    Scalar,
    Vector,
)
from jaxbandit._xla.arithmetic import at_least, at_most
from jaxbandit.learners._base import Learner, Player, Round
from jaxbandit.sets import ActionSet

# One set of values for every game, found by measurement; docs/learners.md gives the formulas.
_RADIUS = 0.9
_STEP, _FIRST_STEP = 3.0, 0.7
_CENTRING = 2.6
_BASELINE_RATE, _SPREAD_RATE, _LARGEST_SIGNAL = 0.125, 0.03, 7.0
_PATH_RATE, _FIRST_PATH_RATE = 6.0, 0.025
_STRAIGHTNESS, _LESS_IF_SCALAR, _MOST_STRAIGHTNESS, _RESPONSE = 0.8, 0.2, 3.2, 1.5
_LEAST_STIFFNESS, _MOST_STIFFNESS = 1.3, 11.0
_MOST_QUIET = 1e24  # Keeps the weight finite in float32.


class AdaptiveState(NamedTuple):
    x: Vector  # (dim,)
    baseline: Scalar  # (), the running mean of past rewards
    spread: Scalar  # (), the running mean of |reward − baseline|; −1 before the first reward
    widest_spread: Scalar  # ()
    path: Vector  # (dim,), the sum of recent moves, in widths
    wander: Vector  # (dim,), what path² would be if the moves were independent
    stiffness: Vector  # (dim,), the quadratic weight over √t, in 1 / width²


class Adaptive(Learner):
    """A barrier learner that tunes itself, from one reward a round and no game constants.

    It explores on a Dikin ellipsoid and takes one damped Newton step uphill. The reward enters only
    as its departure from a running mean, in units of the usual departure, and distances only in
    units of the set's width. Each coordinate explores less once its moves stop adding up.

    Its results are measured, not proved.
    """

    def init(self, player: Player, start: Vector) -> AdaptiveState:
        x, zero = player.action_set.confine(start, deep=True), jnp.zeros((), start.dtype)
        zeros = jnp.zeros_like(x)
        return AdaptiveState(x, zero, zero - 1, zero, zeros, zeros, zeros + _LEAST_STIFFNESS)

    def act(self, player: Player, state: AdaptiveState, now: Round) -> tuple[Vector, Vector]:
        action_set = player.action_set
        offset, dual = action_set.explore(state.x, _weight(player, state, now), now.direction)
        return action_set.confine(state.x + _RADIUS * offset), dual

    def update(
        self, player: Player, state: AdaptiveState, now: Round, memo: Vector, reward: Feedback
    ) -> AdaptiveState:
        action_set, t = player.action_set, now.t
        step = _step_size(action_set.freedom, t)
        state, signal = _weigh_reward(state, reward, step, t)
        pull = step * signal * memo - _centring(action_set, state.x, step)
        move = action_set.newton_step(state.x, _weight(player, state, now), pull)[0]
        state = _stiffen(state, move * (1 / action_set.width), action_set.freedom, t)
        return state._replace(x=action_set.confine(state.x + move, deep=True))


def _weight(player: Player, state: AdaptiveState, now: Round) -> Vector:
    return state.stiffness * (jnp.sqrt(now.t) / player.action_set.width**2)


def _step_size(n: int, t: Scalar) -> Scalar:
    return jnp.minimum(_FIRST_STEP * n**0.25, _STEP * n ** (2 / 3) / jnp.sqrt(t))


def _inverse(x: Reals) -> Reals:
    """1 / x, or 0 where x is 0."""
    return jnp.where(x > jnp.finfo(x.dtype).tiny, 1 / x, 0)


def _weigh_reward(
    state: AdaptiveState, reward: Scalar, step: Scalar, t: Scalar
) -> tuple[AdaptiveState, Scalar]:
    """Update the running means, and give the reward's departure in units of the usual one."""
    residual = jnp.where(state.spread < 0, 0, reward - state.baseline)
    spread = at_least(state.spread, 0)
    spread = spread + jnp.maximum(_SPREAD_RATE, 1 / t) * (abs(residual) - spread)
    # Long steps change the reward quickly, so the baseline then has to keep up.
    baseline = reward - (1 - _BASELINE_RATE - step / (1 + step) / 2) * residual
    signal = at_most(at_least(residual * _inverse(spread), -_LARGEST_SIGNAL), _LARGEST_SIGNAL)
    widest = at_least(state.widest_spread, spread)
    return state._replace(baseline=baseline, spread=spread, widest_spread=widest), signal


def _centring(action_set: ActionSet, x: Vector, step: Scalar) -> Vector:
    """Noise alone would walk x into the boundary, where it could no longer explore."""
    strength = _CENTRING * step**2 / (1 + step) ** 3 / (action_set.freedom**1.1 + 0.3)
    return strength * action_set.barrier_gradient(x)


def _stiffen(state: AdaptiveState, move: Vector, n: int, t: Scalar) -> AdaptiveState:
    """Moves that add up mean that x is still travelling; moves that cancel, that it has arrived."""
    rate = jnp.minimum(_FIRST_PATH_RATE, _PATH_RATE / t)
    path = (1 - rate) * state.path + move
    wander = (1 - rate) ** 2 * state.wander + move**2
    aim = _STRAIGHTNESS - _LESS_IF_SCALAR / n
    straightness = jnp.where(wander > jnp.finfo(t.dtype).tiny, path**2 / wander, aim)
    change = _RESPONSE * rate * (aim - at_most(straightness, _MOST_STRAIGHTNESS))
    # Under noise the spread does not shrink, and this ceiling then keeps exploration up.
    quiet = at_most(at_least(state.widest_spread * _inverse(state.spread), 1), _MOST_QUIET)
    stiffness = at_least(state.stiffness * (1 + change), _LEAST_STIFFNESS)
    stiffness = at_most(stiffness, _MOST_STIFFNESS * quiet)
    return state._replace(path=path, wander=wander, stiffness=stiffness)

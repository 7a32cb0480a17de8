"""The values of users' functions at fixed points. Stored sweeps depend on those points."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._arrays import is_key
from jaxbandit._pytree import replace
from jaxbandit._random import trial_words
from jaxbandit._rollout.rules import Instance, Rules
from jaxbandit._rollout.trial import Carry, Trial
from jaxbandit._types import (
    Count,
    PerPlayer,
    Profile,
    Reals,
    Vector,
)
from jaxbandit._xla.compilation import Program
from jaxbandit._xla.tracing import call
from jaxbandit.games import Game, Logistic

_POINTS = 32
_PLAYED_ROUNDS = 32
_EVERY_ROUND_UNTIL = 10_000


def weights(count: int) -> np.ndarray:
    """Irregular positive numbers, so that a weighted sum also notices a change of order."""
    return 2 + np.sin(np.arange(count))


def _profile(game: Game, index: Count) -> Profile:
    """A profile between the centre and the boundary."""
    sets = game.sets
    phases = jnp.arange(1.0, 1 + sets.players * sets.dim).reshape(sets.shape)
    edge = sets.project(sets.centre + sets.width * jnp.sin(phases * (index + 1) + index**2))
    return sets.centre + (index + 1) / (_POINTS + 1) * (edge - sets.centre)


def _summary(values: Reals) -> Reals:
    """Two sums without cancellation, so that a probe of a large game stays small."""
    flat = jnp.nan_to_num(jnp.ravel(values).astype(float), nan=0.25, posinf=3, neginf=-3)
    terms = flat * (2 + jnp.sin(jnp.arange(len(flat))))
    return jnp.stack([jnp.maximum(terms, 0).sum(), jnp.minimum(terms, 0).sum()])


def _at_points(game: Game, function: Any) -> Any:
    def one(index: Count) -> Any:
        return jax.tree.map(_summary, function(_profile(game, index), index))

    return jax.lax.map(one, jnp.arange(_POINTS))


@Program
def rewards(game: Game) -> tuple[PerPlayer, PerPlayer]:
    """The points and their rewards, in rounds from 1 to about a million."""
    return _at_points(game, lambda x, index: (x, game.at(1 + index**4).rewards(x)))


@Program
def metric(function: Any, game: Game) -> Reals:
    return _at_points(game, lambda x, index: function.value(None, game, x, index + 1))


@Program
def metric_with_state(own: Any, game: Game) -> Reals:
    """Its value after each point, as if the points were played in turn."""

    def one(state: Any, index: Count) -> tuple[Any, Reals]:
        x, t = _profile(game, index), index + 1
        updated = own.update(state, game, x, game.at(t).rewards(x), t)
        state = jax.tree.map(_typed_like, updated, state)
        return state, _summary(own.value(state, game, x, t))

    start = jax.tree.map(jnp.asarray, own.init(game))
    return jax.lax.scan(one, start, jnp.arange(_POINTS, dtype=jnp.int32))[1]


def _typed_like(new: Any, old: Any) -> Any:
    return new if old.weak_type or is_key(old) else jnp.asarray(new, old.dtype)


@Program
def noise(source: Any, game: Game) -> Reals:
    return _at_points(game, lambda x, index: call(source.function, jax.random.key(index), x))


def schedule(function: Any) -> Reals:
    later = np.geomspace(_EVERY_ROUND_UNTIL, 10**9, 5000).round()
    rounds = np.concatenate([np.arange(1.0, _EVERY_ROUND_UNTIL), later])
    # Compressed, so that neither late small steps nor large ones hide the others.
    return np.arcsinh(1e12 * np.asarray(_for_each(function, rounds)))


@Program
def _for_each(function: Any, values: Reals) -> Reals:
    return jax.vmap(function)(values)


def margins(game: Logistic) -> Reals:
    """Sorted, because the order in which rows are held is not part of the game."""
    point = weights(game.features)
    return np.sort(np.concatenate([_margins(block, point) for block in game.blocks]))


@Program
def _margins(block: Any, point: Vector) -> Reals:
    return block.times(point)


@Program
def play(rules: Rules, instance: Instance) -> Reals:
    """The first actions of learners whose code or optimiser is the user's."""
    trial = Trial(replace(rules, metrics={}), instance, jnp.asarray(trial_words(0, 0)))

    def one(carry: Carry, t: Count) -> tuple[Carry, Reals]:
        carry = trial.play(t, carry)
        return carry, _summary(carry.played)

    return jax.lax.scan(one, trial.start(), jnp.arange(1, 1 + _PLAYED_ROUNDS, dtype=jnp.int32))[1]

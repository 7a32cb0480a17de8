"""Quantities to record besides the error: `simulate(..., metrics={"name": metric})`.

A metric is `Regret()`, `NashGap()`, or any JAX function of (game, actions) to an array.
"""

import abc
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxbandit._pytree import Module, replace, static
from jaxbandit._solve.extragradient import Field, Iterate, extragradient, natural_steps
from jaxbandit._types import (
    Count,
    Flags,
    PerPlayer,
    Profile,
    Reals,
)
from jaxbandit._xla.tracing import call
from jaxbandit.games import Game
from jaxbandit.sets._base import epsilon
from jaxbandit.sets._product import Product

__all__ = ["NashGap", "Regret"]

_MOST_STEPS = 20_000
_ROUNDS_AT_ONCE = 128
_MOST_HISTORY = 20_000_000  # Numbers kept for one trial.


class Metric(Module, abc.ABC):
    def sized(self, game: Game, rounds: int) -> "Metric":
        return self

    def start(self, game: Game) -> Any:
        """What the metric carries from round to round."""
        return None

    def observe(
        self, tally: Any, game: Game, actions: Profile, rewards: PerPlayer, t: Count
    ) -> Any:
        return tally

    @abc.abstractmethod
    def measure(self, tally: Any, game: Game, actions: Profile, t: Count) -> Reals: ...


class FunctionMetric(Metric):
    function: Callable[[Game, Profile], Reals]
    program: str

    def measure(self, tally: None, game: Game, actions: Profile, t: Count) -> Reals:
        return jnp.asarray(call(self.function, game.at(t), actions))


def _best_responses(field: Field, sets: Product, start: Profile) -> Profile:
    """Maximise each player's own concave objective. NaN for a player whose search fails."""
    natural = natural_steps(field, sets, start)
    # The value errs by the square of the action's error.
    tolerance = epsilon(start) ** 0.6 * jnp.linalg.norm(abs(sets.centre) + sets.width, axis=1)

    def searching(iterate: Iterate) -> Flags:
        return (iterate.moved * jnp.maximum(natural / iterate.step, 1))[:, 0] > tolerance

    _, found = lax.while_loop(
        lambda pair: (pair[0] < _MOST_STEPS) & searching(pair[1]).any(),
        lambda pair: (pair[0] + 1, extragradient(field, sets, pair[1])),
        (0, Iterate(start, natural, jnp.full_like(natural, jnp.inf))),
    )
    failed = searching(found) | jnp.isnan(found.moved[:, 0])
    return jnp.where(failed[:, None], jnp.nan, sets.confine(found.x))


class NashGap(Metric):
    """What each player would gain by its best response to the others' actions: (players,)."""

    def measure(self, tally: None, game: Game, actions: Profile, t: Count) -> Reals:
        def rewards(own: Profile) -> PerPlayer:
            return game.at(t).deviation_rewards(own, actions)

        best = _best_responses(jax.grad(lambda own: rewards(own).sum()), game.sets, actions)
        return jnp.maximum(rewards(best) - rewards(actions), 0)


class _RegretTally(NamedTuple):
    earned: PerPlayer  # (players,), total reward beyond what the set's centre would have earned
    total_actions: Profile | None  # (players, dim)
    history: jax.Array | None  # (rounds, players, dim)


class Regret(Metric):
    """Each player's regret against its best fixed action in hindsight: (players,).

    Rewards count without noise. Memory is constant for online problems, Cournot, Pricing and
    ZeroSum. Other games have no summary of the others' play, so the whole history is kept.
    """

    _history: int = static(default=0, init=False, repr=False)

    def sized(self, game: Game, rounds: int) -> Metric:
        players, dim = game.shape
        if game.affine_in_others or players == 1:
            return self
        if rounds * players * dim > _MOST_HISTORY:
            raise ValueError(
                f"Regret in a {type(game).__name__} game keeps every action, here "
                f"{rounds * players * dim:,} numbers a trial; the limit is {_MOST_HISTORY:,}. "
                "Run fewer rounds, or record NashGap() instead."
            )
        return replace(self, _history=rounds)

    def start(self, game: Game) -> _RegretTally:
        return _RegretTally(
            jnp.zeros(game.shape[0]),
            jnp.zeros(game.shape) if game.affine_in_others else None,
            jnp.zeros((self._history, *game.shape)) if self._history else None,
        )

    def observe(
        self, tally: _RegretTally, game: Game, actions: Profile, rewards: PerPlayer, t: Count
    ) -> _RegretTally:
        at_centre = game.at(t).deviation_rewards(jnp.asarray(game.sets.centre), actions)
        return _RegretTally(
            tally.earned + (rewards - at_centre),
            None if tally.total_actions is None else tally.total_actions + actions,
            None if tally.history is None else tally.history.at[t - 1].set(actions),
        )

    def measure(self, tally: _RegretTally, game: Game, actions: Profile, t: Count) -> Reals:
        def mean_over_rounds(quantity: Callable[[Game, Profile], Reals]) -> Reals:
            if tally.total_actions is not None:
                return quantity(game.mean_until(t), tally.total_actions / t.astype(float))

            def in_round(index: Count) -> Reals:
                past = jnp.minimum(index, t - 1)
                others = actions if tally.history is None else tally.history[past]
                return jnp.where(index < t, quantity(game.at(past + 1), others), 0)

            def add_block(block: Count, total: Profile) -> Reals:
                indices = block * _ROUNDS_AT_ONCE + jnp.arange(_ROUNDS_AT_ONCE, dtype=t.dtype)
                return total + jax.vmap(in_round)(indices).sum(axis=0)

            zero = jnp.zeros_like(jax.eval_shape(in_round, t))
            return lax.fori_loop(0, (t - 1) // _ROUNDS_AT_ONCE + 1, add_block, zero) / t.astype(
                float
            )

        def value(own: Profile) -> PerPlayer:
            return mean_over_rounds(lambda past, others: past.deviation_rewards(own, others))

        def field(own: Profile) -> Profile:
            def gradient(past: Game, others: Profile) -> Profile:
                return jax.grad(lambda own: past.deviation_rewards(own, others).sum())(own)

            return mean_over_rounds(gradient)

        best = _best_responses(field, game.sets, actions)
        return t.astype(float) * (value(best) - value(jnp.asarray(game.sets.centre))) - tally.earned

"""What players could have gained: regret and the Nash gap."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import lax

from jaxbandit._pytree import replace, static
from jaxbandit._solve.extragradient import Field, Iterate, extragradient, natural_steps
from jaxbandit._types import (
    Count,
    Flags,
    PerPlayer,
    Profile,
    Reals,
)
from jaxbandit.games import Game, Shared
from jaxbandit.metrics._base import Metric
from jaxbandit.metrics._sum import Sum
from jaxbandit.sets._base import epsilon
from jaxbandit.sets._product import Product

_MOST_STEPS = 20_000
_ROUNDS_AT_ONCE = 128
_MOST_HISTORY = 20_000_000  # Numbers kept for one trial.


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

    def value(self, state: None, game: Game, actions: Profile, t: Count) -> Reals:
        return jnp.maximum(_gaps(game.at(t), actions), 0)


def _gaps(game: Game, actions: Profile) -> PerPlayer:
    if (known := game.nash_gaps(actions)) is not None:
        return known

    def rewards(own: Profile) -> PerPlayer:
        return game.deviation_rewards(own, actions)

    best = _best_responses(jax.grad(lambda own: rewards(own).sum()), game.sets, actions)
    return rewards(best) - rewards(actions)


class DynamicRegret(Metric):
    """Each player's regret against its best response in every round: (players,).

    It is the sum of the Nash gaps so far. So each round costs a search for the best responses.
    """

    def init(self, game: Game) -> Sum:
        return Sum.zeros(game.shape[:1])

    def update(self, state: Sum, game: Game, actions: Profile, rewards: PerPlayer, t: Count) -> Sum:
        return state.plus(NashGap().value(None, game, actions, t))

    def value(self, state: Sum, game: Game, actions: Profile, t: Count) -> Reals:
        return state.total


class _RegretTally(NamedTuple):
    earned: PerPlayer  # (players,), total reward beyond what the set's centre would have earned
    total_actions: Profile | None  # (players, dim)
    history: jax.Array | None  # (rounds, players, dim)
    earned_lost: PerPlayer | None  # To rounding, as in `Sum`.
    total_actions_lost: Profile | None


class Regret(Metric):
    """Each player's regret against its best fixed action in hindsight: (players,).

    Rewards count without noise. Memory is constant for online problems, Cournot, Pricing and
    ZeroSum. Other games have no summary of the others' play, so the whole history is kept.
    """

    _history: int = static(default=0, init=False, repr=False)

    def sized(self, game: Game, rounds: int) -> Metric:
        players, dim = game.shape
        if isinstance(game, Shared):
            raise ValueError(
                "Regret cannot be recorded in a Shared game, whose past prices are not kept. "
                "Record DynamicRegret() or NashGap() instead."
            )
        if game.affine_in_others or players == 1:
            return self
        if rounds * players * dim > _MOST_HISTORY:
            raise ValueError(
                f"Regret in a {type(game).__name__} game keeps every action, here "
                f"{rounds * players * dim:,} numbers a trial; the limit is {_MOST_HISTORY:,}. "
                "Run fewer rounds, or record NashGap() instead."
            )
        return replace(self, _history=rounds)

    def init(self, game: Game) -> _RegretTally:
        earned, lost = Sum.zeros(game.shape[:1])
        actions, actions_lost = Sum.zeros(game.shape) if game.affine_in_others else (None, None)
        history = jnp.zeros((self._history, *game.shape)) if self._history else None
        return _RegretTally(earned, actions, history, lost, actions_lost)

    def update(
        self, state: _RegretTally, game: Game, actions: Profile, rewards: PerPlayer, t: Count
    ) -> _RegretTally:
        at_centre = game.at(t).deviation_rewards(jnp.asarray(game.sets.centre), actions)
        earned, lost = Sum(state.earned, state.earned_lost).plus(rewards - at_centre)
        if state.total_actions is not None:
            summed = Sum(state.total_actions, state.total_actions_lost).plus(actions)
            state = state._replace(total_actions=summed.total, total_actions_lost=summed.lost)
        history = None if state.history is None else state.history.at[t - 1].set(actions)
        return state._replace(earned=earned, earned_lost=lost, history=history)

    def value(self, state: _RegretTally, game: Game, actions: Profile, t: Count) -> Reals:
        def mean_over_rounds(quantity: Callable[[Game, Profile], Reals]) -> Reals:
            if state.total_actions is not None:
                return quantity(game.mean_until(t), state.total_actions / t.astype(float))

            def in_round(index: Count) -> Reals:
                past = jnp.minimum(index, t - 1)
                others = actions if state.history is None else state.history[past]
                return jnp.where(index < t, quantity(game.at(past + 1), others), 0)

            def add_block(block: Count, total: Profile) -> Reals:
                indices = block * _ROUNDS_AT_ONCE + jnp.arange(_ROUNDS_AT_ONCE, dtype=t.dtype)
                return total + jax.vmap(in_round)(indices).sum(axis=0)

            zero = jnp.zeros_like(jax.eval_shape(in_round, t))
            return lax.fori_loop(0, (t - 1) // _ROUNDS_AT_ONCE + 1, add_block, zero) / t.astype(
                float
            )

        def worth(own: Profile) -> PerPlayer:
            return mean_over_rounds(lambda past, others: past.deviation_rewards(own, others))

        def field(own: Profile) -> Profile:
            def gradient(past: Game, others: Profile) -> Profile:
                return jax.grad(lambda own: past.deviation_rewards(own, others).sum())(own)

            return mean_over_rounds(gradient)

        best = _best_responses(field, game.sets, actions)
        return t.astype(float) * (worth(best) - worth(jnp.asarray(game.sets.centre))) - state.earned

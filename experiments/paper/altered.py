"""The learner and the auction that the authors' code runs in place of the text's."""

import jax.numpy as jnp
from jax import lax

import jaxbandit as jb
from jaxbandit._arrays import namespace
from jaxbandit._types import Array
from jaxbandit.learners import Player, Round
from jaxbandit.learners._base import known

_PROX_ACCURACY = 1e-10
_FEWEST_STEPS, _MOST_STEPS = 4, 4096


class DiagonalBarrier(jb.learners.Learner):
    """`Barrier` on a budget set, but sampling with the Hessian's diagonal alone.

    The ellipsoid then reaches up to √dim slacks towards the budget, so a play can overspend.

    Args:
        step: η_t.
        beta: β, in place of the game's.
        confined: 1 scales an overspending play back to the budget. 0 leaves it, and `simulate`
            raises. It is a number so that both share a compilation.
    """

    step: jb.learners.PowerLaw
    beta: float | None = None
    confined: float = 0.0

    def _weight(self, player: Player, t: Array) -> Array:
        beta = known(player.beta) if self.beta is None else self.beta
        return self.step(t) * beta * (t + 1) / player.weight

    def init(self, player: Player, start: Array) -> Array:
        return start

    def act(self, player: Player, state: Array, now: Round) -> tuple[Array, Array]:
        budget_set, direction = player.action_set, now.direction
        slack = budget_set.width[0] - state.sum()
        root = jnp.sqrt(1 / state**2 + 1 / slack**2 + self._weight(player, now.t))
        action = state + direction / root
        return jnp.where(self.confined > 0, budget_set.confine(action), action), root * direction

    def update(self, player: Player, state: Array, now: Round, memo: Array, reward: Array) -> Array:
        pull = self.step(now.t) * player.action_set.dim * reward * memo
        weight = self._weight(player, now.t)

        # This estimate has no bound in the true local norm, so no fixed Newton count is enough.
        def unsolved(attempt: tuple[Array, Array, Array]) -> Array:
            return ~(attempt[1] <= _PROX_ACCURACY) & (attempt[2] <= _MOST_STEPS)

        def solve(attempt: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            return *player.action_set.prox(state, pull, weight, attempt[2]), 2 * attempt[2]

        first = state, jnp.full_like(reward, jnp.inf), jnp.int32(_FEWEST_STEPS)
        moved, decrement, _ = lax.while_loop(unsolved, solve, first)
        return jnp.where(decrement <= _PROX_ACCURACY, moved, jnp.nan)  # NaN stops the run.


class AlteredKelly(jb.games.Kelly):
    """A Kelly auction with other feedback and constants, but the same gradients and equilibrium.

    Args:
        share_of_others: the share of the others' bids that each bidder pays besides its own.
        declared_beta: what learners are told that β is.
    """

    share_of_others: float = 0.0
    declared_beta: float = 1.0

    @property
    def beta(self) -> Array:
        return namespace(self).asarray(self.declared_beta)

    @property
    def reward_bound(self) -> Array:
        return super().reward_bound + self.share_of_others * (len(self.gains) - 1) * self.budget

    def rewards(self, actions: Array) -> Array:
        spent = actions.sum(axis=1)
        return super().rewards(actions) - self.share_of_others * (spent.sum() - spent)

"""The points that the authors' code measures its errors against."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxbandit as jb
from jaxbandit._types import Array

_STEPS, _OPTIMISM, _START_SHARE = 1000, 0.5, 0.1
_KELLY_STEP, _ZERO_SUM_STEP = 0.01, 0.001


def reference_points(batch: Sequence[Any]) -> np.ndarray:
    """(trials, players, dim), for a batch of the paper's Cournot, Kelly or zero-sum games."""
    if isinstance(batch[0], jb.games.Cournot):
        # Halving the potential's Hessian is the same as halving b.
        halved = (jb.games.Cournot(g.a, g.b / 2, g.costs, g.capacity) for g in batch)
        return jb.equilibrium(jb.games.Batch(halved)).actions
    step = _KELLY_STEP if isinstance(batch[0], jb.games.Kelly) else _ZERO_SUM_STEP
    budget_set = jb.sets.Budget(batch[0].budget, batch[0].shape[1])
    with jax.enable_x64(True):
        return np.stack([_optimistic_ascent(game, budget_set, step) for game in batch])


def gradients(game: jb.games.Kelly | jb.games.ZeroSum, x: Array) -> Array:
    """Each player's gradient of its own reward."""
    if isinstance(game, jb.games.Kelly):
        demand = game.entry + x.sum(axis=0)
        return game.gains[:, None] * game.supply * (demand - x) / demand**2 - 1
    return jnp.stack([-game.matrix @ x[1], x[0] @ game.matrix]) - 2 * game.mu * x


@jax.jit
def _optimistic_ascent(
    game: jb.games.Kelly | jb.games.ZeroSum, budget_set: jb.sets.Budget, step: float
) -> Array:
    """A fixed number of steps, converged or not. The projection is exact; the code's is fmincon."""

    def advance(_: Array, pair: tuple[Array, Array]) -> tuple[Array, Array]:
        x, earlier = pair
        latest = gradients(game, x)
        target = x + step * (latest + _OPTIMISM * (latest - earlier))
        return jax.vmap(budget_set.project)(target), latest

    start = jnp.broadcast_to(_START_SHARE * budget_set.centre, game.shape)
    return jax.lax.fori_loop(0, _STEPS, advance, (start, gradients(game, start)))[0]

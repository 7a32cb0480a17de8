"""Twelve games outside the paper. `Adaptive`'s defaults were chosen without the second six."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

import jaxbandit as jb
from jaxbandit.games import Custom, Game
from jaxbandit.sets import Ball, Box, Budget, FromBarrier, Polytope, Simplex


def _tracking(targets: np.ndarray, coupling: float) -> Callable[[Any], jax.Array]:
    """Each player wants to be near its own target, shifted against the players' mean."""
    return lambda x: -jnp.sum((x - targets) ** 2 + coupling * x * x.mean(axis=0), axis=1)


def exponential_demand() -> Game:
    costs = np.linspace(0.5, 2.5, 6)
    return Custom(lambda x: x[:, 0] * (10 * jnp.exp(-x.sum() / 6) - costs), Box(0, 3), 6)


def wide_box() -> Game:
    return jb.games.Cournot(a=100, b=0.5, costs=[5, 10, 20, 30], capacity=2000)


def rewards_near_a_million() -> Game:
    rewards = _tracking(np.array([[0.2, 0.1, -0.3], [1.5, 1.0, 0.0], [-0.4, 0.3, 0.5]]), 0.5)
    return Custom(lambda x: 1e6 + 1e3 * rewards(x), Ball(np.zeros(3), 1), 3)


def congestion_on_simplices() -> Game:
    free_flow = np.array([1.0, 1.5, 2.0, 9.0])
    return Custom(lambda x: -jnp.sum(x * (free_flow + x.sum(axis=0) ** 2), axis=1), Simplex(4), 4)


def unequal_players() -> Game:
    sizes, scales = np.array([0.1, 1.0, 10.0, 100.0]), np.array([1e3, 1e-3, 1.0, 10.0])
    rewards = _tracking(np.array([[0.3], [0.9], [0.5], [0.2]]), 0.6)
    return Custom(lambda x: scales * rewards(x / sizes[:, None]), Box(0, sizes[:, None]))


def power_control() -> Game:
    noise = np.random.default_rng(1).uniform(0.1, 1.0, (3, 4))

    def capacity(x: jax.Array) -> jax.Array:
        return jnp.sum(jnp.log1p(x / (noise + 0.2 * (x.sum(axis=0) - x))), axis=1)

    return Custom(capacity, Budget([1.0, 2.0, 0.5], 4))


def logit_demand() -> Game:
    quality, costs = np.linspace(3, 6, 5), np.linspace(1, 3, 5)

    def log_profit(x: jax.Array) -> jax.Array:
        appeal = quality - x[:, 0]
        return jnp.log(x[:, 0] - costs) + appeal - jnp.log1p(jnp.exp(appeal).sum())

    return Custom(log_profit, Box(costs[:, None] + 0.1, 12))


def off_centre_box() -> Game:
    pull = np.linspace(-8, 8, 8)

    def ring(x: jax.Array) -> jax.Array:
        y = x[:, 0] - 5
        return y * (pull + 0.4 * (jnp.roll(y, 1) + jnp.roll(y, -1))) - y**2 - 0.01 * y**4

    return Custom(ring, Box(3, 60), 8)


def rewards_near_a_millionth() -> Game:
    game = jb.games.Pricing.random(8, seed=5)
    return jb.games.Pricing(1e-7 * game.slopes, 1e-7 * game.intercepts)


def production_on_polytopes() -> Game:
    matrix = np.vstack([-np.eye(3), [[2, 1, 1], [1, 3, 2]]])
    plants = Polytope(matrix, [[0, 0, 0, 4, 6], [0, 0, 0, 2, 5], [0, 0, 0, 9, 12]])
    prices = np.array([6.0, 5.0, 3.0])
    return Custom(lambda x: jnp.sum(x * (prices - x.sum(axis=0)), axis=1), plants)


def every_kind_of_set() -> Game:
    sets = [
        Box([-1, 0], [1, 5]),
        Budget(2.0, 3),
        Ball([1, 1], 0.5),
        Simplex(3),
        Polytope([[-1, 0], [0, -1], [1, 2]], [0, 0, 2]),
        FromBarrier(lambda x: -jnp.log(x[1] - x[0] ** 2) - jnp.log(2 - x[1]), [0, 1]),
    ]
    return Custom(_tracking(np.random.default_rng(2).uniform(0, 1.5, (6, 3)), 0.8), sets)


def public_good() -> Game:
    values = np.linspace(2, 12, 30)
    return Custom(
        lambda x: values * jnp.sqrt(1 + x.sum()) - x[:, 0] ** 2 - 0.5 * x[:, 0], Box(0, 2), 30
    )


TUNING = [
    exponential_demand,
    wide_box,
    rewards_near_a_million,
    congestion_on_simplices,
    unequal_players,
    power_control,
]
HELD_OUT = [
    logit_demand,
    off_centre_box,
    rewards_near_a_millionth,
    production_on_polytopes,
    every_kind_of_set,
    public_good,
]

"""Twelve harder games, all smooth and strongly monotone, of total dimension 2 to 64.

`Orthogonal`'s defaults were chosen without the second six.
"""

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit.games import Cournot, Custom, Game
from jaxbandit.sets import ActionSet, Ball, Box, Budget, Simplex


def _linear(jacobian: np.ndarray, rest: np.ndarray, action_set: ActionSet) -> Game:
    """The game whose gradients are jacobian @ (rest − x). Its diagonal blocks are symmetric."""
    players, dim = rest.shape
    own = np.kron(np.eye(players), np.ones((dim, dim)))
    matrix = jacobian * (1 - own / 2)

    def rewards(x: jax.Array) -> jax.Array:
        away = (x - rest).ravel()
        return 1 - (away * (matrix @ away)).reshape(players, dim).sum(axis=1)

    return Custom(rewards, action_set, players)


def _symmetric(rng: np.random.Generator, size: int, condition: float) -> np.ndarray:
    """Dense, with eigenvalues spread geometrically from 1 / condition to 1."""
    axes = np.linalg.qr(rng.normal(size=(size, size)))[0]
    return axes * np.geomspace(1 / condition, 1, size) @ axes.T


def _rotation(rng: np.random.Generator, players: int, dim: int) -> np.ndarray:
    """Zero-sum couplings between players, of norm 1."""
    others = 1 - np.kron(np.eye(players), np.ones((dim, dim)))
    draw = rng.normal(size=others.shape) * others
    return (draw - draw.T) / np.linalg.norm(draw - draw.T, 2)


def condition_1000_in_12() -> Game:
    rng = np.random.default_rng(0)
    return _linear(_symmetric(rng, 12, 1000), rng.uniform(0.2, 0.8, (12, 1)), Box(0, 1))


def rotation_of_two() -> Game:
    return _linear(np.array([[0.02, 1], [-1, 0.02]]), np.array([[0.4], [-0.3]]), Box(-1, 1))


def box_10000_times_too_wide() -> Game:
    return Cournot(a=10, b=1, costs=np.linspace(1, 2, 6), capacity=2e4)


def fifty_interior_firms() -> Game:
    return Cournot(a=30, b=1, costs=np.linspace(0, 0.4, 50))


def ring_of_64() -> Game:
    wishes = np.random.default_rng(1).uniform(-1, 3, 64)

    def rewards(x: jax.Array) -> jax.Array:
        y = x[:, 0]
        return y * (wishes - 0.9 * jnp.roll(y, 1) - 0.3 * jnp.roll(y, -1)) - jnp.cosh(y) - y**2 / 4

    return Custom(rewards, Box(0, 1.5), 64)


def rotation_on_simplices() -> Game:
    rng = np.random.default_rng(2)
    rest = rng.dirichlet(np.ones(5), 4) + 0.1 * rng.normal(size=(4, 5))
    return _linear(0.05 * np.eye(20) + _rotation(rng, 4, 5), rest, Simplex(5))


def condition_1000_in_24() -> Game:
    rng = np.random.default_rng(3)
    return _linear(_symmetric(rng, 24, 1000), rng.uniform(-1, 1, (8, 3)), Box([-2] * 3, 2))


def rotation_of_eight_on_balls() -> Game:
    rng = np.random.default_rng(4)
    jacobian = 0.05 * np.eye(16) + _rotation(rng, 8, 2)
    return _linear(jacobian, 0.6 * rng.normal(size=(8, 2)), Ball([0, 0], 1))


def soft_peak_in_a_vast_box() -> Game:
    targets = np.random.default_rng(5).uniform(-1, 1, (4, 2))

    def rewards(x: jax.Array) -> jax.Array:
        away = x - targets
        pushed = 0.05 * x * (x.sum(axis=0) - x)
        return -jnp.sum(jnp.sqrt(1 + away**2) + 0.1 * away**2 + pushed, axis=1)

    return Custom(rewards, Box([-7e3, -1.2e4], [1.3e4, 8e3]), 4)


def markets_of_64() -> Game:
    rng = np.random.default_rng(6)
    margins, slopes = rng.uniform(4, 6, (16, 4)), np.array([0.5, 1, 2, 4])

    def rewards(x: jax.Array) -> jax.Array:
        return jnp.sum(x * (margins - slopes * x.sum(axis=0) - 0.5 * x), axis=1)

    return Custom(rewards, Budget(rng.uniform(0.5, 2, 16), 4))


def curvatures_1_to_1000() -> Game:
    rng = np.random.default_rng(7)
    roots = np.sqrt(rng.permutation(np.geomspace(1, 1000, 40)))
    coupled = _symmetric(rng, 40, 3) + 0.5 * _rotation(rng, 10, 4)
    rest = rng.uniform(-0.1, 1.1, (10, 4))
    return _linear(roots[:, None] * coupled * roots, rest, Box([0] * 4, 1))


def shared_loss_of_32() -> Game:
    rng = np.random.default_rng(8)
    samples = rng.normal(size=(80, 32))
    samples *= np.sign(samples @ rng.normal(size=32) + 3 * rng.normal(size=80))[:, None]

    def rewards(x: jax.Array) -> jax.Array:
        loss = jnp.logaddexp(0, -samples @ x[:, 0]).mean() + 0.01 * jnp.sum(x**2)
        return jnp.full(32, -loss)

    return Custom(rewards, Box(-1, 1), 32)


TUNING = [
    condition_1000_in_12,
    rotation_of_two,
    box_10000_times_too_wide,
    fifty_interior_firms,
    ring_of_64,
    rotation_on_simplices,
]
HELD_OUT = [
    condition_1000_in_24,
    rotation_of_eight_on_balls,
    soft_peak_in_a_vast_box,
    markets_of_64,
    curvatures_1_to_1000,
    shared_loss_of_32,
]

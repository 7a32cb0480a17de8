"""How monotone a game is at one sample: from its whole Jacobian, or from products with it."""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._solve.samples import Sample, sample
from jaxbandit._types import Profile, Reals
from jaxbandit._xla.compilation import Program
from jaxbandit.games import Game

ROUNDING = 1e-11
_KRYLOV_STEPS, _KRYLOV_STEPS_FOR_NORM = 30, 8


class Least(NamedTuple):
    """The least of −⟨z, Λ J z⟩ found over unit directions z along the sets."""

    beta: float
    direction: np.ndarray  # (players, dim)
    doubt: float = 0.0  # How much lower the true value may well be.


class Dense:
    """Forms the Jacobian, in an orthonormal basis of the sets' directions."""

    def __init__(self, game: Game) -> None:
        sets, self._game = game.sets, jax.device_put(game)
        width, basis, owners = np.asarray(sets.width), [], []
        for player, freedom in enumerate(sets.freedoms):
            axes = np.eye(sets.dim)[width[player] > 0]
            if freedom < len(axes):  # A simplex, whose directions add up to 0.
                axes = np.linalg.svd(np.ones((1, len(axes))))[2][1:] @ axes
            for axis in axes:
                basis.append(np.zeros(sets.shape))
                basis[-1][player] = axis
                owners.append(player)
        self._directions, self._owners = np.array(basis), np.array(owners)
        self._basis = self._directions.reshape(len(basis), -1)
        self._widths = np.sqrt(self._basis**2 @ width.ravel() ** 2)
        self._changes = np.zeros(0)
        self._least: dict[bytes, Least] = {}

    def move_to(self, index: int) -> Sample:
        found = sample(self._game, index, self._directions)
        # Quadratic rewards have one Jacobian, and decomposing it again would take minutes.
        if not np.array_equal(found.changes, self._changes):
            self._changes, self._least = found.changes, {}
            self._jacobian = self._basis @ found.changes.reshape(self._basis.shape).T
            self._norm = float(np.linalg.norm(self._jacobian, 2))
        return found

    def own_curvatures(self) -> np.ndarray:
        players = self._directions.shape[1]
        counts = np.bincount(self._owners, minlength=players)
        totals = np.bincount(self._owners, abs(np.diag(self._jacobian)), players)
        return np.where(counts > 0, totals / np.maximum(counts, 1), totals.max())

    def norm(self) -> float:
        return self._norm

    def least(self, weights: np.ndarray) -> Least:
        if (key := weights.tobytes()) not in self._least:
            self._least[key] = self._decomposed(weights)
        return self._least[key]

    def _decomposed(self, weights: np.ndarray) -> Least:
        weighted = weights[self._owners, None] * self._jacobian
        symmetric = -(weighted + weighted.T) / 2
        # The sign is judged in units of the sets' widths, where no coordinate hides another.
        units = np.outer(self._widths, self._widths)
        values, vectors = np.linalg.eigh(symmetric * units)
        direction = self._widths * vectors[:, 0]
        beta = values[0] / (direction @ direction)
        if abs(values[0]) <= ROUNDING * abs(weighted * units).max():
            beta = 0.0
        elif np.ptp(self._widths) and values[0] > 0:
            beta = 1 / np.linalg.eigvalsh((vectors / values) @ vectors.T * units)[-1]
        elif np.ptp(self._widths):
            beta = min(beta, np.linalg.eigvalsh(symmetric)[0])
        return Least(float(beta), np.tensordot(direction, self._directions, 1))


@Program
def _products(game: Game, x: Profile, right: Profile, left: Profile) -> tuple[Profile, Profile]:
    """J right, and Jᵀ left."""
    along = game.sets.along
    _, transposed = jax.vjp(game.gradients, x)
    return along(jax.jvp(game.gradients, (x,), (right,))[1]), along(transposed(left)[0])


@Program
def _own_blocks(game: Game, x: Profile) -> Reals:
    """(players, dim, dim): the Hessian of each player's reward in its own action, along its set."""
    along = game.sets.along
    _, times = jax.linearize(jax.grad(lambda own: game.deviation_rewards(own, x).sum()), x)
    columns = jax.lax.map(lambda axis: along(times(along(axis + 0 * x))), jnp.eye(x.shape[1]))
    return columns.transpose(1, 2, 0)


class MatrixFree:
    """Lanczos's method, whose cost follows that of a gradient."""

    def __init__(self, game: Game) -> None:
        self._game, self._freedoms = jax.device_put(game), np.asarray(game.sets.freedoms)
        self._random = np.random.default_rng(0)

    def move_to(self, index: int) -> Sample:
        self._noise = np.asarray(_along(self._game, self._random.normal(size=self._game.shape)))
        found = sample(self._game, index, self._noise[None])
        self._x, self._blocks = found.x, np.asarray(_own_blocks(self._game, found.x))
        return found

    def own_curvatures(self) -> np.ndarray:
        return abs(np.diagonal(self._blocks, axis1=1, axis2=2)).sum(axis=1) / self._freedoms

    def _products(self, right: np.ndarray, left: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return jax.device_get(_products(self._game, self._x, right, left))

    def norm(self) -> float:
        def squared(z: np.ndarray) -> np.ndarray:
            return -self._products(z, self._products(z, z)[0])[1]

        return float(np.sqrt(-self._lanczos(squared, self._noise, _KRYLOV_STEPS_FOR_NORM)[0].beta))

    def least(self, weights: np.ndarray) -> Least:
        def symmetric(z: np.ndarray) -> np.ndarray:
            forward, backward = self._products(z, weights[:, None] * z)
            return -(weights[:, None] * forward + backward) / 2

        # One odd player among many would hardly show in a random start, so the start stresses it.
        own = -weights[:, None] * np.diagonal(self._blocks, axis1=1, axis2=2)
        start = self._noise / np.linalg.norm(self._noise)
        start.flat[np.where(self._noise != 0, own, np.inf).argmin()] += 2
        found, largest = self._lanczos(symmetric, start, _KRYLOV_STEPS)
        scale = max(largest, abs(self._products(found.direction, start)[0]).max() * weights.min())
        return found._replace(beta=0.0) if abs(found.beta) <= ROUNDING * scale else found

    def _lanczos(
        self, times: Callable[[np.ndarray], np.ndarray], start: np.ndarray, steps: int
    ) -> tuple[Least, float]:
        """The least Ritz value of a symmetric map, and the largest in size."""
        basis, small = np.zeros((steps + 1, start.size)), np.zeros((steps + 1, steps))
        start = np.asarray(_along(self._game, start))
        basis[0], count = start.ravel() / np.linalg.norm(start), 0
        while count < steps:
            vector, count = times(basis[count].reshape(start.shape)).ravel(), count + 1
            for _ in range(2):
                parts = basis[:count] @ vector
                small[:count, count - 1] += parts
                vector = vector - parts @ basis[:count]
            # Rounding off a simplex's plane would grow, and show as a direction with no curvature.
            vector = np.ravel(_along(self._game, vector.reshape(start.shape)))
            length = small[count, count - 1] = np.linalg.norm(vector)
            if length <= ROUNDING * abs(small).max():
                break
            basis[count] = vector / length
        values, vectors = np.linalg.eigh(small[:count, :count])
        direction = (vectors[:, 0] @ basis[:count]).reshape(start.shape)
        doubt = abs(small[count, count - 1] * vectors[-1, 0])
        return Least(float(values[0]), direction, float(doubt)), float(abs(values).max())


@Program
def _along(game: Game, profile: Profile) -> Profile:
    return game.sets.along(profile)

"""Estimates of a game's constants, from autodiff at sampled points."""

import dataclasses
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._arrays import whole_number
from jaxbandit._solve.extragradient import fixed_normals
from jaxbandit._types import (
    Count,
    Direction,
    Integers,
    Matrix,
    PerPlayer,
    Profile,
    Vector,
)
from jaxbandit._xla.compilation import Program
from jaxbandit.games import Game
from jaxbandit.sets import ActionSet

_MOST_DIMENSIONS = 2000  # Each sample forms a dense Jacobian.
_ROUNDING = 1e-9
_ROUNDS_OF_A_SEQUENCE = 1000


@dataclasses.dataclass(frozen=True, repr=False)
class Diagnosis:
    """Estimates from samples: the true β may be lower, and the other constants higher.

    Attributes:
        strongly_monotone: whether the game looks so, under `weights`.
        beta: the least monotonicity found; 0 or below if the game is not strongly monotone.
        weights: (players,), the λ under which `beta` was found.
        lipschitz: the largest norm found for the Jacobian of the players' gradients.
        reward_bound: the largest |reward| found.
        counterexample: if not strongly monotone, two profiles x and x' for which
            Σ λ_i ⟨x'_i − x_i, v_i(x') − v_i(x)⟩ is not below 0.
        samples: how many points were tried.
    """

    strongly_monotone: bool
    beta: float
    weights: np.ndarray
    lipschitz: float
    reward_bound: float
    counterexample: tuple[np.ndarray, np.ndarray] | None
    samples: int

    def __repr__(self) -> str:
        def brief(values: np.ndarray) -> str:
            return np.array2string(values.squeeze(), precision=4, threshold=12).replace("\n", "")

        verdict = (
            "looks strongly monotone" if self.strongly_monotone else "is not strongly monotone"
        )
        uniform = (self.weights == 1).all()
        lines = [
            f"The game {verdict} with weights {'1' if uniform else brief(self.weights)}.",
            f"  beta ≈ {self.beta:.4g}, lipschitz ≈ {self.lipschitz:.4g}, "
            f"reward_bound ≈ {self.reward_bound:.4g}",
            f"  These are estimates from {self.samples} points: the true beta may be lower, "
            "the others higher.",
        ]
        if self.counterexample is not None:
            lines.append(
                "  Monotonicity fails between {} and {}.".format(*map(brief, self.counterexample))
            )
        return "\n".join(lines)


def diagnose(game: Game, samples: int = 200) -> Diagnosis:
    """Estimate β, the gradients' Lipschitz constant and L, and test for strong monotonicity.

    The points are fixed, and lie inside the sets and on their boundaries. If the game's own weights
    fail, weights that even out the players' scales are tried. An online problem is sampled over
    its first 1000 rounds. Raises ValueError at a point where the rewards are not finite.

    >>> from jaxbandit.games import Cournot
    >>> round(diagnose(Cournot(a=4, b=0.5, costs=[0, 1, 2]), samples=8).beta, 9)
    0.5
    """
    if not isinstance(game, Game):
        raise TypeError(f"diagnose takes one game (of a batch, take batch[0]), not {game!r:.60}.")
    samples, sets = whole_number("samples", samples), game.sets
    if sets.freedom > _MOST_DIMENSIONS:
        raise ValueError(
            f"diagnose forms dense Jacobians, so it takes up to {_MOST_DIMENSIONS} dimensions, but "
            f"this game has {sets.freedom:,}. Diagnose a version with fewer players."
        )
    freedoms = sets.freedoms
    free = np.flatnonzero(np.arange(sets.dim) < freedoms[:, None])
    owners = free // sets.dim
    with jax.enable_x64(True):
        resident = jax.device_put(game)
        own = np.broadcast_to(game.weights, sets.players).astype(float)
        diagonal = abs(np.diag(_checked_probe(resident, free, 0)[2]))
        curvature = np.bincount(owners, diagonal) / freedoms
        candidates = [own, curvature.mean() / curvature] if curvature.all() else [own]
        # For each candidate: the least monotonicity, and the point and direction that gave it.
        least: list[tuple[float, Any, Any]] = [(np.inf, None, None)] * len(candidates)
        lipschitz = reward_bound = 0.0
        for index in range(samples):
            x, rewards, jacobian = _checked_probe(resident, free, index)
            lipschitz = max(lipschitz, float(np.linalg.norm(jacobian, 2)))
            reward_bound = max(reward_bound, float(abs(rewards).max()))
            for which, weights in enumerate(candidates):
                weighted = weights[owners, None] * jacobian
                values, vectors = np.linalg.eigh(-(weighted + weighted.T) / 2)
                beta = values[0] * (abs(values[0]) > _ROUNDING * abs(weighted).max())
                if beta < least[which][0]:
                    least[which] = (float(beta) + 0.0, index, vectors[:, 0])
        chosen = next((which for which, found in enumerate(least) if found[0] > 0), 0)
        beta, index, direction = least[chosen]
        pair = None if beta > 0 else tuple(map(np.asarray, _pair(resident, free, index, direction)))
    return Diagnosis(beta > 0, beta, candidates[chosen], lipschitz, reward_bound, pair, samples)  # pyright: ignore[reportArgumentType]


def _checked_probe(game: Game, free: np.ndarray, index: int) -> tuple[np.ndarray, ...]:
    try:
        x, rewards, jacobian = jax.device_get(_probe(game, free, np.array(index)))
    except (ValueError, TypeError, NotImplementedError) as error:
        reason = str(error).splitlines()[0]
        raise ValueError(
            f"diagnose needs rewards that JAX can differentiate twice: {reason}"
        ) from error
    if not np.isfinite(rewards).all():
        raise ValueError(
            f"Player {np.isfinite(rewards).argmin()}'s reward is NaN or infinite at "
            f"{x.tolist()!s:.200}. Shrink the action set to where the rewards are defined."
        )
    if not np.isfinite(jacobian).all():
        raise ValueError(
            f"The rewards' derivatives are NaN or infinite at {x.tolist()!s:.200}. Look for a "
            "square root or norm of 0, or a NaN in the unused branch of a jnp.where."
        )
    return x, rewards, jacobian


def _sample(game: Game, index: Count) -> Profile:
    """Point 0 is the centre. The rest lie at three depths, the last in the sets' corners."""
    sets = game.sets
    normal = fixed_normals(index, sets.shape)
    # A common push makes "everyone high" and "everyone low" likely, however many play.
    normal += 3 * fixed_normals(index + 2**30, (1, 1)) * (index % 2)
    far = sets.scatter(normal * jnp.array([1.0, 1.0, 10.0])[index % 3])
    depth = jnp.where(index == 0, 0, jnp.array([0.7, 1 - 1e-6, 1 - 1e-6])[index % 3])
    return sets.centre + depth * (far - sets.centre)


def _along_sets(game: Game, free: Integers, z: Vector) -> Profile:
    """The displacement with coordinates z in an orthonormal basis of the sets' directions."""

    def tangent(action_set: ActionSet, own: Vector) -> Vector:
        return action_set.tangent(own[: action_set.freedom])

    return game.sets.map(tangent, jnp.zeros(game.shape).ravel().at[free].set(z).reshape(game.shape))


@Program
def _probe(game: Game, free: Integers, index: Count) -> tuple[Profile, PerPlayer, Matrix]:
    x, zero = _sample(game, index), jnp.zeros(len(free))
    game = game.at(1 + index * 617 % _ROUNDS_OF_A_SEQUENCE)

    def field(z: Vector) -> Vector:
        shift, to_basis = jax.vjp(lambda z: _along_sets(game, free, z), z)
        return to_basis(game.gradients(x + shift))[0]

    def column(tangent: Vector) -> Vector:
        return jax.jvp(field, (zero,), (tangent,))[1]

    return x, game.rewards(x), jax.lax.map(column, jnp.eye(len(free)), batch_size=16).T


@Program
def _pair(
    game: Game, free: Integers, index: Count, direction: Direction
) -> tuple[Profile, Profile]:
    """Two feasible profiles near a sample, as far apart along `direction` as is safely local."""
    sets, x, shift = game.sets, _sample(game, index), _along_sets(game, free, direction)
    lengths = 1e-4 * jnp.linalg.norm(sets.width) * 0.5 ** jnp.arange(40.0)
    fits = jax.vmap(lambda length: sets.contains(x + length * shift).all())(lengths)
    return x, x + lengths[fits.argmax()] * shift

"""Follow another implementation's play, and measure how far it strays from the reference."""

import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .games import Game
from .learners import GradientPlay, Learner, TwoPoint


def replay(
    game: Game,
    learner: Learner | Sequence[Learner],
    played: np.ndarray,
    start: np.ndarray | None = None,
    delay: int = 0,
    noise: Callable[[np.ndarray], np.ndarray] | None = None,
    sigma: float = 0.0,
) -> float:
    """The worst disagreement with `played`, the (rounds, players, dim) actions of one whole trial.

    In each round a player recovers z = A⁻¹ (x̂ − pivot) from its own iterate. A disagreement is
    |‖z‖ − 1|, or the distance from x̂ to what the reference plays in that direction. Expect 1e-8 or
    less. The recovery magnifies rounding when steps are large, so check with moderate ones.

    Args:
        learner: one `Learner` for all players, or a list with one for each.
        start: a profile; None for the analytic centres.
        delay: the rounds that every reward takes to arrive.
        noise: a function of the profile that is added to the rewards, at most `sigma` in size.
    """
    learners = [learner] * len(game.sets) if isinstance(learner, Learner) else learner
    learners = [copy.deepcopy(each) for each in learners]
    for i, (each, region) in enumerate(zip(learners, game.sets, strict=True)):
        x = region.centre if start is None else start[i, : region.dim]
        each.begin(game, i, x, len(played) if game.online else None, sigma)

    misses, in_transit = [], []
    for t, profile in enumerate(played, start=1):
        moves = [_recover(each, t, row) for each, row in zip(learners, profile, strict=True)]
        first, second, factors, off_sphere = zip(*moves, strict=True)
        misses.append(np.max([*off_sphere, np.abs(game.pad(first) - profile).max()]))
        queries = [profile, game.pad(second)]
        rewards = np.array([game.rewards(x, t) + (noise(x) if noise else 0) for x in queries])
        in_transit.append(
            [
                game.gradient(profile, i, t)
                if isinstance(each, GradientPlay)
                else each.signal(rewards[:, i]) * factors[i]
                for i, each in enumerate(learners)
            ]
        )
        if game.observe:
            game.observe(profile, t)
        if t > delay:
            for each, estimate in zip(learners, in_transit.pop(0), strict=True):
                each.update(t, estimate)
    return float(np.max(misses))


def _recover(
    learner: Learner, t: int, row: np.ndarray
) -> tuple[np.ndarray, np.ndarray, Any, float]:
    """The reference's two queries, the estimator's factor n A⁻¹ z, and |‖z‖ − 1|."""
    if isinstance(learner, GradientPlay):
        return learner.x, learner.x, None, 0.0
    basis = learner.region.basis
    pivot, scaling = learner.ellipsoid(t)
    z = np.linalg.solve(scaling, basis.T @ (row[: len(pivot)] - pivot))
    length = np.linalg.norm(z)
    z = z / length
    offset = basis @ scaling @ z
    second = pivot - offset if isinstance(learner, TwoPoint) else pivot + offset
    return (
        pivot + offset,
        second,
        learner.n * basis @ np.linalg.solve(scaling, z),
        float(abs(length - 1)),
    )

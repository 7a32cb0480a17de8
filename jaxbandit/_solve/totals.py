"""Solve a game without a graph through its total, however many play.

Given the total, each player's problem is its own, and well conditioned. Newton's method then looks
for the total that the players' answers add up to.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._solve.field import Field
from jaxbandit._solve.iteration import Stationary, heading_for
from jaxbandit._types import Count, Profile, Reals, Scalar, Vector
from jaxbandit._xla.compilation import Program
from jaxbandit._xla.tuning import quick_to_compile
from jaxbandit.games import Game

_STEPS_PER_CALL, _MOST_CALLS, _MOST_NEWTON_STEPS = 4, 500, 60


class _Climb(NamedTuple):
    x: Profile
    gradient: Profile
    step: Reals  # (players, 1)


def _dot(a: Profile, b: Profile) -> Reals:
    return jnp.sum(a * b, axis=1, keepdims=True)


def _gradients(game: Game, total: Vector, x: Profile) -> Profile:
    def summed(own: Profile) -> Scalar:
        return jnp.asarray(game.rewards_against(own, total + (own - x)), x.dtype).sum()

    return jax.grad(summed)(x)


def _climb(
    game: Game, total: Vector, charges: Profile, climb: _Climb, first: Count
) -> tuple[_Climb, Scalar]:
    """Projected ascent with a secant step for each player. Pass 0 only refreshes the gradient."""
    sets = game.sets

    def advance(index: Count, last: tuple[_Climb, Scalar]) -> tuple[_Climb, Scalar]:
        (x, gradient, step), fresh = last[0], index == 0
        ahead = jnp.where(fresh, x, sets.project(x + step * gradient))
        there = sets.along(_gradients(game, total, sets.confine(ahead)) - charges)
        move, change = ahead - x, there - gradient
        fall, squared = -_dot(move, change), _dot(change, change)
        accepted = fresh | (step * squared <= 1.5 * fall)
        secant = jnp.where(squared == 0, jnp.inf, jnp.nan_to_num(fall / squared))
        step = jnp.where(_dot(move, move) > 0, jnp.clip(secant, step / 10, 1000 * step), step)
        x, gradient = jnp.where(accepted, ahead, x), jnp.where(accepted, there, gradient)
        return _Climb(x, gradient, step), jnp.linalg.norm(move)

    return jax.lax.fori_loop(first, 1 + _STEPS_PER_CALL, advance, (climb, jnp.zeros(())))


class Unsolved(Exception):
    """The players' answers to a total were not found."""


class Answers:
    """The players' answers to a total, each search starting from the last.

    `charges` is what each pays for a unit of each coordinate.
    """

    def __init__(self, field: Field, start: np.ndarray) -> None:
        if (first := field.differentiable_near(start)) is None:
            raise Unsolved
        self.field, self.x, self.residual = field, np.asarray(first.x), np.inf
        self._steps = field.natural_steps(self.x, np.asarray(first.gradient))
        self.charges = np.zeros_like(self.x)
        like = self.x[0], self.charges, _Climb(self.x, self.x, self._steps), 0
        self._program = Program(_climb, options=quick_to_compile()).given(field.game, *like)

    def excess(self, total: np.ndarray) -> np.ndarray:
        """By how much the answers overshoot the total."""
        field, least, stalled = self.field, np.inf, 0
        climb = _Climb(self.x, np.zeros_like(self.x), self._steps)
        for call in range(_MOST_CALLS):
            arguments = total, self.charges, climb, min(call, 1)
            climb, moved = field.effort.run(_STEPS_PER_CALL, self._program, *arguments)
            residual = float(moved) / field.size(np.asarray(climb.x))
            least, stalled = (residual, 0) if residual < least / 2 else (least, stalled + 1)
            if not np.isfinite(climb.gradient).all():
                break
            if residual < 1e-15 or (residual < 1e-10 and stalled > 1):
                self.x, self.residual = np.asarray(climb.x), residual
                return np.ascontiguousarray(self.x.T).sum(axis=1) - total
        raise Unsolved


def by_total(field: Field, start: np.ndarray, known: list[Stationary]) -> Stationary | None:
    """None if this way does not work for the game."""
    try:
        return balance(Answers(field, start), known)
    except Unsolved:
        return None


def balance(answers: Answers, known: list[Stationary]) -> Stationary:
    """The answers that add up to their own total, or a known point that they head for."""
    field = answers.field
    total = field.inside(answers.x).sum(axis=0)
    excess, error = answers.excess(total), np.inf
    for _ in range(_MOST_NEWTON_STEPS):
        here = answers.x
        # Small against the total, yet far above the rounding of a sum over all players.
        nudge = 1e-7 * (abs(total).max() + abs(here).max() or field.unit)
        slopes, sensitivities = [], []
        for axis in np.eye(len(total)):
            slopes.append((answers.excess(total + nudge * axis) - excess) / nudge)
            sensitivities.append(np.linalg.norm(answers.x - here) / nudge)
        try:
            direction = np.linalg.solve(np.transpose(slopes), -excess)
        except np.linalg.LinAlgError:
            raise Unsolved from None
        if direction @ excess <= 0:
            direction = excess
        previous = error
        sensitivity = np.linalg.norm(sensitivities)
        error = float(
            max(sensitivity * np.linalg.norm(direction), answers.residual * field.size(here))
        )
        error = field.effort.residual = error / field.size(here)
        if np.linalg.norm(direction) < nudge and (error < 1e-13 or error > previous / 2):
            # Either exact, or as near as the rounding of the gradients allows.
            return Stationary(here, error, error, "fixed point on the total")
        if np.linalg.norm(direction) < nudge:
            total, excess = total + direction, answers.excess(total + direction)
        else:
            total, excess = line_search(answers.excess, total, excess, direction)
        if np.linalg.norm(direction) < 1e3 * nudge and (
            point := heading_for(field, answers.x, known)
        ):
            return point
    raise Unsolved


def line_search(
    excess_at: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    excess: np.ndarray,
    direction: np.ndarray,
    longest: float = np.inf,
) -> tuple[np.ndarray, np.ndarray]:
    """Go as far as the excess still points this way. Between kinks, Newton's own step does."""
    near, far, length, first = 0.0, np.inf, min(1.0, longest), direction @ excess
    best = start, excess
    for _ in range(60):
        try:
            tried = start + length * direction, excess_at(start + length * direction)
            slope = direction @ tried[1]
        except Unsolved:  # Such a total may lie where the reward is not defined.
            tried, slope = best, -np.inf
        if abs(slope) <= first / 2 or (slope > 0 and length == longest):
            return tried
        if slope > 0:
            near, best = length, tried
        else:
            far = length
        length = min(2 * length, longest) if far == np.inf else (near + far) / 2
    raise Unsolved

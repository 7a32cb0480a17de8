"""Certified Nash equilibria."""

import dataclasses
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._pytree import cast, retraced
from jaxbandit._solve.extragradient import Iterate, extragradient, fixed_normals, natural_steps
from jaxbandit._types import (
    Count,
    PerPlayer,
    Profile,
    Reals,
)
from jaxbandit._xla.compilation import Program
from jaxbandit.games import Batch, Game

_ACCURACY = 1e-8
_STEPS_PER_BLOCK = 20
_MOST_BLOCKS = 1500
_PATIENCE = 40  # Blocks without progress before giving up.
_MEMORY = 12  # Blocks that an extrapolation draws on.
_DEVIATIONS = 24
_DISTINCT = 1e-4  # The relative distance beyond which two solutions are two equilibria.

_Block = Callable[[Profile, Reals], tuple[np.ndarray, ...]]


class EquilibriumError(RuntimeError):
    """No equilibrium could be certified. The message says why."""


@dataclasses.dataclass(frozen=True)
class Equilibrium:
    """For a batch of games, `actions` and `residual` have a leading trial axis."""

    actions: np.ndarray  # (players, dim)
    residual: Any  # The relative distance that a projected gradient step still moves.
    method: str


def equilibrium(game: Game | Batch) -> Equilibrium:
    """The Nash equilibrium, to relative accuracy 1e-8, always in float64.

    Uses a closed form where one applies, and otherwise the extragradient method on autodiff
    gradients. Raises `EquilibriumError` rather than return a point that it cannot certify.

    >>> from jaxbandit.games import Cournot
    >>> equilibrium(Cournot(a=4, b=1, costs=[1, 1], capacity=5)).actions
    array([[1.],
           [1.]])
    """
    if isinstance(game, Batch):
        each = [_for_instance(index, instance) for index, instance in enumerate(game)]
        actions, residuals = np.stack([e.actions for e in each]), [e.residual for e in each]
        return Equilibrium(
            actions, np.array(residuals), ", ".join(sorted({e.method for e in each}))
        )
    if not isinstance(game, Game):
        raise TypeError(f"game must be a game from jaxbandit.games, but is {game!r:.60}.")
    if game.online:
        raise EquilibriumError(
            "The rewards change by round, so there is no equilibrium. Look at the regret instead."
        )
    game = cast(retraced(game), np.float64)
    if formula := game.closed_form():
        actions, residual = formula[0], formula[1] / (1 + np.linalg.norm(formula[0]))
        if residual <= _ACCURACY / 100:
            return Equilibrium(actions, float(residual), "closed form")
    with jax.enable_x64(True):
        return _solve(game)


def _for_instance(index: int, game: Game) -> Equilibrium:
    try:
        return equilibrium(game)
    except EquilibriumError as error:
        raise EquilibriumError(f"Game {index} of the batch: {error}") from error


@Program
def _block(game: Game, x: Profile, step: Reals, scale: Reals, count: int) -> tuple[Reals, ...]:
    """Take `count` steps. Also returns the residual there, and each player's natural step."""
    sets = game.sets

    def advance(_: Count, iterate: Iterate) -> Iterate:
        return extragradient(lambda x: scale * game.gradients(x), sets, iterate)

    x, step, _ = jax.lax.fori_loop(0, count, advance, Iterate(sets.project(x), step, step))
    steps = natural_steps(game.gradients, sets, x)
    residual = jnp.linalg.norm(sets.project(x + steps * game.gradients(sets.confine(x))) - x)
    return x, step, residual, steps


def _solve(game: Game) -> Equilibrium:
    sets = game.sets
    centre, unit = np.array(sets.centre), min(1.0, float(np.linalg.norm(sets.width)))
    weights = np.broadcast_to(game.weights, sets.players)[:, None]
    resident = jax.device_put(game)
    try:
        *_, residual, steps = jax.device_get(_block(resident, centre, np.ones((1, 1)), weights, 0))
    except (ValueError, TypeError, NotImplementedError) as error:
        reason = str(error).splitlines()[0]
        raise EquilibriumError(f"The rewards cannot be differentiated: {reason}") from error
    if not np.isfinite(residual):
        raise EquilibriumError("The rewards' gradients are NaN or infinite at the set's centre.")
    # The game's λ makes the field monotone. Without it, players of unequal scale need evening out.
    scales = [weights * (steps / weights).min(), steps]
    if game.beta is None and steps.max() > 100 * steps.min():
        scales.reverse()
    closest = np.inf
    for scale in scales:

        def block(x: Profile, step: Reals, scale: Reals = scale) -> tuple[np.ndarray, ...]:
            return jax.device_get(_block(resident, x, step, scale, _STEPS_PER_BLOCK)[:3])

        actions, residual, error_estimate = _iterate(block, centre, unit)
        if _is_certified(residual, error_estimate):
            if objection := _objection(resident, actions):
                raise EquilibriumError(objection)
            if not game.beta:  # Strong monotonicity would make it unique.
                _check_no_other(resident, block, actions, unit)
            return Equilibrium(actions, residual, "extragradient")
        closest = min(closest, residual)
    raise EquilibriumError(
        f"The solver did not converge: its residual stopped at {closest:.1e}. The game may not be "
        "strongly monotone and smooth; jaxbandit.diagnose(game) can tell."
    )


def _is_certified(residual: float, error_estimate: float) -> bool:
    return error_estimate <= _ACCURACY and residual <= _ACCURACY / 10


def _check_no_other(game: Game, block: _Block, actions: np.ndarray, unit: float) -> None:
    """Solve again from two opposite sides. The distance to one of several equilibria misleads."""
    sets = jax.device_get(game).sets
    reach = 0.45 * sets.width * np.linspace(1, 0.7, actions.size).reshape(actions.shape)
    for start in (sets.centre + reach, sets.centre - reach):
        other, *accuracy = _iterate(block, start, unit)
        distance = np.linalg.norm(other - actions)
        if (
            _is_certified(*accuracy)
            and distance > _DISTINCT * (unit + np.linalg.norm(actions))
            and _objection(game, other) is None
        ):
            raise EquilibriumError(
                f"The game has more than one equilibrium: two were found {distance:.2g} apart. "
                "It is not strongly monotone; jaxbandit.diagnose(game) can show where."
            )


def _iterate(block: _Block, x: np.ndarray, unit: float) -> tuple[np.ndarray, float, float]:
    """The best point found, its relative residual, and an estimate of its relative error."""
    step = np.ones((1, 1))
    best, least, stalled, error_estimate = x, np.inf, 0, np.inf
    recent: list[tuple[np.ndarray, np.ndarray]] = []
    milestones: list[tuple[np.ndarray, float]] = []
    for _ in range(_MOST_BLOCKS):
        end, step, distance = block(x, step)
        size = unit + np.linalg.norm(end)
        residual = float(distance / size)
        stalled += 1
        if residual < least:
            best, least = end, residual
            if not milestones or residual < milestones[-1][1] / 2:
                milestones.append((end, residual))
                stalled = 0
            # Earlier points show how much larger than a residual the true error has been.
            ratios = [np.linalg.norm(old - end) / size / r for old, r in milestones if r > 0]
            error_estimate = residual * max([1.0, *ratios])
        settled = least < 1e-14 or (least < 1e-12 and error_estimate < _ACCURACY / 1000)
        if settled or stalled > _PATIENCE * (1 if least < 1e-11 else 5):
            break
        if residual <= 10 * least:
            recent = [*recent[-_MEMORY:], (x, end)]
            x = _extrapolate(recent)
        else:  # Fall back on plain steps, which always converge in a monotone game.
            x, recent = (recent[-1][1] if len(recent) > 1 else end), []
    return best, least, float(error_estimate)


def _extrapolate(recent: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Anderson's mix of the blocks' ends, which removes the slow directions."""
    starts, ends = (
        np.stack(points).reshape(len(recent), -1) for points in zip(*recent, strict=True)
    )
    moves = ends - starts
    mix = np.linalg.lstsq((moves[-1] - moves[:-1]).T, moves[-1], rcond=1e-10)[0]
    return (ends[-1] - mix @ (ends[-1] - ends[:-1])).reshape(recent[0][0].shape)


@Program
def _gains(game: Game, actions: Profile) -> tuple[Reals, Reals]:
    """Each player's reward, and its gains from sampled deviations near and far."""
    sets = game.sets
    actions = sets.confine(actions)

    def reward(index: Count) -> PerPlayer:
        far = sets.scatter(fixed_normals(index, sets.shape))
        share = jnp.where(index == 0, 0, jnp.array([1, 0.1, 0.01])[index % 3])
        return game.deviation_rewards(actions + share * (far - actions), actions)

    rewards = jax.lax.map(reward, jnp.arange(1 + _DEVIATIONS))
    return rewards[0], rewards[1:] - rewards[0]


def _objection(game: Game, actions: np.ndarray) -> str | None:
    """Why a point where the gradients vanish is no equilibrium, if it is not."""
    rewards, gains = jax.device_get(_gains(game, actions))
    if not np.isfinite(rewards).all():
        return "The rewards are NaN or infinite where the gradients vanish."
    gains = np.where(np.isfinite(gains), gains, 0)
    excess = gains.max(axis=0) - 1e-7 * abs(gains).max(axis=0) - 1e-12 * abs(rewards)
    if (excess > 0).any():
        return (
            f"The gradients vanish at a point where player {excess.argmax()} still gains by "
            "deviating: its reward is not smooth and concave in its own action."
        )
    return None

"""Whether anyone gains by leaving a point where the gradients vanish."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import NamedTuple

import numpy as np

from jaxbandit._solve.field import Field
from jaxbandit._types import PerPlayer, Profile
from jaxbandit._xla.compilation import Program
from jaxbandit._xla.tuning import quick_to_compile
from jaxbandit.games import Game
from jaxbandit.games._base import CommonInterest

_SMALL = 64  # Coordinates up to which more deviations cost nothing.
_SHARES = (1.0, 0.1, 0.5, 0.01)
_MOST_ONE_BY_ONE = 16  # Beyond this, a shared reward is tried on joint deviations first.


class Objection(NamedTuple):
    reason: str
    better: np.ndarray | None  # The profile after those who gain have moved.


def _alone(game: Game, own: Profile, actions: Profile) -> PerPlayer:
    return game.deviation_rewards(own, actions)


def _together(game: Game, own: Profile, _: Profile) -> PerPlayer:
    return game.rewards(own)


def _samples(field: Field, x: np.ndarray) -> Iterator[np.ndarray]:
    """Deviations near and far, which are the same in every solve."""
    random = np.random.default_rng(1)
    for _ in range(24 if x.size <= _SMALL else 6):
        far = field.inside(field.scattered(random))
        yield from (x + share * (far - x) for share in _SHARES)


def objection(field: Field, actions: np.ndarray, rivals: Iterable[np.ndarray]) -> Objection | None:
    """Why the point is no equilibrium, if it is not. `rivals` are further profiles to try."""
    x, rivals = field.inside(actions), [field.inside(rival) for rival in rivals]
    jointly = isinstance(field.game, CommonInterest) and len(x) > _MOST_ONE_BY_ONE
    if jointly and _against(field, _together, x, rivals) is None:
        return None
    return _against(field, _alone, x, rivals)


def _against(
    field: Field, kind: Callable[..., PerPlayer], x: np.ndarray, rivals: list[np.ndarray]
) -> Objection | None:
    program = Program(kind, options=quick_to_compile()).given(field.game, x, x)

    def rewards(own: np.ndarray, others: np.ndarray) -> np.ndarray:
        return field.effort.run(1, program, own, others)

    here = rewards(x, x)
    if not np.isfinite(here).all():
        return Objection("The rewards are NaN or infinite where the gradients vanish.", None)
    found = field.differentiable_near(x)
    gradient = np.zeros_like(x) if found is None else np.asarray(found.gradient)
    excess, better, size = np.zeros(len(x)), x.copy(), abs(here)
    for index, y in enumerate(itertools.chain(_samples(field, x), rivals)):
        there = rewards(y, x)
        # What the small gradient that is left can explain is no sign of a better action.
        explained = np.maximum(np.sum(gradient * (y - x), axis=1), 0)
        gain = there - here - 2 * (explained.sum() if kind is _together else explained)
        gains = np.isfinite(gain) & (gain > excess)
        excess[gains], better[gains] = gain[gains], y[gains]
        # An indifferent player's rewards may all be 0, from terms that show only when others move.
        for values in (there, rewards(y, y)) if index % len(_SHARES) == 0 else (there,):
            size = np.maximum(size, np.where(np.isfinite(values), abs(values), 0))
    if not (gainers := excess > 1e-13 * size).any():
        return None
    return Objection(
        f"The gradients vanish at a point where player {gainers.argmax()} still gains by "
        "deviating: its reward is not smooth and concave in its own action.",
        np.where(gainers[:, None], better, x),
    )

"""Search from several starts, and say what was found: one equilibrium, several, or none."""

import collections
import itertools
from collections.abc import Iterator

import numpy as np

from jaxbandit._solve.deviations import objection
from jaxbandit._solve.effort import Effort
from jaxbandit._solve.field import Field
from jaxbandit._solve.iteration import Stationary, by_extragradient
from jaxbandit._solve.priced import Priced
from jaxbandit._solve.prices import by_prices
from jaxbandit._solve.totals import by_total
from jaxbandit.games import Game

SEVERAL = "The game has more than one equilibrium"
_DISTINCT = 1e-4  # The relative distance beyond which two solutions are two equilibria.
_SMALL = 64  # Coordinates up to which more starts cost little.
_MOST_AXES, _MOST_RESTARTS, _MOST_FAILURES = 8, 8, 2


def search(game: Game, effort: Effort) -> Stationary | str:
    """The only equilibrium, or the reason why there is none to report. Use under x64."""
    try:
        field = Field(game, effort)
    except (ValueError, TypeError, NotImplementedError) as error:
        return f"The rewards cannot be differentiated: {str(error).splitlines()[0]}"
    return _Search(field, game).verdict()


class _Search:
    def __init__(self, field: Field, game: Game) -> None:
        self._field, self._unique = field, bool(game.beta)  # Strong monotonicity makes it so.
        self._weights = np.broadcast_to(game.weights, game.shape[0])[:, None]
        self._game = game
        self._stationary: list[Stationary] = []
        self._equilibria: list[Stationary] = []
        self._failures: list[Stationary] = []
        self._objections: list[str] = []
        self._restarts: collections.deque[np.ndarray] = collections.deque()

    def verdict(self) -> Stationary | str:
        for start in self._starts():
            self._try(start)
            if len(self._equilibria) > 1:
                first, second = (point.actions[self._field.rows] for point in self._equilibria[:2])
                return (
                    f"{SEVERAL}: two were found {np.linalg.norm(first - second):.2g} apart. "
                    "It is not strongly monotone; jaxbandit.diagnose(game) can show where."
                )
            stuck = sum(not np.isnan(point.residual) for point in self._failures)
            if (self._equilibria and self._unique) or stuck >= _MOST_FAILURES:
                break
        return self._equilibria[0] if self._equilibria else self._reason()

    def _reason(self) -> str:
        if self._objections:
            return f"No equilibrium was found. {self._objections[0]}"
        if residuals := [each.residual for each in self._failures if not np.isnan(each.residual)]:
            return (
                f"The solver did not converge: its residual stopped at {min(residuals):.1e}, so it "
                "could not tell whether there is an equilibrium. That happens in games that are "
                "not monotone, not smooth or badly conditioned; try jaxbandit.diagnose(game)."
            )
        return (
            "The rewards' gradients are NaN or infinite at and around "
            f"{self._failures[0].actions.tolist()!s:.120}. Look for a NaN in the unused branch of "
            "a jnp.where, or shrink the action set to where the rewards are defined."
        )

    def _starts(self) -> Iterator[np.ndarray]:
        restarts = 0
        for start in itertools.chain([self._field.centre], self._corners()):
            yield start
            while self._restarts and restarts < _MOST_RESTARTS:
                restarts += 1
                yield self._restarts.popleft()

    def _corners(self) -> Iterator[np.ndarray]:
        """Further equilibria hide where players coordinate, or where they take opposite sides."""
        field, random = self._field, np.random.default_rng(2)
        (players, dim), small = field.centre.shape, field.centre.size <= _SMALL
        pushes = [np.linspace(1, 0.5, dim) if dim > 1 else np.ones(1)]
        if small:
            pushes += [*np.eye(dim)[: _MOST_AXES * (dim > 1)]]
        # Not quite in the corner, nor symmetric, since a boundary or a symmetry can hold a search.
        depths = [1e-4] * len(pushes) + ([1e-4, 1e-4, 0.05, 0.3] if small else [1e-4])
        pushes += [random.normal(size=(players, dim)) for _ in depths[len(pushes) :]]
        for (push, depth), side in itertools.product(zip(pushes, depths, strict=True), (1, -1)):
            corner = field.inside(field.centre + side * 4 * field.width * push)
            yield corner + depth * random.uniform(1, 2, (players, 1)) * (field.centre - corner)

    def _try(self, start: np.ndarray) -> None:
        field, known = self._field, self._stationary
        point = self._as_a_crowd(start)
        if point is None or not point.is_certified:
            start = start if point is None else point.actions
            point = by_extragradient(field, start, self._weights, known)
        if not point.is_certified:
            self._failures.append(point)
        elif all(self._differ(point, other) for other in known):
            known.append(point)
            # Each point is also a deviation from the others, which unmasks a merely local best.
            candidates, self._equilibria = [*self._equilibria, point], []
            for each in candidates:
                self._judge(each, [other.actions for other in known if other is not each])

    def _as_a_crowd(self, start: np.ndarray) -> Stationary | None:
        game = self._game
        crowd = game.shared.game if isinstance(game, Priced) else game
        if crowd.shape[0] <= _SMALL or not crowd.splits_by_player:
            return None
        if isinstance(game, Priced):
            return by_prices(game, self._field, start)
        return by_total(self._field, start, self._stationary)

    def _judge(self, point: Stationary, rivals: list[np.ndarray]) -> None:
        if (found := objection(self._field, point.actions, rivals)) is None:
            self._equilibria.append(point)
            return
        self._objections.append(found.reason)
        if found.better is not None:
            self._restarts.append(found.better)

    def _differ(self, one: Stationary, other: Stationary) -> bool:
        gap = abs(one.actions - other.actions)[self._field.rows]
        distance = np.linalg.norm(gap) / self._field.size(one.actions)
        # A player with small units may have crossed its set, and yet count for little in the norm.
        crossed = (gap > 0.01 * self._field.width[self._field.rows]).any()
        doubt = 1000 * max(one.error, other.error, 1e-15)
        return bool(distance > _DISTINCT or (crossed and distance > doubt))

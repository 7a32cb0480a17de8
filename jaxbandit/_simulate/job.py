"""Everything that `simulate` checks and works out before anything compiles."""

import contextlib
import dataclasses
import functools
import itertools
from collections.abc import Iterator, Sequence
from typing import Any, Self

import jax
import numpy as np

from jaxbandit._arrays import real_array
from jaxbandit._pytree import replace
from jaxbandit._rollout.options import Options
from jaxbandit._rollout.rules import GAPS, Instance, Rules, checked_metrics, checked_start
from jaxbandit._solve.equilibrium import Equilibrium, EquilibriumError, equilibrium
from jaxbandit._solve.search import SEVERAL
from jaxbandit._solve.track import follow
from jaxbandit._user_functions import tracing_once
from jaxbandit._xla.settings import lenient
from jaxbandit.games import Batch, Game
from jaxbandit.learners import Learner

DEFAULT_TRIALS = 10
_MOST_PLAYERS_FOR_GAPS = 64


@dataclasses.dataclass(frozen=True)
class Job:
    game: Game | Batch
    instances: list[Instance]  # One for all trials, or one for each.
    rules: Rules
    options: Options
    trials: range  # The trials' numbers, which with the seed fix their randomness.
    recorded: np.ndarray
    given_equilibria: np.ndarray | None

    @classmethod
    def of(cls, game: Game | Batch, learner: Learner | Sequence[Learner], options: Options) -> Self:
        if not isinstance(game, Game | Batch):
            raise TypeError(
                "game must be a game from jaxbandit.games, or a games.Batch of them, "
                f"but is {game!r:.60}."
            )
        games = list(game) if isinstance(game, Batch) else [game]
        usual = len(games) if isinstance(game, Batch) else DEFAULT_TRIALS
        starts = _starts(options.start)
        trials = options.trials or (
            len(starts) if starts[1:] and not isinstance(game, Batch) else usual
        )
        if len(starts) not in (1, trials):
            raise ValueError(
                f"start is for {len(starts)} trials, but there are {trials}. Make them agree."
            )
        if isinstance(game, Batch) and trials != usual:
            raise ValueError(
                f"trials is {trials}, but the batch has {usual} games. Leave trials out."
            )
        with tracing_once():
            start = None if starts[1:] else starts[0]
            instances = [Instance.of(each, start, learner) for each in games]
        if starts[1:]:
            instances = [
                instance._replace(start=checked_start(instance.game.sets, start, learner))
                for instance, start in zip(itertools.cycle(instances), starts)
            ]
        if options.dtype == np.float32:
            for instance in instances:
                _check_single_precision(instance)
        rules = Rules.of(instances, learner, options)
        given = _checked_equilibria(options.equilibrium, len(games), game.shape)
        return cls(game, instances, rules, options, range(trials), options.recorded_rounds(), given)

    @property
    def is_batch(self) -> bool:
        return isinstance(self.game, Batch)

    @property
    def splits_by_player(self) -> bool:
        return self.instances[0].game.splits_by_player and self.rules.assignment is None

    def instance_of(self, position: int) -> Instance:
        return self.instances[position % len(self.instances)]

    @contextlib.contextmanager
    def precision(self) -> Iterator[None]:
        # By default a GPU rounds the factors of a float32 matrix product to ten bits.
        double = self.options.dtype == np.float64
        with jax.enable_x64(double), jax.default_matmul_precision("highest"), lenient():
            yield

    def part(self, trials: range) -> Self:
        """The same job for some of its trials, which come out as they would in the whole."""
        rows = slice(trials.start - self.trials.start, trials.stop - self.trials.start)
        if not isinstance(self.game, Batch):
            instances = self.instances[rows] if self.instances[1:] else self.instances
            return dataclasses.replace(self, trials=trials, instances=instances)
        given = None if self.given_equilibria is None else self.given_equilibria[rows]
        return dataclasses.replace(
            self,
            trials=trials,
            game=self.game[rows],
            instances=self.instances[rows],
            given_equilibria=given,
        )

    @functools.cached_property
    def _solved(self) -> tuple[np.ndarray | None, str | None]:
        if self.given_equilibria is not None:
            return self.given_equilibria, None
        if _is_flag(self.options.equilibrium) and not self.options.equilibrium:
            return None, "The equilibrium was not asked for (equilibrium=False)."
        try:
            if self.instances[0].game.moving:
                return self.equilibria_in(self.tracked_rounds)[:, 0], None
            found = equilibrium(self.game, progress=self.options.progress)
        except EquilibriumError as error:
            return None, str(error)
        if not found.unique:
            return None, f"{SEVERAL}, so look at the Nash gap instead."
        return found.actions.reshape(-1, *self.game.shape), None

    @property
    def equilibria(self) -> np.ndarray | None:
        """(instances, players, dim), if certified. Where they move, those of round 1."""
        return self._solved[0]

    @property
    def moves(self) -> bool:
        """Whether each record has an equilibrium of its own."""
        solved = self.given_equilibria is None and self.equilibria is not None
        return solved and self.instances[0].game.moving

    @property
    def tracked_rounds(self) -> np.ndarray:
        """Those in which a changing game is solved: the first, for the start, and the recorded."""
        return np.union1d(1, self.recorded)

    def equilibria_in(self, rounds: np.ndarray) -> np.ndarray:
        """(instances, rounds, players, dim), for a changing game."""
        instances = self.instances if self.is_batch else self.instances[:1]
        return np.stack([follow(each.game, rounds, self.options.progress) for each in instances])

    def solved_like(self, other: "Job") -> Self:
        """With the equilibria of another job on the same games, so that they are found once."""
        if self.instances[0].game.moving or other.equilibria is None:
            return self
        return dataclasses.replace(self, given_equilibria=other.equilibria)

    def with_a_curve(self) -> Self:
        """If the solver finds several equilibria, the Nash gaps take the error's place."""
        game = self.instances[0].game
        affordable = game.aggregative or game.shape[0] <= _MOST_PLAYERS_FOR_GAPS
        if self.options.metrics is not None or not affordable:
            return self
        if SEVERAL not in (self.error_missing or ""):
            return self
        metrics = checked_metrics(GAPS, game, self.options.rounds) | self.rules.metrics
        return dataclasses.replace(self, rules=replace(self.rules, metrics=metrics))

    @property
    def error_missing(self) -> str | None:
        return self._solved[1]

    @property
    def config(self) -> dict[str, Any]:
        rules, options = self.rules, self.options
        two_queries = any(learner.observes == "two_rewards" for learner in rules.learners)
        return {
            "game": repr(self.game),
            "learner": " + ".join(map(repr, rules.learners)),
            "rounds": options.rounds,
            "trials": len(self.trials),
            "seed": options.seed,
            **{name: _readable(value) for name, value in rules.conditions.items()},
            "dtype": options.dtype.name,
            "queries_per_round": 2 if two_queries else 1,
        }


def _starts(start: Any) -> list[Any]:
    """One for all trials, or one for each."""
    hint = "a number, or an array that broadcasts to (players, dim) or (trials, players, dim)"
    by_trial = start is not None and real_array("start", start, range(4), hint).ndim == 3
    return list(np.asarray(start)) if by_trial else [start]


def _is_flag(value: Any) -> bool:
    return isinstance(value, bool | np.bool)


def _checked_equilibria(given: Any, games: int, shape: tuple[int, int]) -> np.ndarray | None:
    """(games, players, dim), from the user's own."""
    if given is None or _is_flag(given):
        return None
    hint = f"None, False, or an array that broadcasts to (players, dim) = {shape}"
    given = given.actions if isinstance(given, Equilibrium) else given
    points = np.asarray(real_array("equilibrium", given, range(4), hint))
    if shape[1] == 1 and points.shape in [shape[:1], (1, shape[0]), (games, shape[0])]:
        points = points.reshape(-1, *shape)
    if points.ndim == 3 and games == 1 and (points == points[0]).all():
        points = points[0]  # As in `Result.equilibrium`, which repeats it for each trial.
    try:
        return np.broadcast_to(points, (games, *shape))
    except ValueError:
        raise ValueError(f"equilibrium has shape {points.shape}; it must be {hint}.") from None


def _readable(setting: Any) -> Any:
    return setting.tolist() if isinstance(setting, np.ndarray) else setting and repr(setting)


def _check_single_precision(instance: Instance) -> None:
    sets = instance.game.sets
    centre, width = np.asarray(sets.centre), np.asarray(sets.width)
    if ((abs(centre) * np.finfo(np.float32).eps * 64 > width) & (width > 0)).any():
        raise ValueError(
            "An action set is too narrow for its distance from 0 to be held in float32. "
            "Use dtype='float64', or shift the actions so that the set lies near 0."
        )

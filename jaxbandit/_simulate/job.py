"""Everything that `simulate` checks and works out before anything compiles."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from jaxbandit._arrays import float_dtype, whole_number
from jaxbandit._rollout.rules import MOST_ROUNDS, Instance, Rules, recorded_rounds
from jaxbandit._solve.equilibrium import EquilibriumError, equilibrium
from jaxbandit.games import Batch, Game
from jaxbandit.learners import Learner

DEFAULT_TRIALS = 10


@dataclasses.dataclass(frozen=True)
class Job:
    game: Game | Batch
    instances: list[Instance]  # One for all trials, or one for each.
    rules: Rules
    rounds: int
    trials: range  # The trials' numbers, which with the seed fix their randomness.
    seed: int
    recorded: np.ndarray
    keep_actions: bool
    dtype: np.dtype

    @classmethod
    def of(
        cls,
        game: Game | Batch,
        learner: Learner | Sequence[Learner],
        *,
        rounds: int,
        trials: int | None = None,
        seed: int = 0,
        start: Any = None,
        noise: Any = None,
        delay: Any = None,
        update_probability: Any = None,
        record: Any = None,
        keep_actions: bool = False,
        metrics: Any = None,
        dtype: Any = "float64",
    ) -> Self:
        if not isinstance(game, Game | Batch):
            raise TypeError(
                "game must be a game from jaxbandit.games, or a games.Batch of them, "
                f"but is {game!r:.60}."
            )
        rounds, dtype = whole_number("rounds", rounds, most=MOST_ROUNDS), float_dtype(dtype)
        games = list(game) if isinstance(game, Batch) else [game]
        usual = len(games) if isinstance(game, Batch) else DEFAULT_TRIALS
        trials = usual if trials is None else whole_number("trials", trials)
        if isinstance(game, Batch) and trials != usual:
            raise ValueError(
                f"trials is {trials}, but the batch has {usual} games. Leave trials out."
            )
        instances = [Instance.of(each, start) for each in games]
        if dtype == np.float32:
            for instance in instances:
                _check_single_precision(instance)
        rules = Rules.of(
            instances,
            learner,
            rounds,
            noise=noise,
            delay=delay,
            update_probability=update_probability,
            metrics=metrics,
        )
        seed, recorded = whole_number("seed", seed, least=0), recorded_rounds(record, rounds)
        return cls(
            game, instances, rules, rounds, range(trials), seed, recorded, bool(keep_actions), dtype
        )

    def part(self, trials: range) -> Self:
        """The same job for some of its trials, which come out as they would in the whole."""
        rows = slice(trials.start - self.trials.start, trials.stop - self.trials.start)
        if not isinstance(self.game, Batch):
            return dataclasses.replace(self, trials=trials)
        return dataclasses.replace(
            self, trials=trials, game=self.game[rows], instances=self.instances[rows]
        )

    @functools.cached_property
    def _solved(self) -> tuple[np.ndarray | None, str | None]:
        try:
            return equilibrium(self.game).actions.reshape(-1, *self.game.shape), None
        except EquilibriumError as error:
            return None, str(error)

    @property
    def equilibria(self) -> np.ndarray | None:
        """(instances, players, dim), if certified."""
        return self._solved[0]

    @property
    def error_missing(self) -> str | None:
        return self._solved[1]

    @property
    def config(self) -> dict[str, Any]:
        rules, probability = self.rules, self.rules.update_probability
        two_queries = any(learner.observes == "two_rewards" for learner in rules.learners)
        return {
            "game": repr(self.game),
            "learner": " + ".join(map(repr, rules.learners)),
            "rounds": self.rounds,
            "trials": len(self.trials),
            "seed": self.seed,
            "noise": rules.noise and repr(rules.noise),
            "delay": rules.delay and repr(rules.delay),
            "update_probability": None if probability is None else probability.tolist(),
            "dtype": self.dtype.name,
            "queries_per_round": 2 if two_queries else 1,
        }


def _check_single_precision(instance: Instance) -> None:
    sets = instance.game.sets
    if (abs(sets.centre) * np.finfo(np.float32).eps * 64 > sets.width).any():
        raise ValueError(
            "An action set is too narrow for its distance from 0 to be held in float32. "
            "Use dtype='float64', or shift the actions so that the set lies near 0."
        )

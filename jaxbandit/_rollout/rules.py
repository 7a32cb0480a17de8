"""The checked description of a run: what all trials share, and what each has for itself."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxbandit._arrays import is_traced, namespace, one_or_each, real_array
from jaxbandit._pytree import Module, contents, replace, retraced, static
from jaxbandit._rollout.options import Options
from jaxbandit._types import (
    OneOrEach,
    Profile,
    Scalar,
)
from jaxbandit._xla.settings import lenient
from jaxbandit.feedback import Delay, Noise
from jaxbandit.games import Game, Shared
from jaxbandit.learners import (
    FKM,
    Adaptive,
    Barrier,
    HazanLevy,
    Learner,
    Player,
    ResidualFKM,
    TwoPoint,
)
from jaxbandit.metrics import Average, Metric, NashGap, Regret
from jaxbandit.metrics._base import as_metric
from jaxbandit.sets._group import merge_simplices, positions_by_label
from jaxbandit.sets._product import Product

GAPS = {"nash_gap": NashGap(), "average_gap": Average(NashGap())}
# These take a `freedom` that differs within a team. A subclass may not.
_PLAY_PADDED = (Adaptive, Barrier, FKM, HazanLevy, ResidualFKM, TwoPoint)


class Instance(NamedTuple):
    """One trial's game, with the constants worked out once."""

    game: Game
    start: Profile | None  # Left out once play has begun.
    beta: Scalar | None
    weights: OneOrEach
    reward_bound: Scalar | None

    @classmethod
    def of(cls, game: Game, start: Any, learner: Any = None) -> Self:
        game = retraced(game)
        return cls(
            game,
            checked_start(game.sets, start, learner),
            game.beta,
            game.weights,
            game.reward_bound,
        )


class Rules(Module):
    """What is the same in every trial."""

    learners: tuple[Learner, ...]  # The distinct ones.
    assignment: tuple[int, ...] | None = static()  # Each player's index into them, if several.
    noise: Noise | None
    delay: Delay | None
    update_probability: OneOrEach | None
    metrics: dict[str, Metric]
    horizon: Scalar | None
    reward_ceiling: Scalar | None  # The largest |reward| that any trial can see.
    newton_steps: int | None = static(default=None)  # Enough for every prox, if that is known.
    at_ease: bool = static(default=False)  # Whether this round lies between `busy_rounds`.

    @classmethod
    def of(
        cls,
        instances: Sequence[Instance],
        learner: Learner | Sequence[Learner],
        options: Options,
    ) -> Self:
        game, rounds, noise = instances[0].game, options.rounds, options.noise
        players = game.shape[0]
        if noise is not None and not isinstance(noise, Noise):
            raise TypeError(
                f"noise must be like jaxbandit.feedback.Uniform(0.1), not {noise!r:.60}."
            )
        ceiling = None
        if instances[0].reward_bound is not None:
            bounds = [instance.reward_bound for instance in instances]
            ceiling = namespace(bounds).stack(bounds).max() + (noise.ceiling if noise else 0)
        rules = cls(
            *_distinct_learners(learner, players),
            noise=noise and noise.checked(game.shape),
            delay=_checked_delay(options.delay, players),
            update_probability=_checked_probability(options.update_probability, players),
            metrics=checked_metrics(
                _usual_metrics(instances) if options.metrics is None else options.metrics,
                game,
                rounds,
            ),
            horizon=np.array(rounds, float) if game.online else None,
            reward_ceiling=ceiling,
        )
        sets = game.sets
        for instance in instances:
            for each in rules.learners:
                each.check_player(replace(rules.player(instance, sets, 0), rounds=rounds))
        return rules

    @property
    def conditions(self) -> dict[str, Any]:
        """How rewards reach the players, by the names of the options."""
        return {name: getattr(self, name) for name in ("noise", "delay", "update_probability")}

    def teams(self, sets: Product) -> tuple[Product, list[Learner]]:
        """The players regrouped so that each group has one learner, and those learners."""
        if (assignment := self.assignment) is None:
            return sets, [self.learners[0]] * len(sets.groups)
        teams = tuple(
            group.subset(positions)
            for group in sets.groups
            for positions in positions_by_label(assignment[member] for member in group.members)
        )
        return Product(teams), [self.learners[assignment[team.members[0]]] for team in teams]

    def merged_teams(self, sets: Product) -> tuple[Product, list[Learner]]:
        """`teams`, in which a learner that can takes on simplices of many sizes together."""
        sets, learners = self.teams(sets)
        teams = []
        for places in positions_by_label(map(id, learners)):
            learner, groups = learners[places[0]], [sets.groups[place] for place in places]
            if type(learner) in _PLAY_PADDED:
                groups = merge_simplices(groups)
            teams += [(group, learner) for group in groups]
        if len(teams) == len(learners):  # Stored states depend on the teams' order.
            return sets, learners
        return Product(tuple(group for group, _ in teams)), [learner for _, learner in teams]

    def player(self, instance: Instance, sets: Product, index: int) -> Player:
        """What the members of a group are told. Its set and weight may differ by member."""
        group, bound = sets.groups[index], instance.reward_bound

        def own(values: Any) -> Any:
            return values[group.rows] if np.ndim(values) else values

        return Player(
            group.action_set,
            instance.game.sets.freedom,
            instance.beta,
            own(instance.weights),
            bound if bound is None or self.noise is None else bound + self.noise.sigma,
            self.horizon,
            self.reward_ceiling,
            self.delay.longest if self.delay else 0,
            update_probability=own(self.update_probability),
            newton_steps=self.newton_steps,
            at_ease=self.at_ease,
        )

    def busy_rounds(self, instance: Instance) -> tuple[int, int] | None:
        """The learners', if those that have any agree."""
        player = self.player(instance, instance.game.sets, 0)
        found = {learner.busy_rounds(player) for learner in self.learners} - {None}
        return found.pop() if len(found) == 1 else None


def checked_start(sets: Product, start: Any, learner: Any) -> Profile:
    """A profile in the sets: strictly inside, unless the learners can start on the boundary."""
    if start is None:
        return sets.centre
    hint = f"a number, or an array that broadcasts to (players, dim) = {sets.shape}"
    start = real_array("start", start, [0, 1, 2], hint)
    if sets.dim == 1 and start.ndim == 1:
        start = start[:, None]
    try:
        start = namespace(start).broadcast_to(start, sets.shape)
    except ValueError:
        raise ValueError(f"start has shape {start.shape}; it must be {hint}.") from None
    start = sets.join([group.action_set.tidied(group.take(start)) for group in sets.groups])
    if is_traced(start, sets):
        return start
    learners = learner if isinstance(learner, Sequence) else [learner]
    strictly = not all(getattr(each, "starts_on_boundary", False) for each in learners)
    with jax.ensure_compile_time_eval(), lenient(debuggable=False):
        outside = np.flatnonzero(~sets.contains(start, strictly))
    if outside.size:
        raise ValueError(
            f"start is outside player {outside[0]}'s action set"
            f"{', or on its boundary' * strictly}: {start[outside[0]]}. "
            f"Choose a point {'strictly ' * strictly}inside, or None for the centre."
        )
    return start


def _distinct_learners(
    given: Any, players: int
) -> tuple[tuple[Learner, ...], tuple[int, ...] | None]:
    if isinstance(given, Learner):
        return (retraced(given),), None
    if not isinstance(given, Sequence) or not all(isinstance(each, Learner) for each in given):
        raise TypeError(
            "learner must be a learner such as jaxbandit.learners.Adaptive(), with its brackets, "
            f"or a list with one for each player, but is {given!r:.80}."
        )
    if len(given) != players:
        raise ValueError(f"There are {len(given)} learners for {players} players; give one each.")

    alike = positions_by_label(map(contents, given))
    index = {player: which for which, members in enumerate(alike) for player in members}
    return tuple(retraced(given[members[0]]) for members in alike), tuple(
        map(index.__getitem__, range(players))
    )


def _checked_delay(delay: Any, players: int) -> Delay | None:
    if delay is None:
        return None
    if not isinstance(delay, Delay):
        raise TypeError(f"delay must be like jaxbandit.feedback.Delay(5), not {delay!r:.60}.")
    one_or_each("The delay", delay.rounds, players, sign=None)
    return delay


def _checked_probability(probability: Any, players: int) -> OneOrEach | None:
    if probability is None:
        return None
    probability = one_or_each("update_probability", probability, players, sign="non-negative")
    if not is_traced(probability) and probability.max() > 1:
        raise ValueError(f"update_probability must be at most 1, but holds {probability.max():g}.")
    return probability


def _usual_metrics(instances: Sequence[Instance]) -> dict[str, Any]:
    game = instances[0].game
    if game.online and not game.moving and not isinstance(game, Shared):
        return {"regret": Regret()}
    return (
        GAPS if any(each.game.merely_monotone for each in instances) else {}
    ) | game.own_metrics()


def checked_metrics(given: Any, game: Game, rounds: int) -> dict[str, Metric]:
    if not isinstance(given, Mapping) or not all(isinstance(name, str) for name in given):
        raise TypeError(
            'metrics must map names to metrics, as in {"regret": jaxbandit.metrics.Regret()}, '
            f"but is {given!r:.60}."
        )
    checked: dict[str, Metric] = {}
    for name, metric in given.items():
        if name in ("trial", "round", "error"):
            raise ValueError(f"The name {name!r} is taken in results; give the metric another.")
        checked[name] = as_metric(f"The metric {name!r}", metric, game, rounds)
    return checked

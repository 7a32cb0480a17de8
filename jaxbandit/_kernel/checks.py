"""From a user's arguments to kernels, or to an error that says what to change."""

import itertools
import warnings
from collections.abc import Mapping, Sequence
from typing import Any

import jax
import numpy as np

from jaxbandit._arrays import is_traced, namespace, real_array
from jaxbandit._kernel.kernel import Kernel
from jaxbandit._kernel.options import Options
from jaxbandit._kernel.seating import seatings
from jaxbandit._observations import OBSERVATIONS, check_observes, needs_moves
from jaxbandit._pytree import contents, replace, retraced
from jaxbandit._types import Profile
from jaxbandit._user_functions import tracing_once
from jaxbandit._xla.settings import lenient
from jaxbandit._xla.widening import is_beyond_int32
from jaxbandit.feedback._channel import Channel
from jaxbandit.games import Game
from jaxbandit.learners import Learner
from jaxbandit.metrics import Average, CoarseCorrelatedGap, Metric, NashGap, Regret
from jaxbandit.metrics._base import as_metric
from jaxbandit.sets._group import positions_by_label
from jaxbandit.sets._product import Product

GAPS = {"nash_gap": NashGap(), "average_gap": Average(NashGap())}
# Trying every move of every player costs about players² × moves a round. This is about 10 µs.
_MOST_TRIED = 20_000


def game_parts(games: Sequence[Game], starts: Sequence[Any], learner: Any) -> list[dict[str, Any]]:
    """A `Kernel.game_part` for each game or for each start, whichever there are more of."""
    with tracing_once():
        games = [retraced(game) for game in games]
    constants = [
        {"game": g, "beta": g.beta, "weights": g.weights, "reward_bound": g.reward_bound}
        for g in games
    ]
    pairs = zip(itertools.cycle(constants), itertools.cycle(starts))
    return [
        own | {"start": checked_start(own["game"].sets, start, learner)}
        for own, start in itertools.islice(pairs, max(len(games), len(starts)))
    ]


def kernels(parts: Sequence[Mapping[str, Any]], learner: Any, options: Options) -> list[Kernel]:
    """One for each of the `game_parts`."""
    game, rounds = parts[0]["game"], options.rounds
    learners, assignment = _distinct_learners(learner, game.shape[0])
    for each in filter(needs_moves, () if game.move_counts else learners):
        raise ValueError(
            f"{type(each).__name__} chooses among moves, and {type(game).__name__} is not a finite "
            "game. Use jaxbandit.games.Finite(payoffs), or Finite.on_grid(game, points)."
        )
    channel = Channel.checked(game, **{name: getattr(options, name) for name in Channel.names()})
    _warn_of_unused_noise(learners, channel)
    ceiling = None
    if parts[0]["reward_bound"] is not None:
        bounds = [part["reward_bound"] for part in parts]
        ceiling = namespace(bounds).stack(bounds).max()
        ceiling = ceiling + (channel.noise.ceiling if channel.noise else 0)
    metrics = options.metrics
    if metrics is None:
        metrics = _usual_metrics([part["game"] for part in parts])
    horizon = np.array(rounds, float) if game.online else None
    shared = learners, assignment, channel, checked_metrics(metrics, game, rounds), horizon, ceiling
    seated = [part.get("seating") for part in parts]
    if not any(each.shares_seats() for each in learners):
        seated = [None] * len(parts)
    elif not all(seated):
        seated = seatings([part["game"] for part in parts])
    made = [
        Kernel(*shared, **{**part, "seating": x}) for part, x in zip(parts, seated, strict=True)
    ]
    group = game.sets.groups[0]
    for kernel, each in itertools.product(made, learners):
        each.check_player(replace(kernel.player(group, each), rounds=rounds))
    return made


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


def _checked_learner(learner: Learner) -> Learner:
    check_observes(learner)
    return retraced(learner)


def _distinct_learners(
    given: Any, players: int
) -> tuple[tuple[Learner, ...], tuple[int, ...] | None]:
    if isinstance(given, Learner):
        return (_checked_learner(given),), None
    if not isinstance(given, Sequence) or not all(isinstance(each, Learner) for each in given):
        raise TypeError(
            "learner must be a learner such as jaxbandit.learners.Adaptive(), with its brackets, "
            f"or a list with one for each player, but is {given!r:.80}."
        )
    if len(given) != players:
        raise ValueError(f"There are {len(given)} learners for {players} players; give one each.")
    alike = positions_by_label(map(contents, given))
    learners = tuple(_checked_learner(given[members[0]]) for members in alike)
    index = {player: which for which, members in enumerate(alike) for player in members}
    return learners, tuple(index[player] for player in range(players))


def _warn_of_unused_noise(learners: Sequence[Learner], channel: Channel) -> None:
    given = [name for name in ("noise", "gradient_noise") if getattr(channel, name) is not None]
    for learner in learners:
        if given and (felt := OBSERVATIONS[learner.observes].noise) not in given:
            warnings.warn(
                f"{given[0]}= does nothing to {type(learner).__name__}, which observes "
                f"{learner.observes!r}. To make that noisy, pass {felt}=.",
                RuntimeWarning,
                stacklevel=6,
            )


def _usual_metrics(games: Sequence[Game]) -> dict[str, Any]:
    if counts := games[0].move_counts:
        affordable = len(counts) * sum(counts) <= _MOST_TRIED and not games[0].python_caller
        joint = {"coarse_correlated_gap": CoarseCorrelatedGap()} if affordable else {}
        return joint | ({} if games[0].rewards_missing else GAPS)
    if games[0].judged_by_regret:
        return {"regret": Regret()}
    return (GAPS if any(game.merely_monotone for game in games) else {}) | games[0].own_metrics()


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


def check_whole_numbers(game: Game) -> None:
    """For a run in 32 bits."""
    for path, values in jax.tree.leaves_with_path(game):
        if is_beyond_int32(values):
            raise ValueError(
                f"The game's {jax.tree_util.keystr(path).lstrip('.')} holds whole numbers beyond "
                "32 bits, which a float32 run cannot hold. Give them as floats, or use float64."
            )


def one_kernel(caller: str, game: Any, learner: Any, options: Options) -> Kernel:
    if not isinstance(game, Game):
        raise TypeError(f"{caller} takes one game from jaxbandit.games, but got {game!r:.60}.")
    if not jax.enable_x64.value:
        check_whole_numbers(game)
    return kernels(game_parts([game], [options.start], learner), learner, options)[0]

"""A JAX learner against its NumPy twin, round by round."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit import reference
from jaxbandit._arrays import checked_seed, positive_number, whole_number
from jaxbandit._pytree import replace
from jaxbandit._random import Stream, salts, trial_words
from jaxbandit._rollout.options import Options
from jaxbandit._rollout.rules import Instance, Rules
from jaxbandit._types import (
    Count,
    Integers,
    Reals,
    Words,
)
from jaxbandit.games import Game
from jaxbandit.learners import Learner, Player, Round
from jaxbandit.sets import ActionSet, Ball, Box, Budget, Polytope, Simplex


def assert_same_play(
    learner: Learner,
    twin: reference.Twin,
    game: Game,
    rounds: int = 200,
    seed: int = 0,
    *,
    draw: Callable[[Player, Round], Any] | None = None,
    start: Any = None,
    tolerance: float = 1e-8,
) -> None:
    """Raise AssertionError, naming the first round and player, unless the two play alike.

    The learner plays trial 0 of `simulate`, in float64, with prompt and exact rewards. The twin
    gets the same draws and the same rewards, so one player's slip does not spread to the others.

    Args:
        learner: the JAX learner of every player.
        twin: an object with `init`, `act` and `update` in NumPy; see `reference.Twin`.
        game, rounds, seed, start: as for `simulate`. Keep the game small.
        draw: for a learner that uses `now.key`, a JAX function of (player, now) that makes the
            same draws. The twin finds its value in `now.draw`.
        tolerance: the most by which a coordinate may differ, as a share of the set's width.

    >>> from jaxbandit import games, learners
    >>> twin = reference.ExtremumSeeking(step=lambda t: 0.01, radius=lambda t: 0.1)
    >>> assert_same_play(learners.ExtremumSeeking(0.01, 0.1), twin, games.Cournot.random(3))
    """
    __tracebackhide__ = True
    if not isinstance(learner, Learner) or not isinstance(game, Game):
        raise TypeError("Call assert_same_play(a JAX learner, its NumPy twin, one jaxbandit game).")
    if not all(hasattr(twin, name) for name in ("init", "act", "update")):
        raise TypeError(
            f"twin must have init, act and update, like reference.Twin, but is {twin!r:.60}. "
            "For a reference.Learner, use reference.replay."
        )
    rounds, limit = whole_number("rounds", rounds), positive_number("tolerance", tolerance)
    with jax.enable_x64(True):
        instance = Instance.of(game, start)
        players = _players(learner, instance, rounds)
        plain = [_plain(player) for player in players]
        starts = [np.asarray(instance.start)[i, : p.action_set.dim] for i, p in enumerate(players)]
        states = [learner.init(p, jnp.asarray(x)) for p, x in zip(players, starts, strict=True)]
        twins = [twin.init(p, np.array(x)) for p, x in zip(plain, starts, strict=True)]
        play = jax.jit(lambda *arguments: _play(learner, draw, instance.game, players, *arguments))
        words, world = trial_words(checked_seed(seed), 0), game.first_state()
        for t in range(1, rounds + 1):
            states, world, seen = play(states, world, words, np.int32(t))
            for i, (action, reward, draws) in enumerate(jax.tree.map(np.array, seen)):
                now = reference.Round(t, *draws)
                expected, memo = twin.act(plain[i], twins[i], now)
                width = np.max(players[i].action_set.width)
                if np.shape(expected) != action.shape or not np.all(
                    abs(action - expected) <= limit * width
                ):
                    cause = "init or act" if t == 1 else f"act, or update in round {t - 1}"
                    raise AssertionError(
                        f"Play first differs in round {t}, for player {i}: the learner played "
                        f"{action.tolist()} and the twin {np.asarray(expected).tolist()}. "
                        f"Compare their {cause}."
                    )
                twins[i] = twin.update(plain[i], twins[i], now, memo, reward[()])


def _players(learner: Learner, instance: Instance, rounds: int) -> list[Player]:
    sets = instance.game.sets
    first = Rules.of([instance], learner, Options.among({"rounds": rounds})).player(
        instance, sets, 0
    )
    weights, seats = np.broadcast_to(instance.weights, len(sets)), np.cumsum([0, *sets.freedoms])
    return [
        replace(first, action_set=sets[i], weight=weights[i], seat=int(seats[i]))
        for i in range(len(sets))
    ]


def _play(
    learner: Learner,
    draw: Callable[[Player, Round], Any] | None,
    game: Game,
    players: list[Player],
    states: list[Any],
    world: Any,
    words: Words,
    t: Count,
) -> tuple[list[Any], Any, list[Any]]:
    """One round: the new states, and each player's action, feedback and draws."""
    dim, stream, game = (
        game.shape[1],
        Stream(words, t.astype(jnp.uint32)),
        game.in_state(world).at(t),
    )
    places: Integers = jnp.arange(len(players) * dim, dtype=jnp.uint32).reshape(-1, dim)
    nows = [
        Round(t.astype(float), stream, salts(words, row[: player.action_set.freedom]))
        for row, player in zip(places, players, strict=True)
    ]
    moves = list(map(learner.act, players, states, nows))

    def query(which: int) -> Reals:
        rows = [jnp.atleast_2d(action)[which] for action, _ in moves]
        return jnp.stack([jnp.pad(row, (0, dim - len(row))) for row in rows])

    if learner.observes == "gradient":
        feedback = [
            g[: p.action_set.dim] for g, p in zip(game.gradients(query(0)), players, strict=True)
        ]
    elif learner.observes == "two_rewards":
        feedback = list(jnp.stack([game.rewards(query(0)), game.rewards(query(1))], axis=1))
    else:
        feedback = list(game.rewards(query(0)))
    actions, memos = zip(*moves, strict=True)
    draws = [
        (now.direction, p.action_set.tangent(now.direction), now.fixed_signs, draw and draw(p, now))
        for p, now in zip(players, nows, strict=True)
    ]
    states = list(map(learner.update, players, states, nows, memos, feedback))
    return (
        states,
        game.next_state(world, query(0), t),
        list(zip(actions, feedback, draws, strict=True)),
    )


def _plain(player: Player) -> reference.Player:
    constants: Any = player.beta, player.weight, player.reward_bound, player.horizon
    numbers = jax.tree.map(float, constants)
    return reference.Player(
        _region(player.action_set), player.total_dim, int(player.seat), *numbers
    )


def _region(given: ActionSet) -> reference.Region | None:
    area: Any = jax.tree.map(np.asarray, given)
    if isinstance(given, Box) and area.width.min() > 0:
        return reference.box(area.lower, area.upper)
    if isinstance(given, Budget):
        return reference.budget(float(area.budget), area.dim)
    if isinstance(given, Ball):
        return reference.ball(area.centre, float(area.radius))
    if isinstance(given, Simplex):
        return reference.simplex(area.dim)
    return reference.polytope(area.matrix, area.bounds) if isinstance(given, Polytope) else None

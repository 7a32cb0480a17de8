"""What one player does in a round, and the teams that do it under one `vmap`."""

import functools
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._kernel.state import PlayerState
from jaxbandit._kernel.status import Verdict, failure_code, no_failure
from jaxbandit._observations import OBSERVATIONS
from jaxbandit._pytree import replace, strongly_typed
from jaxbandit._random import Draws, Purpose, Stream
from jaxbandit._types import Count, Flag, Integers, JaxVector, Matrix, Play, Profile, Vector, Words
from jaxbandit._xla.arithmetic import computed_once, running_sum
from jaxbandit.feedback._channel import Channel, Message, Signal
from jaxbandit.learners import Learner, Player, Round
from jaxbandit.sets import ActionSet
from jaxbandit.sets._group import Group
from jaxbandit.sets._product import Product


class Choice(NamedTuple):
    actions: Matrix  # (queries, dim); the first is the one played
    moves: Integers | None  # (queries,), in a finite game
    memo: Any
    named: Count | None = None  # The move, if the learner named it.

    def is_in(self, action_set: ActionSet) -> Flag:
        if self.named is None:
            return action_set.contains(self.actions).all()
        return (self.named >= 0) & (self.named < action_set.dim)

    def message(self, signal: Any, revealed: Any) -> Message:
        return Message(self.memo, signal, None if self.moves is None else self.moves[0], revealed)


def drawn_move(mix: Vector, stream: Stream, salt: Words) -> Count:
    """A move with probability 0 is never drawn."""
    below = running_sum(mix)
    threshold = stream.unit(Purpose.MOVE, salt, mix.dtype) * below[-1]
    return jnp.sum(below[:-1] <= threshold, dtype=jnp.int32)


def act(learner: Learner, player: Player, now: Round, state: Any) -> Choice:
    action, memo = learner.act(player, state, now)
    dim, action = player.action_set.dim, jnp.asarray(action)
    if player.finite and not action.ndim and action.dtype.kind in "iu":  # It named its move.
        move = computed_once(action.astype(jnp.int32))
        return Choice(jax.nn.one_hot(move[None], dim), move[None], memo, move)
    if action.shape != (expected := learner.action_shape(dim)):
        raise ValueError(
            f"{type(learner).__name__}.act must return an action of shape {expected}"
            f"{' or a whole number that names its move' * player.finite}, "
            f"but returned shape {action.shape}."
        )
    actions = action.astype(float).reshape(-1, dim)
    if not player.finite:
        return Choice(actions, None, memo)
    moves = jax.vmap(drawn_move, (0, None, None))(actions, now._stream, now._salt[0])
    return Choice(actions, moves, memo)


def update(
    learner: Learner,
    player: Player,
    now: Round,
    state: Any,
    message: Message,
    due: Flag | None = None,
) -> Any:
    now = replace(now, move=message.move, revealed=message.revealed)
    apply: Any = learner.update if due is None else functools.partial(learner._update_if, due)
    return apply(player, state, now, message.memo, message.value)


class Team(NamedTuple):
    """Players with like sets and one learner. Each method is for one member; `map` is for all."""

    learner: Learner
    player: Player
    group: Group
    channel: Channel

    def init(self, player: Player, now: Round, start: JaxVector) -> PlayerState:
        state, inbox = strongly_typed(self.learner.init(player, start)), None
        if self.channel.delay:
            signal = jnp.zeros(self.learner.feedback_shape(len(start)))
            message = act(self.learner, player, now, state).message(signal, now.revealed)
            inbox = self.channel.delay.empty_inbox(message)
        return PlayerState(state, inbox, no_failure())

    def act(self, player: Player, now: Round, own: PlayerState) -> Choice:
        return act(self.learner, player, now, own.state)

    def learn(
        self, player: Player, now: Round, own: PlayerState, choice: Choice, signal: Signal
    ) -> PlayerState:
        apply = functools.partial(update, self.learner, player, now)
        # Profiles are padded to the longest action.
        shape = self.learner.feedback_shape(player.action_set.dim)
        value = signal.value[tuple(map(slice, shape))]
        message = choice.message(value, now.revealed)
        state, inbox = self.channel.deliver(message, signal, now.count, own.state, own.inbox, apply)
        decrement = self.learner.prox_decrement(state)
        feasible = choice.is_in(player.action_set)
        failure = failure_code(own.failure, now.count, feasible, value, decrement)
        return PlayerState(state, inbox, failure)

    def iterate(self, player: Player, now: Round, own: PlayerState) -> Vector:
        return self.learner.iterate_of(player, own.state)

    def map(self, method: Callable[..., Any], draws: Draws, revealed: Any, *by_member: Any) -> Any:
        """Apply `method(player, now, *one member's values)` to every member."""
        player, rows = self.player, self.group.rows
        player_axes = replace(
            jax.tree.map(lambda _: None, player),
            action_set=player.action_set.player_axes(),
            weight=0 if np.ndim(player.weight) else None,
            update_probability=0 if getattr(player.update_probability, "ndim", 0) else None,
            weight_in_total=0 if getattr(player.weight_in_total, "ndim", 0) else None,
            seat=0,
            index=0,
        )
        private = self.channel.reveal is not None and self.channel.reveal.by_player
        now = Round(
            draws.t.astype(float),
            draws.stream,
            draws.salts[rows, : player.action_set.direction_size],
            revealed[rows] if private else revealed,
        )
        now_axes = replace(now, t=None, _stream=None, _salt=0, revealed=0 if private else None)
        mapped = jax.vmap(method, (player_axes, now_axes, *[0] * len(by_member)))
        return mapped(player, now, *by_member)


class Teams(NamedTuple):
    """All players. States and choices are by team, and profiles in the players' order."""

    members: Sequence[Team]
    sets: Product  # With a group for each team.

    @property
    def observations(self) -> set[str]:
        return {team.learner.observes for team in self.members}

    def init(self, start: Profile, draws: Draws, revealed: Any) -> tuple[PlayerState, ...]:
        return tuple(
            team.map(team.init, draws.at(1), revealed, team.group.take(start))
            for team in self.members
        )

    def act(self, states: Sequence[PlayerState], draws: Draws, revealed: Any) -> list[Choice]:
        pairs = zip(self.members, states, strict=True)
        return [team.map(team.act, draws, revealed, own) for team, own in pairs]

    def queries(self, choices: Sequence[Choice]) -> list[Play]:
        """What was played, and then any further query. A player with none repeats its first."""

        def query(which: int) -> Play:
            actions = self.sets.join([choice.actions[:, which] for choice in choices])
            moves = [choice.moves[:, which] for choice in choices if choice.moves is not None]
            return Play(actions, self.sets.join(moves) if moves else None)

        count = max(OBSERVATIONS[kind].queries for kind in self.observations)
        return [query(which) for which in (0, -1)[:count]]

    def learn(
        self,
        states: Sequence[PlayerState],
        choices: Sequence[Choice],
        signals: Mapping[str, Signal],
        draws: Draws,
        revealed: Any,
    ) -> tuple[PlayerState, ...]:
        def learn(team: Team, own: PlayerState, choice: Choice) -> PlayerState:
            signal = jax.tree.map(lambda x: x[team.group.rows], signals[team.learner.observes])
            return team.map(team.learn, draws, revealed, own, choice, signal)

        return tuple(map(learn, self.members, states, choices))

    def iterates(self, states: Sequence[PlayerState], draws: Draws, revealed: Any) -> Profile:
        pairs = zip(self.members, states, strict=True)
        return self.sets.join([team.map(team.iterate, draws, revealed, own) for team, own in pairs])

    def verdict(self, states: Sequence[PlayerState]) -> Verdict:
        decrements = [
            decrement.max()
            for team, own in zip(self.members, states, strict=True)
            if (decrement := team.learner.prox_decrement(own.state)) is not None
        ]
        return Verdict.of(self.sets.join([own.failure for own in states]), decrements)

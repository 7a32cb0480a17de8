"""One trial: its state, its round and its records."""

from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._pytree import replace, select
from jaxbandit._random import Purpose, Stream, salts
from jaxbandit._rollout.inbox import Inbox, deliver, empty_inbox, post
from jaxbandit._rollout.rules import Instance, Rules
from jaxbandit._rollout.status import Verdict, failure_code, no_failure
from jaxbandit._solve.track import Track
from jaxbandit._types import (
    AnyShape,
    Count,
    JaxVector,
    PerPlayer,
    Profile,
    Reals,
    Vector,
    Words,
)
from jaxbandit._xla.layout import stored
from jaxbandit.learners import Learner, Player, Round


class Seat(NamedTuple):
    """One player's part of the state. Stored checkpoints depend on these names."""

    state: Any  # The learner's.
    inbox: Inbox | None
    failure: Count  # () unsigned, 4 × round + cause of the first one; 0 if none


class Carry(NamedTuple):
    teams: tuple[Seat, ...]  # Every leaf has a leading axis over the team's members.
    played: Profile  # (players, dim), in the last round
    tallies: dict[str, Any]  # The metrics' own.
    world: Any = None  # What the game remembers, such as prices.

    @property
    def view(self) -> "Carry":
        """All that a record needs."""
        return self._replace(teams=())


class Team(NamedTuple):
    """Players with like sets and one learner."""

    learner: Learner
    player: Player
    rows: slice | np.ndarray
    salts: Words  # (members, freedom) uint32

    def map(self, function: Callable[..., Any], *by_member: Any) -> Any:
        """Apply `function(player, salt, *one member's values)` to every member."""
        axes = replace(
            jax.tree.map(lambda _: None, self.player),
            action_set=self.player.action_set.player_axes(),
            weight=0 if np.ndim(self.player.weight) else None,
            update_probability=0 if getattr(self.player.update_probability, "ndim", 0) else None,
            seat=0,
        )
        mapped = jax.vmap(function, (axes, 0, *[0] * len(by_member)))
        return mapped(self.player, self.salts, *by_member)


class Trial:
    """The pure functions of one trial. Build it under a JAX transformation."""

    def __init__(
        self,
        rules: Rules,
        instance: Instance,
        words: Words,
        equilibrium: Track | Profile | None = None,
    ) -> None:
        chex.assert_shape(words, (4,))
        self.metrics = {name: metric.against(equilibrium) for name, metric in rules.metrics.items()}
        self.rules, self.instance, self.words = rules, instance, words
        self.sets, learners = rules.merged_teams(instance.game.sets)
        unpadded = rules.teams(instance.game.sets)[0]
        positions = jnp.arange(self.sets.players * self.sets.dim, dtype=jnp.uint32)
        self.salts = salts(words, positions.reshape(self.sets.shape))
        self.teams = [
            Team(
                learner,
                replace(rules.player(instance, self.sets, index), seat=unpadded.seats(group)),
                group.rows,
                jax.vmap(stored)(self.salts[group.rows, : group.draws]),
            )
            for index, (group, learner) in enumerate(zip(self.sets.groups, learners, strict=True))
        ]

    def start(self) -> Carry:
        start = jnp.asarray(self.instance.start, float)
        chex.assert_shape(start, self.sets.shape)
        seats = tuple(
            team.map(lambda *args, team=team: self._seat(team.learner, *args), group.take(start))
            for team, group in zip(self.teams, self.sets.groups, strict=True)
        )
        game = self.instance.game
        tallies = {name: metric.init(game) for name, metric in self.metrics.items()}
        return Carry(seats, start, *jax.tree.map(_strongly_typed, (tallies, game.first_state())))

    def _seat(self, learner: Learner, player: Player, salt: Words, start: JaxVector) -> Seat:
        # Python numbers in a state are weakly typed, which would compile the run a second time.
        state = jax.tree.map(_strongly_typed, learner.init(player, start))
        inbox = None
        if self.rules.delay:
            _, memo = learner.act(player, state, self._now(jnp.int32(1), salt))
            reward = jnp.zeros(learner.feedback_shape(len(start)))
            inbox = empty_inbox(self.rules.delay, (memo, reward))
        return Seat(state, inbox, no_failure())

    def _stream(self, t: Count) -> Stream:
        return Stream(self.words, t.astype(jnp.uint32))

    def _now(self, t: Count, salt: Words) -> Round:
        return Round(t.astype(float), self._stream(t), salt)

    def play(self, t: Count, carry: Carry) -> Carry:
        """Round t: everyone acts, the game pays, everyone learns."""
        t = jnp.asarray(t, jnp.int32)  # Without jit, a loop counts in Python.
        whole = self.instance.game.in_state(carry.world)
        rules, game, stream = self.rules, whole.at(t), self._stream(t)
        carry = carry._replace(teams=_arranged(carry.teams))
        moves = [
            self._act(team, seat, t) for team, seat in zip(self.teams, carry.teams, strict=True)
        ]
        wanted = {team.learner.observes for team in self.teams}

        def query(which: int, purpose: Purpose) -> tuple[Profile, PerPlayer, PerPlayer]:
            actions = self.sets.join([queries[:, which] for queries, _ in moves])
            rewards = seen = game.rewards(actions)
            chex.assert_shape(rewards, (self.sets.players,))
            if rules.noise:
                seen = rewards + rules.noise.draw(stream, purpose, self.salts[:, 0], actions)
            return actions, rewards, seen

        played, rewards, seen = query(0, Purpose.NOISE)
        feedback = {"reward": seen}
        if "two_rewards" in wanted:
            feedback["two_rewards"] = jnp.stack([seen, query(-1, Purpose.SECOND_NOISE)[2]], axis=1)
        if "gradient" in wanted:
            feedback["gradient"] = game.gradients(played)
        listening = wait = None
        if rules.update_probability is not None:
            draw = stream.uniform(Purpose.UPDATE, self.salts[:, 0]).astype(float)
            listening = draw < 2 * rules.update_probability - 1
        if rules.delay:
            wait = jnp.broadcast_to(rules.delay.draw(stream, self.salts[:, 0]), self.sets.players)

        seats = []
        for team, seat, move in zip(self.teams, carry.teams, moves, strict=True):
            received = feedback[team.learner.observes], listening, wait
            seats.append(
                self._learn(
                    team, seat, t, move, jax.tree.map(lambda x, team=team: x[team.rows], received)
                )
            )
        tallies = {
            name: metric.update(
                carry.tallies[name],
                whole,
                self._iterates(seats) if metric.follows_iterates else played,
                rewards,
                t.astype(int),
            )
            for name, metric in self.metrics.items()
        }
        world = whole.next_state(carry.world, played, t)
        return Carry(_arranged(seats), jax.vmap(stored)(played), tallies, world)

    def _iterates(self, seats: list[Seat]) -> Profile:
        return self.sets.join(
            [
                team.map(
                    lambda player, _, x, team=team: team.learner.iterate_of(player, x), seat.state
                )
                for team, seat in zip(self.teams, seats, strict=True)
            ]
        )

    def _act(self, team: Team, seats: Seat, t: Count) -> tuple[Reals, Any]:
        """The members' queries, (members, 1 or 2, dim), and their memos."""

        def act(player: Player, salt: Words, state: Any) -> tuple[Vector, Any]:
            action, memo = team.learner.act(player, state, self._now(t, salt))
            dim = player.action_set.dim
            expected = team.learner.action_shape(dim)
            if jnp.shape(action) != expected:
                raise ValueError(
                    f"{type(team.learner).__name__}.act must return an action of shape {expected}, "
                    f"but returned shape {jnp.shape(action)}."
                )
            return stored(action.astype(float)).reshape(-1, dim), memo

        return team.map(act, seats.state)

    def _learn(self, team: Team, seats: Seat, t: Count, moves: Any, received: Any) -> Seat:
        learner, delay = team.learner, self.rules.delay

        def learn(player: Player, salt: Words, seat: Seat, move: Any, received: Any) -> Seat:
            (queries, memo), (reward, listening, wait) = move, received
            if learner.observes == "gradient":
                reward = reward[: player.action_set.dim]

            def update(state: Any, message: Any) -> Any:
                return learner.update(player, state, self._now(t, salt), *message)

            if delay and seat.inbox:
                inbox = post(seat.inbox, (memo, reward), t, wait)
                state = deliver(inbox, delay, t, seat.state, update)
            else:
                inbox, state = None, update(seat.state, (memo, reward))
            if listening is not None:
                state = select(listening, state, seat.state)
            failure = failure_code(t, player, queries, reward, learner.prox_decrement(state))
            # Added, since choosing the old value compiles to a masked store, which is slow.
            return Seat(state, inbox, seat.failure + jnp.where(seat.failure == 0, failure, 0))

        return team.map(learn, seats, moves, received)

    def measure(self, view: Carry, t: Count) -> dict[str, Reals]:
        """The metrics after round t."""
        game = self.instance.game.in_state(view.world)
        return {
            name: metric.value(view.tallies[name], game, view.played, t.astype(int))
            for name, metric in self.metrics.items()
        }

    def verdict(self, carry: Carry) -> Verdict:
        failures = self.sets.join([seat.failure for seat in carry.teams])
        decrements = [
            decrement.max()
            for team, seat in zip(self.teams, carry.teams, strict=True)
            if (decrement := team.learner.prox_decrement(seat.state)) is not None
        ]
        return Verdict.of(failures, decrements)


def _arranged(teams: Iterable[Seat]) -> tuple[Seat, ...]:
    """Lay out the vectors in the players' states for fast loops."""
    return tuple(seat._replace(state=jax.tree.map(jax.vmap(stored), seat.state)) for seat in teams)


def _strongly_typed(leaf: Any) -> AnyShape:
    leaf = jnp.asarray(leaf)
    return leaf.astype(leaf.dtype) if leaf.weak_type else leaf

"""Two ways to loop over a trial's rounds. They play and record the same.

Both play from round `done` + 1 through each of `stops`, and record where `measured` is set.
A record is the metrics and `extra(played, t)`. Memory follows the records, not the rounds.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import chex
import jax
import jax.numpy as jnp
from jax import lax

from jaxbandit._rollout.trial import Carry, Trial
from jaxbandit._types import Count, Flag, Flags, Integers, Profile, Reals
from jaxbandit._xla.hoisting import Split, split

Extra = Callable[[Profile, Count], dict[str, Reals]]


class Segment(NamedTuple):
    done: Count  # The rounds played so far.
    stops: Integers  # (stops,), non-decreasing
    measured: Flags  # (stops,)


class Rhythm(NamedTuple):
    """Only rounds `first`, `first` + `period`, … need all of a round's work."""

    period: int  # It divides the block.
    first: int
    play_at_ease: Callable[[Count, Carry], Carry]


def _if_wanted(wanted: Flag, record: Callable[[], Any]) -> Any:
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(record))
    return lax.cond(wanted, record, lambda: blank)


def scan_to_stops(trial: Trial, carry: Carry, segment: Segment, extra: Extra) -> tuple[Carry, Any]:
    """One scan step covers the rounds up to the next stop. This does the least work."""
    chex.assert_equal_shape([segment.stops, segment.measured])

    def reach(position: tuple[Carry, Count], stop: tuple[Count, Flag]) -> tuple[Any, Any]:
        (before, done), (t, wanted) = position, stop
        carry = lax.fori_loop(done + 1, t + 1, trial.play, before)
        return (carry, t), _if_wanted(
            wanted, lambda: (trial.measure(carry, t), extra(carry.played, t))
        )

    (carry, _), records = lax.scan(reach, (carry, segment.done), (segment.stops, segment.measured))
    return carry, records


def scan_in_blocks(
    play_round: Callable[[Count, Carry], Carry],
    carry: Carry,
    segment: Segment,
    block: int,
    rounds: int | None = None,
    unroll: int = 1,
    rhythm: Rhythm | None = None,
) -> tuple[Carry, Carry]:
    """Scan blocks of a fixed length. Also returns the view at each stop, for `record_views`.

    A GPU asks the host before each pass of a loop of unknown length, so here once a block. If the
    number of `rounds` to play is known too, reverse-mode derivatives work and keep a state a block.
    """
    done, stops, _ = segment
    several, usual = len(stops) > 1, split(play_round, carry)
    at_ease = rhythm and split(rhythm.play_at_ease, carry)

    def play(kind: Split, moment: Any, position: tuple[Carry, Any]) -> Any:
        carry = kind.finish(moment[2], moment[0], position[0])

        # Each round overwrites the place of the next stop, whose own round comes last.
        def keep(places: Reals, value: Reals) -> Reals:
            return lax.dynamic_update_index_in_dim(
                places, value, moment[1], 0, allow_negative_indices=False
            )

        return carry, jax.tree.map(keep, position[1], carry.view) if several else None

    def moment(kind: Split, t: Count) -> tuple[Count, Count, Any]:
        return t, jnp.sum(stops < t), kind.prepare(t)

    def player(kind: Split, rounds: Integers) -> Callable[[Count, Any], Any]:
        """Plays one of these rounds, by its position."""
        moments = jax.vmap(functools.partial(moment, kind))(rounds)

        def one(index: Count, position: Any) -> Any:
            pick = functools.partial(lax.dynamic_index_in_dim, allow_negative_indices=False)
            return play(kind, jax.tree.map(lambda x: pick(x, index, 0, False), moments), position)

        return one

    @jax.checkpoint
    def play_block(index: Count, position: Any) -> Any:
        t = done + block * jnp.int32(index) + jnp.arange(1, block + 1, dtype=jnp.int32)
        if rhythm is None or at_ease is None:
            return lax.fori_loop(0, block, player(usual, t), position, unroll=unroll)
        period = rhythm.period
        easy, busy = player(at_ease, t), player(usual, t[period - 1 :: period])

        def play_period(count: Count, position: Any) -> Any:
            def one(k: Count, position: Any) -> Any:
                return easy(count * period + k, position)

            return busy(count, lax.fori_loop(0, period - 1, one, position, unroll=unroll))

        return lax.fori_loop(0, block // period, play_period, position)

    def play_one(count: Count, position: Any) -> Any:
        return play(usual, moment(usual, done + jnp.int32(count) + 1), position)

    def by_stop(value: Reals) -> Reals:
        return jnp.broadcast_to(value, (len(stops), *value.shape))

    rounds_to_play = stops[-1] - done if rounds is None else rounds
    blocks = rounds_to_play // block
    if rhythm is not None:
        blocks *= done % rhythm.period == rhythm.first
    position = carry, jax.tree.map(by_stop, carry.view) if several else None
    position = lax.fori_loop(0, blocks, play_block, position)
    carry, kept = lax.fori_loop(blocks * block, rounds_to_play, play_one, position)
    return carry, kept or jax.tree.map(by_stop, carry.view)


def record_views(trial: Trial, views: Carry, segment: Segment, extra: Extra) -> Any:
    def measure(stop: tuple[Carry, Count, Flag]) -> Any:
        return _if_wanted(stop[2], lambda: trial.measure(stop[0], stop[1]))

    metrics = lax.map(measure, (views, segment.stops, segment.measured)) if trial.metrics else {}
    return metrics, jax.vmap(extra)(views.played, segment.stops)

"""The public pure rollout."""

import functools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._rollout.loops import Segment, record_views, scan_in_blocks, scan_to_stops
from jaxbandit._rollout.options import Options
from jaxbandit._rollout.rules import Instance, Rules
from jaxbandit._rollout.trial import Trial
from jaxbandit._types import (
    Count,
    Integers,
    Profile,
    RandomKey,
    Reals,
    Words,
)
from jaxbandit._xla.compilation import Program
from jaxbandit.games import Game
from jaxbandit.learners import Learner


class Trajectory(NamedTuple):
    """One trial. A pure function cannot raise, so check `status` before trusting the rest."""

    actions: Profile  # (players, dim), the last played
    rounds: Integers  # (records,)
    played: Profile  # (records, players, dim)
    metrics: dict[str, Reals]  # each (records, ...)
    status: Count  # 0 sound, 1 infeasible action, 2 reward not finite, 3 prox unconverged
    failed_round: Count  # The first bad round; 0 if there is none.


def rollout(
    game: Game,
    learner: Learner | Sequence[Learner],
    key: RandomKey,
    rounds: int,
    *,
    start: Any = None,
    noise: Any = None,
    delay: Any = None,
    update_probability: Any = None,
    record: Any = None,
    metrics: Mapping[str, Any] | None = None,
) -> Trajectory:
    """One trial as one `lax.scan`, for your own `jit` and `vmap` over games, learners and keys.

    `key` is a JAX key, and the other arguments are those of `simulate`. `rounds` and `record` must
    be concrete. The precision is JAX's own, so call this inside `jax.enable_x64(True)` for float64.
    `jax.grad` works through it, with memory that grows as √rounds.

    >>> from jaxbandit import games, learners
    >>> game, keys = games.Cournot.random(3), jax.random.split(jax.random.key(0), 4)
    >>> jax.vmap(lambda key: rollout(game, learners.FKM(), key, 50))(keys).actions.shape
    (4, 3, 1)
    """
    if not isinstance(game, Game):
        raise TypeError(f"rollout takes one game from jaxbandit.games, but got {game!r:.60}.")
    options = Options.among(locals())
    if not _is_one_key(key):
        raise TypeError(
            f"key must be one JAX key, such as jax.random.key(0), but is {key!r:.60}. "
            "For several keys, use jax.vmap."
        )
    stops = np.append(options.recorded_rounds(), options.rounds).astype(np.int32)
    instance = Instance.of(game, start, learner)
    rules = Rules.of([instance], learner, options)
    words = jax.random.bits(key, (4,), jnp.uint32)
    return Trajectory(*_run(options.rounds, rules, instance, words, stops))


def _is_one_key(key: Any) -> bool:
    if not hasattr(key, "dtype"):
        return False
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key.ndim == 0
    return key.dtype == np.uint32 and key.ndim == 1  # From jax.random.PRNGKey.


@functools.partial(jax.custom_jvp, nondiff_argnums=[0])
def _run(rounds: int, rules: Rules, instance: Instance, words: Words, stops: Integers) -> Any:
    play: Any = Program(_play, (None,), debuggable=True)
    return play(rules, instance, words, stops)


@_run.defjvp
def _run_in_blocks(rounds: int, inputs: Any, tangents: Any) -> Any:
    """Derivatives need loops of known length, which compile again for other rounds."""
    return jax.jvp(Program(_play, (rounds,), debuggable=True), inputs, tangents)


def _play(
    rounds: int | None, rules: Rules, instance: Instance, words: Words, stops: Integers
) -> tuple[Any, ...]:
    trial = Trial(rules, instance, words)
    segment = Segment(jnp.int32(0), stops, jnp.arange(len(stops)) < len(stops) - 1)

    def kept(played: Profile, t: Count) -> dict[str, Profile]:
        return {"played": played}

    if rounds is None:
        carry, records = scan_to_stops(trial, trial.start(), segment, kept)
    else:
        block = math.isqrt(rounds)
        carry, views = scan_in_blocks(trial.play, trial.start(), segment, block, rounds)
        records = record_views(trial, views, segment, kept)
    metrics, extra = jax.tree.map(lambda values: values[:-1], records)
    verdict = trial.verdict(carry)
    return carry.played, stops[:-1], extra["played"], metrics, verdict.cause, verdict.round

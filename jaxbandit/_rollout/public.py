"""The public pure rollout."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._rollout.options import Options
from jaxbandit._rollout.rules import Instance, Rules
from jaxbandit._rollout.trial import Trial
from jaxbandit._types import (
    Count,
    Integers,
    Profile,
    RandomKey,
    Reals,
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
    recorded = options.recorded_rounds()
    instance = Instance.of(game, start)
    rules = Rules.of([instance], learner, options)
    return _run(rules, instance, key, recorded.astype(np.int32), np.array(options.rounds, np.int32))


def _is_one_key(key: Any) -> bool:
    if not hasattr(key, "dtype"):
        return False
    if jnp.issubdtype(key.dtype, jax.dtypes.prng_key):
        return key.ndim == 0
    return key.dtype == np.uint32 and key.ndim == 1  # From jax.random.PRNGKey.


@Program
def _run(
    rules: Rules, instance: Instance, key: RandomKey, recorded: Integers, rounds: Integers
) -> Trajectory:
    trial = Trial(rules, instance, jax.random.bits(key, (4,), jnp.uint32))
    stops = jnp.append(recorded, rounds)
    measured = jnp.arange(len(stops)) < len(recorded)
    carry, records = trial.scan(
        trial.start(), jnp.int32(0), stops, measured, lambda x: {"played": x}
    )
    metrics, extra = jax.tree.map(lambda values: values[:-1], records)
    verdict = trial.verdict(carry)
    return Trajectory(
        carry.played, recorded, extra["played"], metrics, verdict.cause, verdict.round
    )

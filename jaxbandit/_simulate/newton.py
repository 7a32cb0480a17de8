"""Newton counts that are fixed when a program compiles, so that a GPU need not ask the host."""

from collections.abc import Sequence

import jax.numpy as jnp
import numpy as np

from jaxbandit._rollout.rules import Instance, Rules
from jaxbandit._simulate.job import Job
from jaxbandit._types import Integers, Reals
from jaxbandit._xla.compilation import Program

_LATE = 16  # The last phase begins after about 1 / _LATE of the rounds.


def newton_phases(jobs: Sequence[Job], block: int) -> dict[int, int | None]:
    """At most three counts, each by the rounds played before it applies. None: it is not known."""
    rounds = jobs[0].options.rounds
    firsts = [first for first in (0, block, rounds // _LATE // block * block) if first < rounds]
    firsts = sorted(set(firsts))
    each = [
        _counts(job.rules, job.instances[0]._replace(start=None), np.add(firsts, 1.0))
        for job in jobs
    ]
    if each[0] is None:
        return {0: None}
    counts = np.max(np.array(each), axis=0).tolist()
    return {first: counts[k] for k, first in enumerate(firsts) if counts[k] not in counts[:k]}


@Program
def _counts(rules: Rules, instance: Instance, rounds: Reals) -> Integers | None:
    sets, learners = rules.teams(instance.game.sets)
    players = [rules.player(instance, sets, index) for index in range(len(learners))]
    counts = [
        count
        for learner, player in zip(learners, players, strict=True)
        if (count := learner.newton_steps_from(player, rounds)) is not None
    ]
    return jnp.stack(counts).max(axis=0) if counts else None

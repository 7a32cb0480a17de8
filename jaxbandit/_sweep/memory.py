"""How much memory a job's arrays take, and how many trials fit a budget at once."""

import inspect
import math
import numbers
import re
from collections.abc import Callable, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit import games
from jaxbandit._machine import cores, installed_memory, readable
from jaxbandit._rollout.rules import Instance, Rules
from jaxbandit._rollout.trial import Trial
from jaxbandit._simulate.job import Job
from jaxbandit._xla.compilation import Program

# The old and new state, and a checkpoint's two copies of it.
_STATE_COPIES = 4
# Profiles that the equilibrium solver, or one trial's round, holds at once.
_WORKING_PROFILES = 12
# The generators' arguments whose product is the count of numbers in an instance.
_DRAWN = {
    games.Cournot: ("players",),
    games.Kelly: ("players", "resources"),
    games.Pricing: ("players", "players"),
    games.ZeroSum: ("dim", "dim"),
    games.OnlinePricing: ("seasons", "products", "products"),
}


class TooLarge(ValueError):
    def __init__(self, needed: float, budget: float) -> None:
        super().__init__(
            f"It needs about {readable(needed)} of memory, and the budget is {readable(budget)}. "
            "Use a smaller game or fewer trials, or give it more memory."
        )


def budget(memory: Any) -> float:
    """Bytes, from a number of them or text such as "4GB". None is half of what there is."""
    if memory is None:
        on_device = (jax.local_devices()[0].memory_stats() or {}).get("bytes_limit", math.inf)
        return min(installed_memory() / 2, on_device)
    if isinstance(memory, str) and (
        match := re.fullmatch(r"\s*(\d+\.?\d*)\s*(?:([kmgt])(i?)b?|b)\s*", memory.lower())
    ):
        memory = float(match[1]) * (1024 if match[3] else 1000) ** " kmgt".index(match[2] or " ")
    if isinstance(memory, bool) or not isinstance(memory, numbers.Real) or not float(memory) > 0:
        raise ValueError(f"memory must be a size such as '4GB' or '500MB', but is {memory!r}.")
    return float(memory)


def check_draw(
    make: Callable[..., Any], parameters: Mapping[str, Any], trials: int, limit: float
) -> None:
    """Refuse random instances that are too large even to be drawn."""
    names = _DRAWN.get(getattr(getattr(make, "func", make), "__self__", None))  # pyright: ignore[reportArgumentType]
    if names is None:
        return
    defaults = inspect.signature(make).parameters
    sizes: list[Any] = [parameters.get(name, defaults[name].default) for name in names]
    if all(isinstance(size, int | float) for size in sizes):
        needed = 8 * math.prod(sizes) * (3 * trials + _WORKING_PROFILES)
        if needed > limit:
            raise TooLarge(needed, limit)


def estimate(job: Job, trials: int) -> tuple[int, int]:
    """For `trials` trials like this job's: the bytes held throughout, and for each in play."""
    instance, profile = job.instances[0], 8 * math.prod(job.game.shape)
    with jax.enable_x64(True):
        state, metrics = map(_bytes, _one_trial.eval_shape(job.rules, instance))
    records = len(job.recorded) * (8 + metrics + profile * job.options.keep_actions)
    own = _bytes(instance) + profile if isinstance(job.game, games.Batch) else 0
    working = _WORKING_PROFILES * profile + _bytes(instance)
    # A result is held twice while its parts are joined.
    held = trials * (own + 2 * (profile + records)) + working
    each = _STATE_COPIES * state + own + records
    if jax.default_backend() == "cpu":
        return held + (min(trials, cores()) - 1) * working, each
    return held, each + working


def trials_at_once(job: Job, trials: int, limit: float) -> int:
    """The size of the most even batches that fit."""
    held, each = estimate(job, trials)
    if held + each > limit:
        raise TooLarge(held + each, limit)
    most = int(min((limit - held) / each, trials))
    return math.ceil(trials / math.ceil(trials / most))


@Program
def _one_trial(rules: Rules, instance: Instance) -> tuple[Any, Any]:
    carry = Trial(rules, instance, jnp.zeros(4, jnp.uint32)).start()
    return carry, [
        metric.measure(carry.tallies[name], instance.game, carry.played, jnp.int32(1))
        for name, metric in rules.metrics.items()
    ]


def _bytes(tree: Any) -> int:
    sizes = (math.prod(np.shape(x)) * np.result_type(x).itemsize for x in jax.tree.leaves(tree))
    return sum(sizes)

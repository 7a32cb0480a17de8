"""The compiled programs: start a batch of trials, and advance it by one segment."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
import jax.numpy as jnp
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbandit._rollout.rules import Instance, Rules
from jaxbandit._rollout.status import Verdict
from jaxbandit._rollout.trial import Carry, Trial
from jaxbandit._types import (
    Count,
    Flags,
    Integers,
    Profile,
    Reals,
    Words,
)
from jaxbandit._xla.compilation import Program
from jaxbandit._xla.cpu_tuning import Tuning

AXIS = "devices"


class Layout(NamedTuple):
    """The choices that shape a program, beyond its arguments' shapes."""

    instance_per_trial: bool
    keep_actions: bool
    tuning: Tuning = Tuning()
    mesh: Mesh | None = None
    shard: Literal["trials", "players"] = "trials"


class Inputs(NamedTuple):
    """One batch of trials. The first two have a trial axis only with `instance_per_trial`."""

    instance: Instance
    equilibrium: Profile | None  # (players, dim)
    words: Words  # (trials, 4) uint32


class Segment(NamedTuple):
    done: Count  # () int32, the rounds played so far
    stops: Integers  # (stops,) int32, non-decreasing
    measured: Flags  # (stops,) bool


class Report(NamedTuple):
    """Every leaf has a leading trial axis."""

    metrics: dict[str, Reals]  # each (trials, stops, ...)
    extra: dict[str, Reals]  # "error" and "played", likewise
    verdict: Verdict


def _over_trials(function: Callable[..., Any], layout: Layout, carried: bool) -> Callable[..., Any]:
    """Batch `function(shared, inputs, [carry])` over trials, and over devices if there are any."""
    own = 0 if layout.instance_per_trial else None
    mapped = jax.vmap(function, (None, Inputs(own, own, 0), *[0] * carried))  # pyright: ignore[reportArgumentType]
    if layout.mesh is None or layout.shard == "players":
        return mapped
    whole, split = PartitionSpec(), PartitionSpec(AXIS)
    own = split if layout.instance_per_trial else whole
    specs = (whole, Inputs(own, own, split), *[split] * carried)  # pyright: ignore[reportArgumentType]
    return jax.shard_map(mapped, mesh=layout.mesh, in_specs=specs, out_specs=split, check_vma=False)


def _split_players(carry: Carry, layout: Layout) -> Carry:
    """Lay the players out over the devices; XLA then makes the game's sum an all-reduce."""
    if layout.mesh is None or layout.shard != "players":
        return carry
    sharding = NamedSharding(layout.mesh, PartitionSpec(None, AXIS))
    teams, played = jax.lax.with_sharding_constraint((carry.teams, carry.played), sharding)
    return carry._replace(teams=teams, played=played)


def start(layout: Layout) -> Program[..., Carry]:
    """`_start` for one layout."""
    return Program(_start, (layout,))


def _start(layout: Layout, rules: Rules, inputs: Inputs) -> Carry:
    def one(rules: Rules, inputs: Inputs) -> Carry:
        return Trial(rules, inputs.instance, inputs.words).start()

    return _split_players(_over_trials(one, layout, carried=False)(rules, inputs), layout)


def advance(layout: Layout) -> Program[..., tuple[Carry, Report, Any]]:
    """`_advance` for one layout."""
    return Program(_advance, (layout,), dict(layout.tuning.options))


def _advance(
    layout: Layout, rules: Rules, inputs: Inputs, carry: Carry, segment: Segment
) -> tuple[Carry, Report, Any]:
    def one(shared: tuple[Rules, Segment], inputs: Inputs, carry: Carry) -> tuple[Carry, Report]:
        def extra(played: Profile) -> dict[str, Reals]:
            kept = {"played": played} if layout.keep_actions else {}
            if (target := inputs.equilibrium) is not None:
                kept["error"] = jnp.linalg.norm(played - target) / (1 + jnp.linalg.norm(target))
            return kept

        trial = Trial(shared[0], inputs.instance, inputs.words)
        carry, records = trial.scan(carry, *shared[1], extra)
        return carry, Report(records[0], records[1], trial.verdict(carry))

    program = _over_trials(one, layout, carried=True)
    (carry, report), token = layout.tuning.call(
        program, (rules, segment), inputs, _split_players(carry, layout)
    )
    return _split_players(carry, layout), report, token

"""The compiled programs: start a batch of trials, and advance it by one segment.

Their arguments and results hold JAX keys as plain words.
"""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbandit._pytree import rekeyed, replace, unkeyed
from jaxbandit._rollout.loops import Segment, scan_in_blocks, scan_to_stops
from jaxbandit._rollout.status import Verdict
from jaxbandit._rollout.trial import Carry, Trial
from jaxbandit._simulate.cohort import Inputs
from jaxbandit._types import Profile, Reals
from jaxbandit._xla.compilation import Program
from jaxbandit._xla.tuning import Tuning
from jaxbandit.metrics._base import relative_error

AXIS = "devices"


class Layout(NamedTuple):
    """The choices that shape a program, beyond its arguments' shapes."""

    varying: tuple[bool, ...]  # For each leaf of the `Inputs`, whether it differs by trial.
    keep_actions: bool
    tuning: Tuning = Tuning()
    mesh: Mesh | None = None
    shard: Literal["trials", "players"] = "trials"
    block: int | None = None  # The rounds in a loop of known length, where such loops pay.
    newton_steps: int | None = None


class Report(NamedTuple):
    """Every leaf has a leading trial axis."""

    metrics: dict[str, Reals]  # each (trials, stops, ...)
    extra: dict[str, Reals]  # "error" and "played", likewise
    verdict: Verdict


def _over_trials(
    function: Callable[..., Any], layout: Layout, inputs: Inputs, own: Any, shared: Any
) -> Any:
    """`function(one trial's inputs, own, shared)` for all trials, over devices if there are any."""

    def axes(by_trial: Any, whole: Any) -> tuple[Any, ...]:
        chosen = (by_trial if varies else whole for varies in layout.varying)
        return jax.tree.structure(inputs).unflatten(chosen), by_trial, whole

    mapped = jax.vmap(lambda *given: unkeyed(function(*rekeyed(given))), axes(0, None))
    if layout.mesh is not None and layout.shard == "trials":
        split = PartitionSpec(AXIS)
        specs = axes(split, PartitionSpec())
        mapped = jax.shard_map(
            mapped, mesh=layout.mesh, in_specs=specs, out_specs=split, check_vma=False
        )
    return mapped(inputs, own, shared)


def _split_players(carry: Carry, layout: Layout) -> Carry:
    """Lay the players out over the devices; XLA then makes the game's sum an all-reduce."""
    if layout.mesh is None or layout.shard != "players":
        return carry
    sharding = NamedSharding(layout.mesh, PartitionSpec(None, AXIS))
    teams, played = jax.lax.with_sharding_constraint((carry.teams, carry.played), sharding)
    return carry._replace(teams=teams, played=played)


def start(layout: Layout) -> Program[..., Carry]:
    """`_start` for one layout."""
    return Program(
        _start, (layout._replace(newton_steps=None, keep_actions=False),), debuggable=True
    )


def _start(layout: Layout, inputs: Inputs, starts: Reals) -> Carry:
    def one(inputs: Inputs, start: Profile, _: None) -> Carry:
        return Trial(inputs.rules, inputs.instance._replace(start=start), inputs.words).start()

    return _split_players(_over_trials(one, layout, inputs, starts, None), layout)


def advance(layout: Layout) -> Program[..., tuple[Carry, Report, Any]]:
    """`_advance` for one layout. The new state takes the old one's memory."""
    return Program(_advance, (layout,), dict(layout.tuning.options), donate=(1,), debuggable=True)


def _advance(
    layout: Layout, inputs: Inputs, carry: Carry, segment: Segment
) -> tuple[Carry, Report, Any]:
    def one(inputs: Inputs, carry: Carry, segment: Segment) -> tuple[Carry, Report]:
        def extra(played: Profile) -> dict[str, Reals]:
            kept = {"played": played} if layout.keep_actions else {}
            if inputs.equilibrium is not None:
                kept["error"] = relative_error(played, inputs.equilibrium)
            return kept

        rules = replace(inputs.rules, newton_steps=layout.newton_steps)
        trial = Trial(rules, inputs.instance, inputs.words, inputs.equilibrium)
        if layout.block is None:
            carry, records = scan_to_stops(trial, carry, segment, extra)
        else:
            carry, records = scan_in_blocks(trial, carry, segment, extra, layout.block)
        return carry, Report(records[0], records[1], trial.verdict(carry))

    (carry, report), token = layout.tuning.call(
        lambda *given: _over_trials(one, layout, *given),
        inputs,
        _split_players(carry, layout),
        segment,
    )
    return _split_players(carry, layout), report, token

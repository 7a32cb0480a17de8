"""The compiled programs: start a batch of trials, and advance it by one segment.

Their arguments and results hold JAX keys as plain words.
"""

import functools
from collections.abc import Callable
from typing import Any, Literal, NamedTuple

import jax
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbandit._pytree import rekeyed, replace, unkeyed
from jaxbandit._rollout.loops import (
    Extra,
    Rhythm,
    Segment,
    record_views,
    scan_in_blocks,
    scan_to_stops,
)
from jaxbandit._rollout.status import Verdict
from jaxbandit._rollout.trial import Carry, Trial
from jaxbandit._simulate.cohort import Inputs
from jaxbandit._solve.track import in_round
from jaxbandit._types import Count, Profile, Reals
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
    unroll: int = 1  # The rounds in one pass of that loop.
    newton_steps: int | None = None
    busy_rounds: tuple[int, int] | None = None


class Report(NamedTuple):
    """Every leaf has a leading trial axis."""

    metrics: dict[str, Reals]  # each (trials, stops, ...)
    extra: dict[str, Reals]  # "error" and "played", likewise
    verdict: Verdict


def _axes(layout: Layout, inputs: Inputs, by_trial: Any, whole: Any) -> Inputs:
    chosen = (by_trial if varies else whole for varies in layout.varying)
    return jax.tree.structure(inputs).unflatten(chosen)


def _over_trials(
    function: Callable[..., Any], layout: Layout, inputs: Inputs, own: Any, axis: Any = 0
) -> Any:
    """`function(one trial's inputs, its part of own)` for all trials."""
    axes = _axes(layout, inputs, 0, None), axis
    return jax.vmap(lambda *given: unkeyed(function(*rekeyed(given))), axes)(inputs, own)


def _over_devices(
    function: Callable[..., Any], layout: Layout, inputs: Inputs, own: Any, *shared: Any
) -> Any:
    """Give each device its share of the trials, if they are sharded."""
    if layout.mesh is not None and layout.shard == "trials":
        split, whole = PartitionSpec(AXIS), PartitionSpec()
        specs = _axes(layout, inputs, split, whole), split, *[whole] * len(shared)
        function = jax.shard_map(
            function, mesh=layout.mesh, in_specs=specs, out_specs=split, check_vma=False
        )
    return function(inputs, own, *shared)


def _split_players(carry: Carry, layout: Layout) -> Carry:
    """Lay the players out over the devices; XLA then makes the game's sum an all-reduce."""
    if layout.mesh is None or layout.shard != "players":
        return carry
    sharding = NamedSharding(layout.mesh, PartitionSpec(None, AXIS))
    teams, played = jax.lax.with_sharding_constraint((carry.teams, carry.played), sharding)
    return carry._replace(teams=teams, played=played)


def start(layout: Layout) -> Program[..., Carry]:
    """`_start` for one layout."""
    plain = layout._replace(newton_steps=None, unroll=1, keep_actions=False)
    return Program(_start, (plain,), dict(layout.tuning.options), debuggable=True)


def _start(layout: Layout, inputs: Inputs, starts: Reals) -> Carry:
    def one(inputs: Inputs, start: Profile) -> Carry:
        return Trial(inputs.rules, inputs.instance._replace(start=start), inputs.words).start()

    all_trials = functools.partial(_over_trials, one, layout)
    return _split_players(_over_devices(all_trials, layout, inputs, starts), layout)


def advance(layout: Layout) -> Program[..., tuple[Carry, Report, Any]]:
    """`_advance` for one layout. The new state takes the old one's memory."""
    return Program(_advance, (layout,), dict(layout.tuning.options), donate=(1,), debuggable=True)


def _advance(
    layout: Layout, inputs: Inputs, carry: Carry, segment: Segment
) -> tuple[Carry, Report, Any]:
    play = functools.partial(_to_stops if layout.block is None else _in_blocks, layout)
    (carry, report), token = layout.tuning.call(
        functools.partial(_over_devices, play, layout),
        inputs,
        _split_players(carry, layout),
        segment,
    )
    return _split_players(carry, layout), report, token


def _trial(layout: Layout, inputs: Inputs) -> tuple[Trial, Extra]:
    def extra(played: Profile, t: Count) -> dict[str, Reals]:
        kept = {"played": played} if layout.keep_actions else {}
        if inputs.equilibrium is not None:
            kept["error"] = relative_error(played, in_round(inputs.equilibrium, t))
        return kept

    rules = replace(inputs.rules, newton_steps=layout.newton_steps)
    return Trial(rules, inputs.instance, inputs.words, inputs.equilibrium), extra


def _to_stops(
    layout: Layout, inputs: Inputs, carry: Carry, segment: Segment
) -> tuple[Carry, Report]:
    def one(inputs: Inputs, carry: Carry) -> tuple[Carry, Report]:
        trial, extra = _trial(layout, inputs)
        carry, (metrics, kept) = scan_to_stops(trial, carry, segment, extra)
        return carry, Report(metrics, kept, trial.verdict(carry))

    return _over_trials(one, layout, inputs, carry)


def _in_blocks(
    layout: Layout, inputs: Inputs, carry: Carry, segment: Segment
) -> tuple[Carry, Report]:
    """The loops stay outside `vmap`, which would turn each write of a view into three kernels."""

    def play(t: Count, carry: Carry, at_ease: bool = False) -> Carry:
        def one(own: Inputs, carry: Carry) -> Carry:
            own = own._replace(rules=replace(own.rules, at_ease=at_ease))
            return _trial(layout, own)[0].play(t, carry)

        return _over_trials(one, layout, inputs, carry)

    def report(inputs: Inputs, reached: tuple[Carry, Carry]) -> Report:
        trial, extra = _trial(layout, inputs)
        metrics, kept = record_views(trial, reached[1], segment, extra)
        return Report(metrics, kept, trial.verdict(reached[0]))

    busy = layout.busy_rounds
    carry, views = scan_in_blocks(
        play,
        carry,
        segment,
        layout.block or 1,
        unroll=layout.unroll,
        rhythm=busy and Rhythm(*busy, functools.partial(play, at_ease=True)),
    )
    return carry, _over_trials(report, layout, inputs, (carry, views), axis=(0, 1))

"""Describe a job in plain values that stay the same across processes and releases.

Objects are described by their public fields, without those at their defaults, so a later release
may add fields. Functions are described by their values at fixed points, and arrays by checksums
that allow for rounding. Stored sweeps depend on these names and formulas.
"""

import math
from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxbandit._arrays import is_key
from jaxbandit._pytree import Module, arguments
from jaxbandit._simulate.job import Job
from jaxbandit._sweep import probes
from jaxbandit.games import Game, Logistic, Routing, Shared
from jaxbandit.games._custom import UserGame
from jaxbandit.learners import GradientPlay
from jaxbandit.learners._schedules import FunctionSchedule
from jaxbandit.metrics._base import FunctionMetric, Metric

Facts = dict[str, Any]

# Relative to the sum of magnitudes. A new compiler may round a function differently.
_DATA_ROUNDING, _FUNCTION_ROUNDING, _PLAY_ROUNDING = 1e-13, 1e-11, 1e-8


def describe(job: Job) -> Facts:
    """All that decides a job's numbers."""
    return describe_games(job) | describe_play(job)


def describe_games(job: Job) -> Facts:
    instances = job.instances if job.is_batch else job.instances[:1]
    with jax.enable_x64(True):
        return _over_trials([dict(_game_facts(each.game)) for each in instances])


def describe_play(job: Job) -> Facts:
    rules, first = job.rules, job.instances[0]
    settings = {
        "rounds": job.options.rounds,
        "trials": len(job.trials),
        "seed": str(job.options.seed),
        "dtype": job.options.dtype.name,
        "keep_actions": job.options.keep_actions,
        **rules.conditions,
        "learner": rules.learners[0] if len(rules.learners) == 1 else rules.learners,
        "learner of each player": None if rules.assignment is None else np.array(rules.assignment),
    }
    facts = {}
    with jax.enable_x64(True):
        for name, value in settings.items():
            facts.update(_facts(name, value))
        for name, metric in rules.metrics.items():
            facts.update(_metric_facts(f"metrics.{name}", metric, first.game))
        if hasattr(rules.noise, "function"):
            values = probes.noise(rules.noise, first.game)
            facts["noise.function"] = _checksum(values, _FUNCTION_ROUNDING)
        if any(_is_users(each) or isinstance(each, GradientPlay) for each in rules.learners):
            facts["learner's first moves"] = _checksum(probes.play(rules, first), _PLAY_ROUNDING)
    return facts | _as_given(job)


def _as_given(job: Job) -> Facts:
    """Options whose defaults are the library's to work out."""
    options = job.options
    given = {"start": options.start, "record": options.record, "equilibrium": job.given_equilibria}
    facts: Facts = {name: _checksum(value) for name, value in given.items() if value is not None}
    if isinstance(options.equilibrium, bool | np.bool) and not options.equilibrium:
        facts["equilibrium"] = False
    return facts


def differences(stored: Facts, present: Facts) -> list[str]:
    """A phrase for each fact that has changed."""
    phrases = []
    for name in {**stored, **present}:
        old, new = stored.get(name), present.get(name)
        if isinstance(old, dict) and isinstance(new, dict):
            same = old["size"] == new["size"] and abs(old["sum"] - new["sum"]) <= old["tolerance"]
        elif isinstance(old, float) and isinstance(new, float):
            same = math.isclose(old, new, rel_tol=_DATA_ROUNDING)
        else:
            same = old == new
        if same:
            continue
        if isinstance(old, dict) or isinstance(new, dict):
            phrases.append(f"{name} changed")
        else:
            old, new = ("the default" if value is None else value for value in (old, new))
            phrases.append(f"{name} was {old} and is now {new}")
    return phrases


def _is_users(value: object) -> bool:
    return not type(value).__module__.startswith("jaxbandit.")


def _game_facts(game: Game) -> Iterator[tuple[str, Any]]:
    yield from _facts("game", game)
    yield "game.shape", list(game.shape)
    if isinstance(game, Logistic):
        yield "game.data", _checksum(probes.margins(game))
    elif isinstance(game, Shared):
        yield from ((f"shared {name}", fact) for name, fact in _game_facts(game.game))
    elif isinstance(game, UserGame | Routing) or _is_users(game):
        profiles, rewards = probes.rewards(game)
        kinds = {type(group.action_set).__name__ for group in game.sets.groups}
        yield "game.action_set", ", ".join(sorted(kinds))
        yield "game.action_set's extent", _checksum(profiles, _FUNCTION_ROUNDING)
        yield "game.rewards", _checksum(rewards, _FUNCTION_ROUNDING)
        for name in ("beta", "weights", "reward_bound"):
            yield from _facts(f"game.{name}", getattr(game, name))


def _metric_facts(name: str, metric: Metric, game: Game) -> Iterator[tuple[str, Any]]:
    if isinstance(metric, FunctionMetric):
        yield name, _checksum(probes.metric(metric, game), _FUNCTION_ROUNDING)
    elif _is_users(metric):
        yield from _facts(name, metric)
        values = probes.metric_with_state(metric.against(game.sets.centre), game)
        yield f"{name}'s values", _checksum(values, _FUNCTION_ROUNDING)
    else:
        yield name, type(metric).__name__
        if (inner := getattr(metric, "of", None)) is not None:
            yield from _metric_facts(f"{name}.of", inner, game)


def _facts(name: str, value: Any) -> Iterator[tuple[str, Any]]:
    if isinstance(value, FunctionSchedule):
        yield name, _checksum(probes.schedule(value), _FUNCTION_ROUNDING)
    elif isinstance(value, Module):
        yield name, type(value).__name__
        for field, own in arguments(value):
            own = jax.random.key_data(own) if is_key(own) else own
            is_default = np.isscalar(field.default) and np.array_equal(own, field.default)
            if field.name != "function" and not is_default:
                yield from _facts(f"{name}.{field.name}", own)
    elif isinstance(value, bool | str | int):
        yield name, value
    elif is_key(value):
        yield name, _checksum(jax.random.key_data(value))
    elif isinstance(value, float | np.generic | np.ndarray | jax.Array):
        yield name, _checksum(value) if np.ndim(value) else float(np.nan_to_num(value))
    elif isinstance(value, tuple | list | dict):
        for key, item in value.items() if isinstance(value, dict) else enumerate(value):
            yield from _facts(f"{name}[{key}]", item)


def _checksum(values: Any, rounding: float = _DATA_ROUNDING) -> dict[str, Any]:
    flat = np.nan_to_num(np.asarray(values, np.float64).ravel(), nan=0.25, posinf=3, neginf=-3)
    terms = flat * probes.weights(len(flat))
    tolerance = float(rounding * abs(terms).sum())
    return {"size": len(flat), "sum": float(terms.sum()), "tolerance": tolerance}


def _over_trials(each: list[Facts]) -> Facts:
    """One description for all instances of a batch."""
    merged, weights = {}, probes.weights(len(each))
    for name in {name: None for facts in each for name in facts}:
        values = [facts.get(name, 0.0) for facts in each]
        if all(value == values[0] for value in values):
            merged[name] = values[0]
            continue
        sums = [value if isinstance(value, dict) else _checksum(value) for value in values]
        merged[name] = {"size": sum(one["size"] for one in sums)} | {
            key: float(weights @ [one[key] for one in sums]) for key in ("sum", "tolerance")
        }
    return merged

"""Keep a run's state in its result, and continue from there."""

import dataclasses
import re
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxbandit._pytree import replace, unkeyed
from jaxbandit._rollout.rules import Instance
from jaxbandit._rollout.trial import Trial
from jaxbandit._simulate.job import Job
from jaxbandit._simulate.result import Result
from jaxbandit._simulate.run import Run


def with_state(result: Result, run: Run) -> Result:
    return dataclasses.replace(result, state=run.state() | {"checksum": _checksum(run.job)})


def inherited(arguments: dict[str, Any]) -> dict[str, Any]:
    """`simulate`'s arguments, with the seed and trials of any run that they resume."""
    earlier, seed = arguments["resume"], arguments["seed"]
    if earlier is None:
        return arguments | {"seed": 0 if seed is None else seed}
    if not isinstance(earlier, Result):
        raise TypeError(f"resume must be a result of simulate, but is {earlier!r:.60}.")
    if earlier.state is None:
        raise ValueError(
            "This result cannot be resumed. Make it with simulate(..., keep_state=True)."
        )
    left_out = [name for name in ("seed", "trials") if arguments[name] is None]
    return arguments | {name: earlier.config[name] for name in left_out}


def continued(job: Job, earlier: Result) -> tuple[Job, dict[str, np.ndarray]]:
    """The job with the earlier run's records before its own, and the snapshot to restore."""
    state = earlier.state or {}
    done, held = int(state["done"]), earlier.arrays()
    if job.options.rounds < done:
        raise ValueError(
            f"rounds is {job.options.rounds:,}, but the run to resume has played {done:,}. "
            "Give the total, counted from the start."
        )
    _check_same(job, earlier)
    early = earlier.rounds if job.options.record is None else job.recorded[job.recorded <= done]
    if (missing := np.setdiff1d(early, earlier.rounds)).size:
        raise ValueError(
            f"record holds round {missing[0]}, which the run to resume has passed without "
            "recording. Leave it out."
        )
    kept = np.isin(earlier.rounds, early)
    records = {f"metrics/{name}": values for name, values in earlier.metrics.items()}
    records |= {f"extra/{name}": held[name] for name in ("error", "played") if name in held}
    job = dataclasses.replace(job, recorded=np.append(early, job.recorded[job.recorded > done]))
    return job, state | {name: values[:, kept] for name, values in records.items()}


def _check_same(job: Job, earlier: Result) -> None:
    held, options = earlier.arrays(), job.options
    now = job.config | {
        "metrics": list(job.rules.metrics),
        "keep_actions": options.keep_actions,
        "having an equilibrium": job.equilibria is not None,
    }
    before = earlier.config | {
        "metrics": list(earlier.metrics),
        "keep_actions": "played" in held,
        "having an equilibrium": "error" in held,
    }
    for name in (name for name in now if name != "rounds"):
        if _without_addresses(before[name]) != _without_addresses(now[name]):
            raise ValueError(
                f"{name} was {before[name]} in the run to resume, and is now {now[name]}. Pass the "
                "same again, or begin a new run with start=result.actions."
            )
    if not np.allclose((earlier.state or {})["checksum"], _checksum(job), rtol=1e-6, atol=0):
        raise ValueError(
            "The game, its equilibrium or the learner holds other numbers than in the run to "
            "resume. Pass the same again, or begin a new run with start=result.actions."
        )
    if before["rounds"] != options.rounds and uses_horizon(job):
        raise ValueError(
            "This learner's play depends on the horizon, so a longer run is not a continuation. "
            "Give it a step of its own, or run all rounds at once."
        )


def _without_addresses(setting: Any) -> str:
    return re.sub(r" at 0x[0-9a-fA-F]+", "", str(setting))


def _checksum(job: Job) -> np.ndarray:
    """Sums that notice other numbers, and other rewards at the centre, but not rounding."""
    games = [instance._replace(start=None) for instance in job.instances]
    first = job.instances[0].game
    rewards = first.rewards(np.array(first.sets.centre))
    parts = [replace(job.rules, horizon=None), games, job.equilibria, rewards]
    flat = [np.ravel(x).astype(float) for x in jax.tree.leaves(unkeyed(parts))]
    sums = [np.nansum(abs(x) * (2 + np.sin(np.arange(len(x))))) for x in flat]
    return np.array([np.sum(np.log1p(sums)), np.sum(sums)])


def uses_horizon(job: Job) -> bool:
    """Whether any learner's play depends on the number of rounds, which online problems tell it."""

    def program(horizon: float) -> str:
        def play(instance: Instance) -> Any:
            rules = replace(job.rules, horizon=horizon, metrics={})
            trial = Trial(rules, instance, jnp.zeros(4, "uint32"))
            return trial.play(jnp.int32(1), trial.start())

        # Lowering leaves out what is handed on but never used.
        return jax.jit(play).lower(job.instances[0]).as_text()

    with job.precision():
        return job.rules.horizon is not None and program(2.0) != program(3.0)

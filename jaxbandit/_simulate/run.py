"""A job in progress, advanced one segment at a time."""

import contextlib
import math
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any, NamedTuple, Self

import chex
import jax
import numpy as np

from jaxbandit._pytree import cast, from_arrays, stack, to_arrays
from jaxbandit._random import trial_words
from jaxbandit._rollout.trial import Carry
from jaxbandit._simulate import programs
from jaxbandit._simulate.failures import raise_first_failure
from jaxbandit._simulate.job import Job
from jaxbandit._simulate.placement import Placement
from jaxbandit._simulate.programs import Inputs, Report, Segment
from jaxbandit._simulate.result import Result
from jaxbandit._types import Reals

_SEGMENT_SECONDS = 0.3
_MOST_STOPS = 64
_COORDINATES_PER_SEGMENT = 2**20  # Limits the stops in a segment when the state is large.


class _Progress(NamedTuple):
    """Replaced in one assignment, so that Ctrl-C cannot leave it half updated."""

    done: int
    carries: list[Carry]  # One for each batch.
    records: tuple[Any, ...]  # (metrics, extra) from each segment that recorded any.
    decrement: Reals


class Run:
    """Use as a context manager. Results do not depend on how the rounds fall into segments."""

    def __init__(self, job: Job, placement: Placement) -> None:
        self.job, self._placement = job, placement
        self._pool = ThreadPoolExecutor(placement.threads)
        coordinates = placement.batches.shape[1] * math.prod(job.game.shape)
        self._stops = int(np.clip(_COORDINATES_PER_SEGMENT // coordinates, 1, _MOST_STOPS))
        self._segment_rounds, self._compiled = 1, False
        with self._precision():
            self._rules = placement.put(cast(job.rules, job.options.dtype), by_trial=False)
            self._inputs = self._batch_inputs()
            carries = [programs.start(placement.layout)(self._rules, x) for x in self._inputs]
        self._progress = _Progress(0, carries, (), np.zeros(len(job.trials)))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._pool.shutdown(cancel_futures=True)

    @property
    def done(self) -> int:
        return self._progress.done

    @contextlib.contextmanager
    def _precision(self) -> Iterator[None]:
        # By default a GPU rounds the factors of a float32 matrix product to ten bits.
        with (
            jax.enable_x64(self.job.options.dtype == np.float64),
            jax.default_matmul_precision("highest"),
        ):
            yield

    def _batch_inputs(self) -> list[Inputs]:
        job, put = self.job, self._placement.put
        words = np.stack([trial_words(job.options.seed, trial) for trial in job.trials])
        games = cast((stack(job.instances), job.equilibria), job.options.dtype)
        if job.equilibria is not None:
            chex.assert_shape(job.equilibria, (len(job.instances), *job.game.shape))
        if self._placement.layout.instance_per_trial:
            return self._in_batches(Inputs(games[0], games[1], words))
        shared = put(jax.tree.map(lambda leaf: leaf[0], games), by_trial=False)
        return [Inputs(shared[0], shared[1], own) for own in self._in_batches(words)]

    def _in_batches(self, by_trial: Any) -> list[Any]:
        leaves, structure = jax.tree.flatten(by_trial)
        parts = [[leaf[rows] for leaf in leaves] for rows in self._placement.batches]
        return [structure.unflatten(part) for part in self._placement.put(parts, by_trial=True)]

    def _by_trial(self, by_batch: list[Any]) -> Any:
        trials = len(self.job.trials)
        return jax.tree.map(lambda *parts: np.concatenate(parts)[:trials], *by_batch)

    def _execute(self, stops: np.ndarray, measured: int) -> tuple[list[Carry], Report]:
        """Run every batch through `stops`, of which the first `measured` are recorded."""
        padded = np.pad(stops, (0, self._stops - len(stops)), mode="edge").astype(np.int32)
        segment = Segment(np.array(self.done, np.int32), padded, np.arange(self._stops) < measured)
        placement, carries = self._placement, self._progress.carries
        if placement.layout.mesh is not None:
            segment = placement.put(segment, by_trial=False)

        def advance(batch: int) -> tuple[Carry, Report]:
            with self._precision():
                carry, report, _ = programs.advance(placement.layout)(
                    self._rules, self._inputs[batch], carries[batch], segment
                )
                return carry, placement.fetch(report)

        spread: Callable[..., Any] = self._pool.map if self._compiled and len(carries) > 1 else map
        outcomes = list(spread(advance, range(len(carries))))
        self._compiled = True
        report: Report = self._by_trial([report for _, report in outcomes])
        records = jax.tree.map(lambda values: values[:, :measured].copy(), report[:2])
        return [carry for carry, _ in outcomes], Report(records[0], records[1], report.verdict)

    def advance(self) -> None:
        """Play about a third of a second's worth of rounds. Raises if a trial fails."""
        job, done, began = self.job, self.done, time.perf_counter()
        end = min(done + self._segment_rounds, job.options.rounds)
        first, last = np.searchsorted(job.recorded, [done, end], side="right")
        recorded = job.recorded[first:last][: self._stops]
        stops = recorded if len(recorded) == self._stops else np.append(recorded, end)
        carries, report = self._execute(stops, len(recorded))
        raise_first_failure(
            job, report.verdict, lambda: self.result(stopped_early=True) if done else None
        )
        records = self._progress.records + ((report[:2],) if len(recorded) else ())
        self._progress = _Progress(int(stops[-1]), carries, records, report.verdict.decrement)
        if self._placement.spans_processes:  # Clocks differ, and processes must stay in step.
            self._segment_rounds = max(1, job.options.rounds // 100)
        else:
            pace = (self.done - done) / (time.perf_counter() - began)
            self._segment_rounds = max(
                64 if done == 0 and self._stops > 1 else 1, int(pace * _SEGMENT_SECONDS)
            )

    def _records(self) -> Any:
        return jax.tree.map(lambda *parts: np.concatenate(parts, axis=1), *self._progress.records)

    def snapshot(self) -> dict[str, np.ndarray]:
        """All that `restore` needs, by trial, so that it may run in other batches."""
        progress = self._progress
        with self._precision():
            carry = self._by_trial([self._placement.fetch(each) for each in progress.carries])
        arrays = {"done": np.array(self.done), "decrement": progress.decrement}
        arrays |= to_arrays(carry, "carry")
        if progress.records:
            for kind, values in zip(("metrics", "extra"), self._records(), strict=True):
                arrays |= {f"{kind}/{name}": array for name, array in values.items()}
        return arrays

    def restore(self, arrays: Mapping[str, np.ndarray]) -> None:
        """Continue from a `snapshot` of the same job."""
        with self._precision():
            carry = from_arrays(self._progress.carries[0], arrays, "carry")
            carries = self._in_batches(carry)
        records = tuple(
            {key.removeprefix(kind): value for key, value in arrays.items() if key.startswith(kind)}
            for kind in ("metrics/", "extra/")
        )
        kept = (records,) if int(arrays["done"]) >= self.job.recorded[0] else ()
        self._progress = _Progress(int(arrays["done"]), carries, kept, arrays["decrement"])

    def result(self, stopped_early: bool = False) -> Result:
        """The rounds so far. After an early stop, the last round played is recorded too."""
        job = self.job
        rounds = job.recorded[job.recorded <= self.done]
        if stopped_early and self.done not in rounds:
            rounds, (_, report) = (
                np.append(rounds, self.done),
                self._execute(np.array([self.done]), 1),
            )
            self._progress = self._progress._replace(records=(*self._progress.records, report[:2]))
        metrics, extra = self._records()
        for name, values in metrics.items():
            if not np.isfinite(values).all():
                trial, record = np.argwhere(~np.isfinite(values))[0][:2]
                warnings.warn(
                    f"The metric {name!r} is not finite in trial {job.trials[trial]}, round "
                    f"{rounds[record]}. For Regret and NashGap this means that no best response "
                    "was found: check that the rewards are smooth and concave.",
                    RuntimeWarning,
                    stacklevel=3,
                )
        start_error = None
        if (target := job.equilibria) is not None:
            starts = np.stack([instance.start for instance in job.instances])
            distance, size = (np.linalg.norm(x, axis=(1, 2)) for x in (starts - target, target))
            start_error = np.broadcast_to(distance / (1 + size), len(job.trials)).copy()
        with self._precision():
            played = [self._placement.fetch(carry.played) for carry in self._progress.carries]
        return Result(
            actions=self._by_trial(played),
            rounds=rounds,
            metrics={name: metrics[name] for name in job.rules.metrics},
            decrement=np.asarray(self._progress.decrement),
            config=job.config,
            interrupted=self.done < job.options.rounds,
            error_missing=job.error_missing,
            _error=extra.get("error"),
            _start_error=start_error,
            _equilibrium=target,
            _played=extra.get("played"),
        )

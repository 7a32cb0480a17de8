"""Where trials run: in batches on threads, or sharded over devices."""

import itertools
import math
from collections.abc import Sequence
from typing import Any, Literal

import jax
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

from jaxbandit._arrays import suggestion
from jaxbandit._machine import cores
from jaxbandit._simulate.job import Job
from jaxbandit._simulate.programs import AXIS, Layout
from jaxbandit._xla.cpu_tuning import Tuning
from jaxbandit.games import Batch

# Coordinates in one CPU batch. Its arrays then stay in cache.
_CPU_BATCH = 16384


def _batch_size(share: int, coordinates: int) -> int:
    """The most trials that stay in cache, and cut one thread's share with little padding."""
    fewest_turns = math.ceil(share * coordinates / _CPU_BATCH)
    sizes = (math.ceil(share / turns) for turns in itertools.count(fewest_turns))
    return next(size for size in sizes if -share % size <= share / 20)


class Placement:
    """Cuts a job's trials into equal batches, and moves arrays to and from the devices.

    Attributes:
        batches: (batches, size) positions of trials; the last trial repeats to fill the end.
        threads: how many batches run at once.
    """

    def __init__(
        self, job: Job, devices: Sequence[Any] | None, shard: Literal["trials", "players"]
    ) -> None:
        self.devices = _checked_devices(devices)
        if shard not in (choices := ("trials", "players")):
            raise ValueError(f"shard cannot be {shard!r}. {suggestion(str(shard), choices)}")
        game, trials = job.instances[0].game, len(job.trials)
        if shard == "players" and not (game.splits_by_player and job.rules.assignment is None):
            raise ValueError(
                "shard='players' works for Cournot and Kelly games with one learner for all. "
                "Use shard='trials'."
            )
        mesh, self.threads, count, size = None, 1, 1, trials
        if len(self.devices) > 1:
            mesh = Mesh(np.array(self.devices), (AXIS,))
            if shard == "trials":
                size = math.ceil(trials / mesh.size) * mesh.size
        elif self.devices[0].platform == "cpu":
            # XLA runs a small scan on one core, and the CPU device count cannot be changed here.
            self.threads = min(cores(), trials)
            size = _batch_size(math.ceil(trials / self.threads), math.prod(game.shape))
            count = math.ceil(trials / size)
        self.batches = np.minimum(np.arange(count * size), trials - 1).reshape(count, size)
        coordinates = size * math.prod(game.shape)
        cores_busy = self.threads == cores() or coordinates <= _CPU_BATCH
        tuning = Tuning()
        if mesh is None and self.devices[0].platform == "cpu":
            tuning = Tuning.for_cpu(job.options.dtype, cores_busy)
        self.layout = Layout(
            isinstance(job.game, Batch), job.options.keep_actions, tuning, mesh, shard
        )
        self.spans_processes = len({device.process_index for device in self.devices}) > 1

    def put(self, tree: Any, by_trial: bool) -> Any:
        """Move host arrays, which every process holds in full, onto the devices."""
        mesh = self.layout.mesh
        if mesh is None:
            return jax.device_put(tree, self.devices[0])
        split = by_trial and self.layout.shard == "trials"
        sharding = NamedSharding(mesh, PartitionSpec(AXIS) if split else PartitionSpec())
        return jax.tree.map(
            lambda leaf: jax.make_array_from_callback(
                leaf.shape, sharding, lambda part: leaf[part]
            ),
            tree,
        )

    def fetch(self, tree: Any) -> Any:
        """Bring arrays to the host, in full on every process."""
        if self.spans_processes and self.layout.mesh is not None:
            everywhere = NamedSharding(self.layout.mesh, PartitionSpec())
            tree = jax.jit(_identity, out_shardings=everywhere)(tree)
        return jax.tree.map(np.asarray, tree)


def _identity(tree: Any) -> Any:
    return tree


def _checked_devices(devices: Sequence[Any] | None) -> list[Any]:
    if devices is None:
        chosen = jax.default_device.value
        return jax.devices() if chosen is None or isinstance(chosen, str) else [chosen]
    if (
        not isinstance(devices, Sequence)
        or not devices
        or not all(hasattr(d, "platform") for d in devices)
    ):
        raise TypeError(f"devices must be a list such as jax.devices()[:2], not {devices!r:.60}.")
    return list(devices)

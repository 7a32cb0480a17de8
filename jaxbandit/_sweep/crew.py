"""Keep a few workers going on an executor, and hand on what one of them leaves undone."""

import collections
import contextlib
import dataclasses
import shutil
import signal
import sys
import time
import uuid
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

from jaxbandit._progress import ProgressBar
from jaxbandit._simulate.driver import stop_if_asked
from jaxbandit._sweep import hardware, table, worker
from jaxbandit._sweep.groups import Group, work
from jaxbandit._sweep.hardware import Share
from jaxbandit._sweep.launch import Order, launch
from jaxbandit._sweep.plan import reason
from jaxbandit._sweep.play import Playing
from jaxbandit._sweep.queue import Queue

_LOCAL_POLL, _REMOTE_POLL = 0.1, 0.25
_VERDICT_SECONDS = 5.0  # For the executor to say why a worker has gone.
_CHECKPOINT_PATIENCE = 60.0
_TRIES = 3  # For a task that ends its worker without getting any further.


@dataclasses.dataclass
class _Hand:
    name: str
    future: Any
    share: Share
    gone_since: float | None = None


class Crew:
    """Does the job of `playing` in other processes. With no executor they are this machine's."""

    def __init__(self, playing: Playing, workers: int, executor: Any) -> None:
        assert playing.folder is not None
        self._playing, self._folder, self._tasks = playing, playing.folder, playing.plan.tasks
        self._local, self._workers = executor is None, workers
        self._executor = ThreadPoolExecutor(workers) if executor is None else executor
        self._queue = Queue(self._folder.queues / uuid.uuid4().hex[:12])
        self._hands: list[_Hand] = []
        self._open: set[int] = set()
        self._strikes: collections.Counter[int] = collections.Counter()
        self._played: dict[int, int] = {}
        self._false_starts = 0

    def play(self, groups: list[Group]) -> None:
        playing, queue, count = self._playing, self._queue, min(self._workers, len(groups))
        sent = worker.payload(
            playing.plan, self._folder, queue, playing.checkpoint_seconds, self._local
        )
        order = Order(sys.executable, list(sys.path), str(Path.cwd()), sent)
        free = hardware.local_shares(count) if self._local else [Share([], {})] * count
        queue.create()
        # The longest go first, so that the workers end at about the same time.
        longest = sorted(groups, key=lambda x: -sum(work(self._tasks[k]) for k in x.positions))
        for rank, group in enumerate(longest, 1):
            queue.put(group, rank)
            self._open.update(group.positions)
        total = self._rounds_left()
        with contextlib.ExitStack() as stack:
            bar = stack.enter_context(ProgressBar(total, playing.progress))
            stack.callback(self._dismiss)
            stack.enter_context(queue.parent.beating())
            stack.callback(self._wait_for_checkpoints)
            while self._open:
                stop_if_asked()
                playing.check()
                for hand in [hand for hand in self._hands if self._has_ended(hand)]:
                    self._hands.remove(hand)
                    self._settle(hand)
                    free.append(hand.share)
                while free and len(queue.waiting()) > len(self._hands) - len(self._busy()):
                    self._hire(order, free.pop(0))
                time.sleep(_LOCAL_POLL if self._local else _REMOTE_POLL)
                self._collect()
                bar.show(total - self._rounds_left())

    def _rounds_left(self) -> int:
        return sum(self._tasks[position].rounds for position in self._open)

    def _busy(self) -> list[_Hand]:
        return [hand for hand in self._hands if self._queue.held_by(hand.name)]

    def _hire(self, order: Order, share: Share) -> None:
        name = uuid.uuid4().hex[:12]
        try:
            future = self._executor.submit(launch, order, name, share)
        except Exception as error:
            raise RuntimeError(f"The executor did not take a worker: {reason(error)}") from error
        self._hands.append(_Hand(name, future, share))

    def _collect(self) -> None:
        for position, columns, warned in self._queue.reports():
            if position in self._open:
                self._open.remove(position)
                self._false_starts = 0
                arrays = {n: x if isinstance(x, str) else np.array(x) for n, x in columns.items()}
                self._playing.record(self._tasks[position], arrays)
                for message in warned:
                    warnings.warn(message, RuntimeWarning, stacklevel=1)

    def _has_ended(self, hand: _Hand) -> bool:
        """An executor may never find out, as when SLURM keeps no accounts."""
        pulse = self._queue.pulse(hand.name)
        if not pulse.path.exists() or pulse.is_alive():
            hand.gone_since = None
        elif hand.gone_since is None:
            hand.gone_since = time.monotonic()
        elif time.monotonic() > hand.gone_since + _VERDICT_SECONDS:
            return True
        return hand.future.done()

    def _settle(self, hand: _Hand) -> None:
        status, cause = self._ending(hand)
        self._collect()
        if group := self._queue.held_by(hand.name):
            self._queue.release(hand.name)
            self._retry(group, cause)
        elif status != 0:
            self._false_starts += 1
            if self._false_starts > 2 * self._workers + _TRIES:
                raise RuntimeError(f"The workers keep ending before they begin. The last {cause}.")

    def _ending(self, hand: _Hand) -> tuple[int | None, str]:
        if not hand.future.done():
            _cancel(hand.future)
            return None, "fell silent"
        try:
            status, fault = hand.future.result()
        except BaseException as error:  # A cancelled future may raise no `Exception`.
            if isinstance(error, KeyboardInterrupt | SystemExit):
                raise
            return None, f"was lost by the executor ({reason(error):.500})"
        if fault:
            raise RuntimeError(f"A worker could not go on, and what was saved is intact. {fault}")
        if status < 0:
            hint = ", as happens when memory runs out" * (status == -9)
            return status, f"was ended by signal {-status} ({signal.strsignal(-status)}){hint}"
        return status, "was told to stop" if status == 143 else f"exited with status {status}"

    def _retry(self, group: Group, cause: str) -> None:
        """A group that ends its worker twice in one place is split, to find the task at fault."""
        tasks = [self._tasks[position] for position in group.positions if position in self._open]
        for task in tasks:
            played = self._folder.played(task.number, task.rounds)
            stuck = played <= self._played.get(task.position, 0)
            self._strikes[task.position] = self._strikes[task.position] + 1 if stuck else 0
            self._played[task.position] = played
        strikes = max((self._strikes[task.position] for task in tasks), default=0)
        if len(group.positions) == 1 and strikes >= _TRIES:
            self._open.remove(tasks[0].position)
            message = f"Its worker {cause}. It was tried {_TRIES} times, and got no further."
            self._playing.record(tasks[0], table.failed(message))
        elif len(group.positions) > 1 and strikes >= _TRIES - 1:
            for task in tasks:
                self._strikes[task.position] = 1
                self._queue.put(Group(group.shape, [task.position], 1), 0)
        elif tasks:
            self._queue.put(group._replace(positions=[task.position for task in tasks]), 0)

    def _wait_for_checkpoints(self) -> None:
        with contextlib.suppress(OSError):  # On a full disk there will be none.
            self._queue.stop.touch()
            deadline = time.monotonic() + _CHECKPOINT_PATIENCE
            while time.monotonic() < deadline and any(
                self._queue.pulse(hand.name).path.exists() and not self._has_ended(hand)
                for hand in self._hands
            ):
                time.sleep(_LOCAL_POLL)
            self._collect()

    def _dismiss(self) -> None:
        """Any worker that is left ends when it finds the queue gone."""
        shutil.rmtree(self._queue.path, ignore_errors=True)
        with contextlib.suppress(OSError):
            self._folder.queues.rmdir()
        for hand in self._hands:
            _cancel(hand.future)
        if self._local:
            self._executor.shutdown()


def _cancel(future: Any) -> None:
    with contextlib.suppress(Exception):
        if not future.done():
            future.cancel()

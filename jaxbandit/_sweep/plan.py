"""Check a sweep and size each of its runs, before any of them starts."""

import dataclasses
import inspect
import itertools
import json
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from jaxbandit._arrays import suggestion, whole_number
from jaxbandit._rollout.options import Options
from jaxbandit._simulate.job import DEFAULT_TRIALS, Job
from jaxbandit._sweep import identity, memory
from jaxbandit._sweep.table import COLUMNS
from jaxbandit.games import Batch

_SET_BY_SWEEP = ("trials", "seed")


def reason(error: BaseException) -> str:
    """An exception as one message. Our own errors explain themselves; others need their type."""
    if isinstance(error, ValueError | TypeError | RuntimeError | OSError) and str(error):
        return str(error)
    return f"{type(error).__name__}: {error}"


@dataclasses.dataclass
class Task:
    """One learner on one cell of the grid."""

    number: int
    arguments: dict[str, Any]  # For the function that makes the game.
    learner: str
    trials: int
    trials_at_once: int = 0
    identity: dict[str, Any] | None = None  # None if the job could not be built.
    failure: str | None = None

    @property
    def parameters(self) -> dict[str, Any]:
        """The arguments in plain values."""
        return {name: _plain(name, value) for name, value in self.arguments.items()}

    def __str__(self) -> str:
        values = (f"{name}={value!r:.40}" for name, value in self.parameters.items())
        return ", ".join([*values, self.learner])


def draws_instances(make_game: Callable[..., Any]) -> bool:
    return "trials" in inspect.signature(make_game).parameters


def make(
    make_game: Callable[..., Any], arguments: Mapping[str, Any], trials: int, seed: int
) -> Any:
    """Call `make_game`, with `trials` and `seed` if it takes them and has not been given them."""
    wanted = inspect.signature(make_game).parameters.keys() - getattr(make_game, "keywords", {})
    offered = {"trials": trials, "seed": seed}
    return make_game(**arguments, **{name: offered[name] for name in wanted & offered.keys()})


class Plan:
    """Every task of a sweep. Games are made when needed, so that only one cell's is in memory."""

    def __init__(
        self,
        make_game: Callable[..., Any],
        grid: Mapping[str, Iterable[Any]],
        learners: Mapping[str, Any],
        options: Mapping[str, Any],
        budget: Any,
    ) -> None:
        _check_names(make_game, grid, learners, options)
        self._make_game, self._learners, self._options = make_game, learners, dict(options)
        trials = self._options.pop("trials", None)
        self._trials = None if trials is None else whole_number("trials", trials)
        self._limit = memory.budget(budget)
        self._last_game: dict[Any, Any] = {}
        axes = {name: _axis(name, values) for name, values in grid.items()}
        self.grid = {name: [_plain(name, value) for value in axes[name]] for name in axes}
        self.learners = list(learners)
        cells = (dict(zip(axes, cell, strict=True)) for cell in itertools.product(*axes.values()))
        self.tasks = [
            Task(number, cell, learner, self._trials or DEFAULT_TRIALS)
            for number, (cell, learner) in enumerate(itertools.product(cells, learners))
        ]
        errors = [self._attempt(self._size, task) for task in self.tasks]
        if errors[0] is not None and all(errors):  # Then the fault is not one cell's.
            raise errors[0]

    def job(self, task: Task, trials: int | None = None) -> Job:
        key = (task.number // len(self.learners), trials)
        if key not in self._last_game:
            self._last_game.clear()
            seed = self._options.get("seed", 0)
            try:
                game = make(self._make_game, task.arguments, trials or task.trials, seed)
            except OSError as error:  # This cell's trouble, and not the folder's.
                raise ValueError(str(error)) from error
            self._last_game[key] = game
        learner = self._learners[task.learner]
        job = Job.of(
            self._last_game[key], learner, Options(trials=trials or self._trials, **self._options)
        )
        if task.identity and (changes := identity.differences(task.identity, self._describe(job))):
            raise ValueError(
                f"Since the sweep began, {changes[0]}. The game's function must give the same game "
                "every time: seed its randomness, and leave its files as they are."
            )
        return job

    def identify(self) -> None:
        """Work out each task's identity, which only a stored sweep needs."""

        def describe(task: Task) -> None:
            task.identity = self._describe(self.job(task))

        for task in self.tasks:
            if task.failure is None:
                self._attempt(describe, task)

    def _describe(self, job: Job) -> dict[str, Any]:
        return identity.describe(job) | identity.describe_options(self._options)

    def _size(self, task: Task) -> None:
        memory.check_draw(self._make_game, task.arguments, task.trials, self._limit)
        # One instance tells the size of all, which may not fit.
        draws = draws_instances(self._make_game)
        job = self.job(task, 1 if draws else None)
        if not draws and isinstance(job.game, Batch):
            task.trials = len(job.trials)
        task.trials_at_once = memory.trials_at_once(job, task.trials, self._limit)

    def _attempt(self, step: Callable[[Task], None], task: Task) -> Exception | None:
        try:
            step(task)
        except memory.TooLarge as error:
            raise ValueError(f"The cell ({task}) is too large. {error}") from None
        except Exception as error:  # The user's function may raise anything.
            task.failure = reason(error)
            return error
        return None


def _check_names(make_game: Any, grid: Any, learners: Any, options: Mapping[str, Any]) -> None:
    if not callable(make_game):
        raise TypeError(
            "make_game must be a function from the grid's parameters to a game, such as "
            f"jaxbandit.games.Cournot.random, but is {make_game!r:.60}."
        )
    for name, given, example in (
        ("grid", grid, '{"players": [10, 100]}'),
        ("learners", learners, '{"adaptive": Adaptive()}'),
    ):
        if not isinstance(given, Mapping) or not all(isinstance(key, str) for key in given):
            raise TypeError(f"{name} must be a dict such as {example}, but is {given!r:.60}.")
    if not learners:
        raise ValueError('Name at least one learner, as in {"adaptive": Adaptive()}.')
    known = Options.names()
    for name in options.keys() - known:
        raise TypeError(f"sweep has no option {name!r}. {suggestion(name, known)}")
    metrics = options.get("metrics")
    taken = {*COLUMNS, *_SET_BY_SWEEP}
    for name in [*grid, *(metrics if isinstance(metrics, Mapping) else ["regret"])]:
        if name in taken:
            raise ValueError(f"The name {name!r} is taken; give the parameter or metric another.")
        taken.add(name)
    parameters = inspect.signature(make_game).parameters
    if not any(each.kind == each.VAR_KEYWORD for each in parameters.values()):
        accepted = [name for name in parameters if name not in _SET_BY_SWEEP]
        for name in grid.keys() - accepted:
            raise ValueError(f"The game has no parameter {name!r}. {suggestion(name, accepted)}")


def _axis(name: str, values: Any) -> list[Any]:
    # A set has no order that lasts from one process to the next.
    is_list = isinstance(values, Iterable) and not isinstance(values, str | Mapping | set)
    if not is_list or not (listed := list(values)):
        raise ValueError(f"grid[{name!r}] must be a list of values, but is {values!r:.60}.")
    return listed


def _plain(name: str, value: Any) -> Any:
    try:
        return json.loads(json.dumps(value, default=lambda x: x.tolist(), allow_nan=False))
    except (AttributeError, TypeError, ValueError):
        raise ValueError(
            f"grid[{name!r}] holds {value!r:.60}. Use finite numbers, text or lists of them; for "
            "anything else, sweep over names and look them up in make_game."
        ) from None

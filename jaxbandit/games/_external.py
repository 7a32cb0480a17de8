"""Games whose rewards come from Python code that JAX never traces."""

import contextlib
import dataclasses
import math
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np

from jaxbandit._arrays import is_traced, one_or_each
from jaxbandit._pytree import leaf, static
from jaxbandit._random import Draws
from jaxbandit._types import OneOrEach, PerPlayer, Play, Profile, Scalar
from jaxbandit._xla.callbacks import call_python
from jaxbandit.games._base import Game
from jaxbandit.games._custom import checked_constants
from jaxbandit.sets import ActionSet
from jaxbandit.sets._product import Product

# pyright: reportIncompatibleMethodOverride=false, reportIncompatibleVariableOverride=false

# For each function that a run is watching, by the trial's words. Equal callers share a program.
_raised: dict["Caller", dict[bytes, BaseException]] = {}


class Caller:
    """Calls the user's function for a compiled program, which would lose an exception's type.

    So while it is `watched`, a trial whose call fails gets NaN, and the exception waits here.
    """

    def __init__(self, function: Callable[[np.ndarray], Any], batched: bool) -> None:
        self.function, self.batched = function, batched

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Caller) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    @property
    def _key(self) -> tuple[int, bool]:
        """Games with one function share a compilation, and can form a `Batch`."""
        return id(self.function), self.batched

    @contextlib.contextmanager
    def watched(self) -> Iterator[None]:
        _raised[self] = {}
        try:
            yield
        finally:
            _raised.pop(self, None)

    def raised_in(self, words: np.ndarray) -> BaseException | None:
        return _raised.get(self, {}).get(_trial_keys(words)[0])

    def checked(self, actions: np.ndarray) -> np.ndarray:
        given = self.function(actions)
        rewards = np.asarray(given)
        if rewards.shape != actions.shape[:-1] or rewards.dtype.kind not in "biuf":
            raise ValueError(
                f"rewards must return numbers of shape {actions.shape[:-1]} for actions of shape "
                f"{actions.shape}, but returned {given!r:.60}."
            )
        return rewards

    def __call__(self, given: Any, words: Any, _: Any) -> np.ndarray:
        shape = (actions := np.asarray(given).copy()).shape
        actions = actions.reshape(-1, *shape[-2:])
        rewards, trials = np.empty(actions.shape[:2], actions.dtype), range(len(actions))
        raised = _raised.get(self)
        if raised or not math.isfinite(np.add.reduce(actions, None)):  # Failed trials play no more.
            rewards[:], keys, failed = np.nan, _trial_keys(words), raised or {}
            trials = [k for k in trials if keys[k] not in failed and np.isfinite(actions[k]).all()]
        for rows in [slice(None)] * (len(trials) == len(actions)) if self.batched else trials:
            try:
                rewards[rows] = self.checked(actions[rows])
            except BaseException as error:
                if raised is None:
                    raise
                rewards[rows], keys = np.nan, _trial_keys(words)
                raised.update(dict.fromkeys(keys if self.batched else [keys[rows]], error))
        return rewards.reshape(shape[:-1])


def _trial_keys(words: Any) -> Any:
    return [row.tobytes() for row in np.asarray(words).reshape(-1, 4)]


class External(Game):
    """A game from any Python function, such as a NumPy or SciPy model or an outside simulator.

    It is called once for each query and trial, in that order within a round, and never otherwise.
    It has no gradients, so a run has an error curve only if it is given `equilibrium=`. If the
    function raises, `SimulationError` has that as its cause, with the round and a partial result.

    Args:
        rewards: maps a NumPy profile (players, dim), in the run's precision, to (players,).
        action_set, players, beta, weights, reward_bound: as for `Custom`.
        batched: whether it takes all trials at once: (trials, players, dim) to (trials, players).

    Raises:
        TypeError, ValueError: if `rewards` is no function, or the other arguments disagree.

    Example:
        >>> import math
        >>> from jaxbandit.sets import Box
        >>> game = External(lambda x: [q * math.exp(-x.sum()) for q in x[:, 0]], Box(0, 3), 2)
        >>> game.rewards([[1.0], [0.0]]).round(3)
        array([0.368, 0.   ])
    """

    _caller: Caller = static(repr=False)
    _product: Product = dataclasses.field(repr=False)
    beta: Scalar | None = None
    reward_bound: Scalar | None = None
    weights: OneOrEach = leaf(default=None, repr=False)

    identified_by = "code"

    def __init__(
        self,
        rewards: Callable[[np.ndarray], Any],
        action_set: ActionSet | Sequence[ActionSet],
        players: int | None = None,
        *,
        batched: bool = False,
        beta: Any = None,
        weights: Any = 1.0,
        reward_bound: Any = None,
    ) -> None:
        if not callable(rewards):
            raise TypeError(f"rewards must be a function, but is {rewards!r:.60}.")
        product = Product.of(action_set, players)
        self._set(
            _caller=Caller(rewards, bool(batched)),
            _product=product,
            weights=one_or_each("weights", weights, product.players),
            **checked_constants(beta, reward_bound),
        )

    def __repr__(self) -> str:
        name = getattr(self.function, "__name__", type(self.function).__name__)
        return f"External({name}{', batched=True' * self._caller.batched})"

    @property
    def sets(self) -> Product:
        return self._product

    @property
    def function(self) -> Callable[[np.ndarray], Any]:
        return self._caller.function

    @property
    def python_caller(self) -> Caller:
        return self._caller

    @property
    def rewards_missing(self) -> str:
        return "An External game's function has no gradients, and is called only to pay a round."

    def rewards(self, actions: Profile) -> PerPlayer:
        if is_traced(actions):
            raise TypeError(
                f"{self.rewards_missing} Use a learner that observes its rewards, and a Metric "
                "class whose update is handed them."
            )
        leading = (1,) * self._caller.batched
        rewards = self._caller.checked(np.array(actions, float).reshape(*leading, *self.shape))
        return rewards.reshape(-1).astype(float)

    def rewards_paid(self, play: Play, draws: Draws) -> PerPlayer:
        result = jax.ShapeDtypeStruct(self.shape[:1], play.actions.dtype)
        # A call waits for its arguments, so the last one puts the rounds and queries in order.
        earlier = draws.t if play.after is None else play.after
        return call_python(self._caller, result, play.actions, draws.stream.words, earlier)

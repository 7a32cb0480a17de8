"""Imperfect feedback: noise on the rewards, and rewards that arrive late."""

import abc
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np

from jaxbandit._arrays import real_array, whole_number
from jaxbandit._pytree import Module, replace, static
from jaxbandit._random import Purpose, Stream
from jaxbandit._types import (
    Given,
    Integers,
    JaxProfile,
    PerPlayer,
    Profile,
    RandomKey,
    Scalar,
    Words,
)
from jaxbandit._user_functions import fingerprint, spec
from jaxbandit._xla.tracing import call

__all__ = ["Delay", "Gaussian", "StateDependent", "Uniform"]

_LONGEST_DELAY = 10_000


def _size(name: str, value: Any) -> Scalar:
    return real_array(name, value, [0], sign="non-negative")


class Noise(Module, abc.ABC):
    @abc.abstractmethod
    def draw(self, stream: Stream, purpose: Purpose, salts: Words, actions: Profile) -> PerPlayer:
        """One value for each player."""

    @property
    @abc.abstractmethod
    def sigma(self) -> Scalar:
        """σ in the theorem's step."""

    @property
    def ceiling(self) -> Scalar:
        """The largest possible draw."""
        return self.sigma

    def checked(self, shape: tuple[int, int]) -> "Noise":
        return self


class Uniform(Noise):
    """Independent noise, uniform on ±`half_width`. Default steps use σ = `half_width`."""

    half_width: Given[Scalar]

    def __post_init__(self) -> None:
        self._set(half_width=_size("half_width", self.half_width))

    def draw(self, stream: Stream, purpose: Purpose, salts: Words, actions: Profile) -> PerPlayer:
        return self.half_width * stream.uniform(purpose, salts).astype(actions.dtype)

    @property
    def sigma(self) -> Scalar:
        return self.half_width


class Gaussian(Noise):
    """Independent normal noise. The theorem needs bounded noise, so it does not cover this.

    Default steps use σ = 3 `std`.
    """

    std: Given[Scalar]

    def __post_init__(self) -> None:
        self._set(std=_size("std", self.std))

    def draw(self, stream: Stream, purpose: Purpose, salts: Words, actions: Profile) -> PerPlayer:
        return self.std * stream.normal(purpose, salts).astype(actions.dtype)

    @property
    def sigma(self) -> Scalar:
        return 3 * self.std

    @property
    def ceiling(self) -> Scalar:
        return 6 * self.std


class StateDependent(Noise):
    """Noise from the user's function, which may depend on the actions played.

    Args:
        function: maps a JAX key and the profile (players, dim) to (players,), with mean zero.
        bound: σ, the most that any value can be in size.
    """

    function: Callable[[RandomKey, JaxProfile], PerPlayer]
    bound: Given[Scalar]
    _program: str = static(default="", init=False, repr=False)

    def __post_init__(self) -> None:
        self._set(bound=_size("bound", self.bound))

    def draw(self, stream: Stream, purpose: Purpose, salts: Words, actions: Profile) -> PerPlayer:
        return call(self.function, stream.key(purpose, salts[0]), actions).astype(actions.dtype)

    @property
    def sigma(self) -> Scalar:
        return self.bound

    def checked(self, shape: tuple[int, int]) -> Noise:
        def draw(actions: Profile, word: Words) -> PerPlayer:
            key = Stream(jnp.full(4, word), word).key(Purpose.NOISE, word)
            return call(self.function, key, actions)

        name, word = "The noise function", np.uint32(0)
        return replace(
            self, _program=fingerprint(name, draw, spec(*shape), word, returns=shape[:1])
        )


class Delay(Module):
    """Each reward reaches its player some rounds after the action that earned it.

    Args:
        rounds: the delay: a whole number, or one for each player.
        random: draw every delay afresh, uniformly from 0 to `rounds`. Rewards that arrive in the
            same round are applied oldest first.
    """

    rounds: Given[Integers]
    random: bool = False
    _longest: int = static(default=0, init=False, repr=False)

    def __post_init__(self) -> None:
        rounds = real_array("rounds", self.rounds, [0, 1], "a whole number or (players,)")
        distinct = [whole_number("A delay", d, 0, _LONGEST_DELAY) for d in np.unique(rounds)]
        self._set(rounds=rounds.astype(np.int32), random=bool(self.random), _longest=max(distinct))

    @property
    def longest(self) -> int:
        return self._longest

    def draw(self, stream: Stream, salts: Words) -> PerPlayer:
        if not self.random:
            return self.rounds
        choices = (self.rounds + 1).astype(jnp.uint32)
        return (stream.bits(Purpose.DELAY, salts) % choices).astype(jnp.int32)

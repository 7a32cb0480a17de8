"""Step sizes as functions of the round."""

from collections.abc import Callable
from typing import Any, Self, TypeAlias

import jax.numpy as jnp

from jaxbandit._arrays import positive_number, real_array
from jaxbandit._pytree import Module, leaf, replace, static
from jaxbandit._types import (
    Given,
    Scalar,
)
from jaxbandit._user_functions import fingerprint, spec
from jaxbandit._xla.tracing import call

Schedule: TypeAlias = Callable[[Scalar], Scalar]


class PowerLaw(Module):
    """The schedule scale / t**exponent. Unlike a new lambda, new numbers here never recompile.

    >>> float(PowerLaw(0.05, 0.5)(100))
    0.005
    """

    scale: Given[Scalar]
    exponent: Given[Scalar] = leaf(default=0.5)

    def __post_init__(self) -> None:
        exponent = real_array("exponent", self.exponent, [0], sign="non-negative")
        self._set(scale=positive_number("scale", self.scale), exponent=exponent)

    def __call__(self, t: Scalar) -> Scalar:
        return self.scale / t**self.exponent


class FunctionSchedule(Module):
    """A user's schedule. A negative value becomes NaN, which stops the run with an error."""

    function: Callable[..., Any]
    counts_from_zero: bool
    program: str = static(default="")

    def __call__(self, t: Scalar) -> Scalar:
        argument = (t - 1).astype(int) if self.counts_from_zero else t
        value = jnp.asarray(call(self.function, argument), t.dtype)
        return jnp.where(value >= 0, value, jnp.nan)

    def traced(self, name: str) -> Self:
        return replace(self, program=fingerprint(name, self, spec(), returns=()))

    def _retraced(self) -> Self:
        return self.traced("The schedule")

    def __repr__(self) -> str:
        return getattr(self.function, "__name__", None) or repr(self.function)


def as_schedule(name: str, given: Any) -> Schedule | None:
    """From None, a number, a function of t = 1, 2, …, or an optax schedule of 0, 1, …."""
    if given is None or isinstance(given, PowerLaw | FunctionSchedule):
        return given
    if not callable(given):
        return PowerLaw(real_array(name, given, [0], "a number or a function of t", "positive"), 0)
    home = getattr(getattr(given, "func", given), "__module__", None) or ""
    schedule = FunctionSchedule(given, counts_from_zero=home.partition(".")[0] == "optax")
    return schedule.traced(name)

"""A forecast of the next reward, for the untuned learners' `tracking=True`."""

from typing import NamedTuple, Self

import jax.numpy as jnp

from jaxbandit._types import Reals, Scalar, Vector
from jaxbandit._xla.arithmetic import at_least, at_most, inverse

_LAGS = 24  # Covers the hours of a day, or two years of months.
_LEVEL_RATE, _FORECAST_RATE = 0.05, 0.05  # Both remember about one span of the lags.
_LARGEST = 7.0  # In spreads, so that a wild reward does not echo through the forecasts.


class Tracker(NamedTuple):
    """Stored states depend on these names."""

    level: Scalar  # (), a slow mean of the rewards
    lags: Reals  # (lags,), the last rewards' departures from it
    weights: Reals  # (lags,)

    @classmethod
    def first(cls, like: Vector) -> Self:
        zero, zeros = jnp.zeros((), like.dtype), jnp.zeros(_LAGS, like.dtype)
        return cls(zero, zeros, zeros)

    def surprise(self, reward: Scalar, first: Scalar, spread: Scalar) -> tuple[Self, Scalar]:
        """The reward without what the last ones foretold, by normalised least mean squares.

        That takes out short cycles. It rests on earlier rounds alone, so it adds no bias.
        """
        level, forecast = jnp.where(first, reward, self.level), jnp.sum(self.weights * self.lags)
        departure = at_most(at_least(reward - level, -_LARGEST * spread), _LARGEST * spread)
        # In units of the largest, so that no square overflows.
        unit = inverse(at_least(abs(self.lags).max(), abs(departure)))
        lags, miss = unit * self.lags, unit * (departure - forecast)
        weights = self.weights + _FORECAST_RATE * miss * inverse(jnp.sum(lags**2) + miss**2) * lags
        return self._replace(
            level=level + _LEVEL_RATE * departure,
            lags=jnp.append(departure, self.lags[:-1]),
            weights=weights,
        ), reward - forecast


def check_flag(flag: object, name: str = "tracking") -> None:
    if not isinstance(flag, bool):
        raise ValueError(f"{name} must be True or False, but is {flag!r}.")

"""Solve a crowd with a few shared constraints through their prices, however many play.

At given prices the crowd is solved through its total. Newton's method then looks for the prices at
which each constraint is just met, or else costs nothing.
"""

import numpy as np

from jaxbandit._solve.field import Field
from jaxbandit._solve.iteration import Stationary, measured
from jaxbandit._solve.priced import Priced
from jaxbandit._solve.totals import Answers, Unsolved, balance, line_search

_MOST_PRICES = 64  # Each costs a solve in every step.
_MOST_STEPS, _NUDGE, _RIDGE = 100, 1e-7, 1e-9


class _Market:
    """Prices are in the game's `units`, and the excess is a distance to each constraint."""

    def __init__(self, game: Priced, field: Field, start: np.ndarray) -> None:
        self._game, self.answers = game, Answers(Field(game.shared.game, field.effort), start)
        self.error = np.inf

    def excess(self, prices: np.ndarray) -> np.ndarray:
        shared, answers = self._game.shared, self.answers
        answers.charges = ((prices * self._game.units) @ shared.matrix).reshape(shared.shape)
        found = balance(answers, [])
        answers.x, self.error = found.actions, found.error
        return np.asarray(shared.excess(answers.x) * shared.price_step / self._game.units)


def by_prices(game: Priced, field: Field, start: np.ndarray) -> Stationary | None:
    """None if this way does not work for the game."""
    if len(game.units) > _MOST_PRICES:
        return None
    start = field.inside(start)
    try:
        return _newton(game, field, _Market(game, field, start[field.rows]), start)
    except Unsolved:
        return None


def _newton(game: Priced, field: Field, market: _Market, start: np.ndarray) -> Stationary:
    # If the equilibrium may not be unique, other starts try other prices.
    prices, error = start[field.rows.stop :, 0] * (not game.beta), np.inf
    excess = market.excess(prices)
    for _ in range(_MOST_STEPS):
        here, inner = market.answers.x, market.error
        size = field.size(here)
        nudge = _NUDGE * (size + prices.max())
        slopes, moves = np.zeros((len(prices),) * 2), np.zeros(len(prices))
        free = ~_blocked(game, prices, excess)
        for k, axis in zip(np.flatnonzero(free), np.eye(len(prices))[free], strict=True):
            slopes[:, k] = (market.excess(prices + nudge * axis) - excess) / nudge
            moves[k] = np.linalg.norm(market.answers.x - here) / nudge
        direction = _direction(game, prices, slopes, excess, free)
        left = np.linalg.norm(excess[free])
        previous, error = error, max(inner, float(max(moves @ abs(direction), left)) / size)
        field.effort.residual = error
        if error < 1e-12 or previous / 2 < error < 1e-9:
            setters = np.pad(prices[:, None], [(0, 0), (0, here.shape[1] - 1)])
            point, residual = measured(field, np.vstack([here, setters]))
            return Stationary(point, residual, error, "Newton on the prices")
        with np.errstate(divide="ignore", invalid="ignore"):
            room = np.where(direction > 0, game.ceilings - prices, prices) / abs(direction)
        longest = room[direction != 0].min(initial=np.inf)
        prices, excess = line_search(market.excess, prices, excess, direction, longest)
        prices = np.where(prices < 1e-14 * game.ceilings, 0, prices)
    raise Unsolved


def _blocked(game: Priced, prices: np.ndarray, heading: np.ndarray) -> np.ndarray:
    return np.where(heading > 0, prices >= (1 - 1e-14) * game.ceilings, prices <= 0)


def _direction(
    game: Priced, prices: np.ndarray, slopes: np.ndarray, excess: np.ndarray, free: np.ndarray
) -> np.ndarray:
    """Newton's, among the prices that it does not push out of their range."""
    steepest = np.where(free, excess, 0)
    while free.any():
        # Constraints may repeat each other, and every player may be at a bound.
        system = _RIDGE * np.eye(free.sum()) - slopes[np.ix_(free, free)]
        direction = np.zeros(len(prices))
        direction[free] = np.linalg.lstsq(system, excess[free])[0]
        if not (out := free & _blocked(game, prices, direction)).any():
            return direction if direction @ excess > 0 else steepest
        free = free & ~out
    return steepest

"""Cournot competition."""

from typing import Any

import numpy as np

from jaxbandit._arrays import (
    namespace,
    one_or_each,
    positive_number,
    real_array,
    whole_number,
)
from jaxbandit._pytree import leaf, unchecked
from jaxbandit._types import Given, OneOrEach, PerPlayer, Profile, Reals, Scalar
from jaxbandit.games._base import Game, Solution
from jaxbandit.games._batch import draw
from jaxbandit.games._root import decreasing_root
from jaxbandit.sets import Box
from jaxbandit.sets._product import Product


class Cournot(Game):
    """Firms choose quantities x_i in [0, capacity] and earn x_i (a − b Σx − c_i). β = b, λ_i = 1.

    Args:
        a, b: the price at zero supply, and its fall for each unit supplied.
        costs: c, the marginal costs, of shape (players,).
        capacity: a number, or (players,).

    Raises:
        ValueError: if a number is not finite, or has the wrong shape or sign.

    Example:
        >>> Cournot(a=4, b=1, costs=[0, 1]).rewards(np.array([[1.0], [0.5]]))
        array([2.5 , 0.75])
    """

    a: Given[Scalar]
    b: Given[Scalar]
    costs: Given[PerPlayer]
    capacity: Given[OneOrEach] = leaf(default=1.0)

    affine_in_others = True
    aggregative = True

    def __post_init__(self) -> None:
        hint = "(players,), one cost a firm (for one instance a trial, use games.Batch)"
        costs = real_array("costs", self.costs, [1], hint)
        self._set(
            a=positive_number("a", self.a),
            b=positive_number("b", self.b),
            costs=costs,
            capacity=one_or_each("capacity", self.capacity, len(costs)),
        )

    @classmethod
    def random(
        cls,
        players: int,
        a: float = 10.0,
        b: float = 0.05,
        capacity: float = 1.0,
        *,
        trials: int | None = None,
        seed: int = 0,
    ) -> Any:
        """The paper's instances, with costs uniform on [0, 1]. With `trials`, a `Batch`.

        Args:
            players: how many firms.
            a, b, capacity: as for the class.
            trials: how many to draw, as a `Batch`. None gives one game.
            seed: instance k depends on this and k alone.
        """
        players = whole_number("players", players)
        return draw(lambda rng: cls(a, b, rng.random(players), capacity), trials, seed)

    @property
    def sets(self) -> Product:
        box = unchecked(Box, lower=np.zeros(1), upper=self.capacity[..., None])
        return Product.of(box, len(self.costs))

    @property
    def beta(self) -> Scalar:
        return self.b

    @property
    def reward_bound(self) -> Scalar:
        xp, margin = namespace(self), self.a - self.costs
        monopoly = xp.clip(margin / (2 * self.b), 0, self.capacity)
        flooded = margin - self.b * xp.broadcast_to(self.capacity, margin.shape).sum()
        return xp.maximum(monopoly * (margin - self.b * monopoly), -self.capacity * flooded).max()

    def own_weight_in_total(self) -> OneOrEach:
        return np.ones(())

    def rewards_against(self, own: Profile, totals: Reals) -> PerPlayer:
        return own[:, 0] * (self.a - self.b * totals[..., 0] - self.costs)

    def rewards(self, actions: Profile) -> PerPlayer:
        return self.rewards_against(actions, actions.sum(axis=0))

    def deviation_rewards(self, own: Profile, actions: Profile) -> PerPlayer:
        return self.rewards_against(own, actions.sum(axis=0) - actions + own)

    def closed_form(self) -> Solution:
        # Given the total X, firm i makes clip((a − c_i) / b − X); the total must reproduce itself.
        appetite = (self.a - self.costs) / self.b

        def excess(total: np.ndarray) -> tuple[Any, Any]:
            x = np.clip(appetite - total, 0, self.capacity)
            return x.sum() - total, -1.0 - np.count_nonzero((x > 0) & (x < self.capacity))

        most = np.clip(appetite, 0, self.capacity).sum()
        # Between these totals, firms go from all at capacity to all idle.
        bracket = np.clip([(appetite - self.capacity).min(), appetite.max()], 0, most)
        total = decreasing_root(excess, *bracket)
        # The mismatch over the slope is the error in the total, and so in each free firm.
        mismatch, slope = excess(total)
        actions = np.clip(appetite - total, 0, self.capacity)[:, None]
        return Solution(actions, float(abs(mismatch) / np.sqrt(-slope)))

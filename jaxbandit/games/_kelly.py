"""The Kelly auction."""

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
from jaxbandit.sets import Budget
from jaxbandit.sets._product import Product

_MOST_TURNS = 150  # Then the general solver takes over.


class Kelly(Game):
    """Bidders split budgets over resources, and win shares in proportion to their bids.

    u_i = Σ_s [g_i q_s x_is / (d_s + Σ_j x_js) − x_is], with λ_i = 1 / g_i and
    β = min_s(q_s d_s) / (Σ d + Σ budget)³.

    Args:
        gains: g, the value of a unit of any resource, of shape (players,).
        supply: q, the units on offer, of shape (resources,).
        entry: d, the entry barriers: a number, or (resources,).
        budget: a number, or (players,).

    Raises:
        ValueError: if a number is not finite, or has the wrong shape or sign.

    Example:
        >>> Kelly(gains=[1, 2], supply=[3], entry=0.5).rewards(np.array([[0.5], [0.5]]))
        array([0.5, 1.5])
    """

    gains: Given[PerPlayer]
    supply: Given[Reals]
    entry: Given[Reals]
    budget: Given[OneOrEach] = leaf(default=1.0)

    aggregative = True

    def __post_init__(self) -> None:
        gains = real_array("gains", self.gains, [1], "(players,)", "positive")
        supply = real_array("supply", self.supply, [1], "(resources,)", "positive")
        entry = one_or_each("entry", self.entry, len(supply), "resource", "non-negative")
        self._set(
            gains=gains,
            supply=supply,
            entry=namespace(entry).broadcast_to(entry, supply.shape),
            budget=one_or_each("budget", self.budget, len(gains)),
        )

    @classmethod
    def random(
        cls,
        players: int,
        resources: int = 2,
        max_entry: float = 0.5,
        budget: float = 1.0,
        *,
        trials: int | None = None,
        seed: int = 0,
    ) -> Any:
        """The paper's instances: g and q uniform on (0, 1], d on (0, max_entry].

        Args:
            players, resources: how many.
            max_entry: the highest entry barrier.
            budget: as for the class.
            trials: how many to draw, as a `Batch`. None gives one game.
            seed: instance k depends on this and k alone.
        """
        players, resources = whole_number("players", players), whole_number("resources", resources)
        largest = positive_number("max_entry", max_entry)

        def make(rng: np.random.Generator) -> Game:
            gains, supply, entry = (1 - rng.random(n) for n in (players, resources, resources))
            return cls(gains, supply, largest * entry, budget)

        return draw(make, trials, seed)

    @property
    def sets(self) -> Product:
        budget = unchecked(Budget, budget=self.budget, dim=len(self.supply))
        return Product.of(budget, len(self.gains))

    @property
    def _budgets(self) -> PerPlayer:
        return namespace(self).broadcast_to(self.budget, self.gains.shape)

    @property
    def beta(self) -> Scalar:
        return (self.supply * self.entry).min() / (self.entry.sum() + self._budgets.sum()) ** 3

    @property
    def weights(self) -> OneOrEach:
        return 1 / self.gains

    @property
    def reward_bound(self) -> Scalar:
        budgets = self._budgets[:, None]
        winnings = self.gains * (self.supply * budgets / (self.entry + budgets)).sum(axis=1)
        return namespace(self).maximum(winnings, self.budget).max()

    def own_weight_in_total(self) -> OneOrEach:
        return np.ones(())

    def rewards_against(self, own: Profile, totals: Reals) -> PerPlayer:
        return (own * (self.gains[:, None] * (self.supply / (self.entry + totals)) - 1)).sum(axis=1)

    def rewards(self, actions: Profile) -> PerPlayer:
        return self.rewards_against(actions, actions.sum(axis=0))

    def deviation_rewards(self, own: Profile, actions: Profile) -> PerPlayer:
        return self.rewards_against(own, actions.sum(axis=0) - actions + own)

    def closed_form(self) -> Solution | None:
        # With W = d + Σx on a resource, bidder i bids W · max(0, 1 − c_i W / q). Its cost of money
        # c_i is 1 / g_i, or more if its budget binds. Solve for W and for c in turn.
        if len(self.gains) == 1 and not self.entry.all():
            return None
        cost = 1 / np.asarray(self.gains)
        for _ in range(_MOST_TURNS):
            level = self._levels(cost)
            bids = self._bids(cost, level)
            cost = self._costs_within_budget(level)
            affordable = self._bids(cost, level)
            residual = np.linalg.norm(affordable - bids)
            if residual <= 1e-13 * np.linalg.norm(bids):
                mismatch = np.linalg.norm(self.entry + bids.sum(axis=0) - level)
                return Solution(affordable, float(residual + mismatch))
        return None

    def _bids(self, cost: np.ndarray, level: np.ndarray) -> np.ndarray:
        return level * np.maximum(1 - cost[:, None] * level / self.supply, 0)

    def _levels(self, cost: np.ndarray) -> np.ndarray:
        """The W that the bids reproduce."""
        value = self.supply / cost[:, None]

        def excess(level: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slope = -((level <= value) / value).sum(axis=0) - self.entry / level**2
            return (self._bids(cost, level).sum(axis=0) + self.entry) / level - 1, slope

        least = np.asarray(self.entry)
        return decreasing_root(excess, least, np.maximum(value.max(axis=0), least))

    def _costs_within_budget(self, level: np.ndarray) -> np.ndarray:
        """The least c_i ≥ 1 / g_i at which each bidder keeps its budget, given W."""
        cost = 1 / np.asarray(self.gains)
        over = self._bids(cost, level).sum(axis=1) > self.budget
        cutoffs = self.supply / level

        def overspend(cost: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            slope = -((cost[:, None] <= cutoffs) * level / cutoffs).sum(axis=1)
            return self._bids(cost, level).sum(axis=1) - self._budgets[over], slope

        cost[over] = decreasing_root(overspend, cost[over], np.full(over.sum(), cutoffs.max()))
        return cost

"""Retailers that set prices against linear demand."""

from typing import Any

import numpy as np

from jaxbandit._arrays import namespace, one_or_each, real_array, whole_number
from jaxbandit._pytree import leaf
from jaxbandit._types import Given, Matrix, OneOrEach, PerPlayer, Profile, Reals, Scalar
from jaxbandit.games._base import Game, Solution
from jaxbandit.games._batch import draw
from jaxbandit.sets import Box
from jaxbandit.sets._product import Product


def check_demand(slopes: Any, intercepts: Any, ndim: int, hint: str) -> tuple[Reals, Reals]:
    """Square slopes with a negative diagonal, and one intercept for each row."""
    slopes = real_array("slopes", slopes, [ndim], hint)
    intercepts = real_array("intercepts", intercepts, [ndim - 1], "one number a row of slopes")
    if slopes.shape != (*intercepts.shape, intercepts.shape[-1]):
        raise ValueError(
            f"slopes has shape {slopes.shape} and intercepts {intercepts.shape}; "
            f"slopes must be {hint}, with one intercept for each row."
        )
    if isinstance(slopes, np.ndarray) and (np.diagonal(slopes, 0, -2, -1) >= 0).any():
        raise ValueError("The diagonal of slopes must be negative: demand falls with own price.")
    return slopes, intercepts


def random_demand(rng: np.random.Generator, size: int) -> tuple[np.ndarray, np.ndarray]:
    """Diagonally dominant slopes, in rows and columns, and intercepts uniform on [5, 10]."""
    slopes = rng.uniform(-0.5, 0.5, (size, size)) / max(size - 1, 1)
    np.fill_diagonal(slopes, -rng.uniform(1, 2, size))
    return slopes, rng.uniform(5, 10, size)


def revenue_bounds(slopes: Reals, intercepts: Reals, max_price: OneOrEach) -> Reals:
    """For each product, a bound on |price × demand|."""
    xp = namespace(slopes, intercepts, max_price)
    most = intercepts + (xp.maximum(slopes, 0) * max_price).sum(axis=-1)
    least = intercepts + (xp.minimum(slopes, 0) * max_price).sum(axis=-1)
    return max_price * xp.maximum(abs(most), abs(least))


class Pricing(Game):
    """Retailer i sets a price p_i in [0, max_price] and earns p_i (A p + b)_i.

    β is the least eigenvalue of −(A + Aᵀ) / 2 − diag(A), and λ_i = 1.

    Args:
        slopes: A, of shape (players, players), with a negative diagonal.
        intercepts: b, of shape (players,).
        max_price: a number, or (players,).

    Raises:
        ValueError: if the shapes disagree, or demand does not fall with its own price.

    Example:
        >>> float(Pricing(slopes=[[-2, 1], [1, -2]], intercepts=[6, 6]).beta)
        3.0
    """

    slopes: Given[Reals]
    intercepts: Given[Reals]
    max_price: Given[OneOrEach] = leaf(default=10.0)

    affine_in_others = True

    def __post_init__(self) -> None:
        slopes, intercepts = check_demand(self.slopes, self.intercepts, 2, "(players, players)")
        max_price = one_or_each("max_price", self.max_price, len(slopes))
        self._set(slopes=slopes, intercepts=intercepts, max_price=max_price)

    @classmethod
    def random(
        cls, players: int, max_price: float = 10.0, *, trials: int | None = None, seed: int = 0
    ) -> Any:
        """Own slopes in [−2, −1], cross slopes totalling at most 1/2, intercepts in [5, 10].

        Args:
            players: how many retailers.
            max_price: as for the class.
            trials: how many to draw, as a `Batch`. None gives one game.
            seed: instance k depends on this and k alone.
        """
        players = whole_number("players", players)
        return draw(lambda rng: cls(*random_demand(rng, players), max_price), trials, seed)

    @property
    def sets(self) -> Product:
        return Product.of(Box(0, self.max_price[..., None]), len(self.intercepts))

    @property
    def _jacobian(self) -> Matrix:
        return self.slopes + namespace(self).diag(self.slopes.diagonal())

    @property
    def beta(self) -> Scalar:
        return -namespace(self).linalg.eigvalsh(self._jacobian + self._jacobian.T)[-1] / 2

    @property
    def reward_bound(self) -> Scalar:
        return revenue_bounds(self.slopes, self.intercepts, self.max_price).max()

    def rewards(self, actions: Profile) -> PerPlayer:
        return actions[:, 0] * (self.slopes @ actions[:, 0] + self.intercepts)

    def deviation_rewards(self, own: Profile, actions: Profile) -> PerPlayer:
        own, prices = own[:, 0], actions[:, 0]
        demand = self.slopes @ prices + self.intercepts + self.slopes.diagonal() * (own - prices)
        return own * demand

    def closed_form(self) -> Solution | None:
        if self.beta <= 0:
            return None
        prices = np.linalg.solve(self._jacobian, -self.intercepts)
        if ((prices < 0) | (prices > self.max_price)).any():
            return None
        gradient = self._jacobian @ prices + self.intercepts
        return Solution(prices[:, None], float(np.linalg.norm(gradient) / self.beta))

"""The regularised two-player zero-sum game."""

from typing import Any

import numpy as np

from jaxbandit._arrays import is_traced, namespace, positive_number, real_array, whole_number
from jaxbandit._pytree import leaf
from jaxbandit._types import Given, Matrix, PerPlayer, Profile, Scalar, Vector
from jaxbandit.games._base import Game, Solution
from jaxbandit.games._batch import draw
from jaxbandit.sets import Budget
from jaxbandit.sets._product import Product


class ZeroSum(Game):
    """Player 0 pays player 1 f(x, y) = μ‖x‖² + xᵀA y − μ‖y‖², on budget sets. β = 2μ, λ_i = 1.

    x = y = 0 is an equilibrium for every A. It is the only one unless μ = 0, and then it never is.

    Args:
        matrix: A, of shape (dim of x, dim of y).
        mu: μ ≥ 0.
        budget: the most that each player's coordinates may add up to.

    Raises:
        ValueError: if a number is not finite, or has the wrong shape or sign.

    Example:
        >>> ZeroSum([[2.0]], mu=1).rewards(np.array([[0.5], [1.0]]))
        array([-0.25,  0.25])
    """

    matrix: Given[Matrix]
    mu: Given[Scalar] = leaf(default=0.01)
    budget: Given[Scalar] = leaf(default=1.0)

    affine_in_others = True

    def __post_init__(self) -> None:
        self._set(
            matrix=real_array("matrix", self.matrix, [2], "a matrix"),
            mu=real_array("mu", self.mu, [0], sign="non-negative"),
            budget=positive_number("budget", self.budget),
        )

    @classmethod
    def random(
        cls,
        dim: int,
        mu: float = 0.01,
        budget: float = 1.0,
        *,
        trials: int | None = None,
        seed: int = 0,
    ) -> Any:
        """The paper's instances: each entry is 0 or, with probability 1/2, uniform on [0, 1].

        Args:
            dim: the coordinates of each player.
            mu, budget: as for the class.
            trials: how many to draw, as a `Batch`. None gives one game.
            seed: instance k depends on this and k alone.
        """
        shape = (whole_number("dim", dim),) * 2

        def make(rng: np.random.Generator) -> Game:
            return cls(rng.random(shape) * (rng.random(shape) < 0.5), mu, budget)

        return draw(make, trials, seed)

    @property
    def sets(self) -> Product:
        rows, columns = self.matrix.shape
        if rows == columns:
            return Product.of(Budget(self.budget, rows), 2)
        return Product.of([Budget(self.budget, rows), Budget(self.budget, columns)], 2)

    @property
    def beta(self) -> Scalar:
        return 2 * self.mu

    @property
    def reward_bound(self) -> Scalar:
        return (self.mu + abs(self.matrix).max()) * self.budget**2

    @property
    def merely_monotone(self) -> bool:
        return not is_traced(self.mu) and bool(self.mu == 0)

    def _payment(self, x: Vector, y: Vector) -> Scalar:
        x, y = x[: self.matrix.shape[0]], y[: self.matrix.shape[1]]
        return (x * (self.mu * x + self.matrix @ y)).sum() - self.mu * (y * y).sum()

    def rewards(self, actions: Profile) -> PerPlayer:
        payment = self._payment(actions[0], actions[1])
        return namespace(payment).stack([-payment, payment])

    def deviation_rewards(self, own: Profile, actions: Profile) -> PerPlayer:
        both = [-self._payment(own[0], actions[1]), self._payment(actions[0], own[1])]
        return namespace(both).stack(both)

    def closed_form(self) -> Solution:
        # The gradients are linear in (x, y), so they vanish exactly at 0.
        return Solution(np.zeros(self.shape), 0.0, unique=not self.merely_monotone)

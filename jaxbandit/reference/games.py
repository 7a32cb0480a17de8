"""The paper's games. A profile has shape (players, dim), with short actions padded by zeros."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from .sets import Region, box, budget

Numbers = Any  # A number, a list or an array.


@dataclasses.dataclass
class Game:
    rewards: Callable[[np.ndarray, int], np.ndarray]  # (profile, round t) -> (players,)
    sets: list[Region]
    beta: float | None = None
    weights: np.ndarray | float = 1.0  # λ_i
    bound: float | None = None  # L. Any valid bound will do, so the caller chooses it.
    online: bool = False
    # For a game with a memory, such as prices: `replay` calls it with (profile, t) after a round.
    observe: Callable[[np.ndarray, int], None] | None = None

    def pad(self, actions: Iterable[np.ndarray]) -> np.ndarray:
        profile = np.zeros((len(self.sets), max(region.dim for region in self.sets)))
        for row, action in zip(profile, actions, strict=True):
            row[: len(action)] = action
        return profile

    def gradient(self, profile: np.ndarray, i: int, t: int = 1) -> np.ndarray:
        """v_i by a complex step, which is exact to rounding for analytic rewards."""
        gradient = np.zeros(self.sets[i].dim)
        for k in range(len(gradient)):
            nudged = profile.astype(complex)
            nudged[i, k] += 1e-40j
            gradient[k] = self.rewards(nudged, t)[i].imag * 1e40
        return gradient

    def gradients(self, profile: np.ndarray, t: int = 1) -> np.ndarray:
        return self.pad([self.gradient(profile, i, t) for i in range(len(self.sets))])


def cournot(a: float, b: float, costs: Numbers, capacity: Numbers = 1.0) -> Game:
    def rewards(x: np.ndarray, t: int) -> np.ndarray:
        price = a - b * np.sum(x)
        return x[:, 0] * price - np.multiply(costs, x[:, 0])

    return Game(rewards, [box(0, most) for most in np.broadcast_to(capacity, len(costs))], beta=b)


def kelly(gains: Numbers, supply: Numbers, entry: Numbers, budgets: Numbers = 1.0) -> Game:
    gains, supply, entry = np.asarray(gains), np.asarray(supply), np.asarray(entry)
    budgets = np.broadcast_to(budgets, len(gains))

    def rewards(x: np.ndarray, t: int) -> np.ndarray:
        units_won = supply * x / (entry + x.sum(axis=0))
        return gains * units_won.sum(axis=1) - x.sum(axis=1)

    beta = np.min(supply * entry) / (np.sum(entry) + np.sum(budgets)) ** 3
    return Game(rewards, [budget(total, len(supply)) for total in budgets], beta, 1 / gains)


def pricing(slopes: Numbers, intercepts: Numbers, max_price: Numbers = 10.0) -> Game:
    slopes = np.asarray(slopes)

    def rewards(x: np.ndarray, t: int) -> np.ndarray:
        return x[:, 0] * (slopes @ x[:, 0] + intercepts)

    beta = np.linalg.eigvalsh(-(slopes + slopes.T) / 2 - np.diag(np.diag(slopes)))[0]
    return Game(rewards, [box(0, most) for most in np.broadcast_to(max_price, len(slopes))], beta)


def zero_sum(matrix: Numbers, mu: float = 0.01, total: float = 1.0) -> Game:
    rows, columns = np.shape(matrix)

    def rewards(profile: np.ndarray, t: int) -> np.ndarray:
        x, y = profile[0, :rows], profile[1, :columns]
        payment = mu * x @ x + x @ matrix @ y - mu * y @ y
        return np.array([-payment, payment])

    return Game(rewards, [budget(total, rows), budget(total, columns)], beta=2 * mu)


def logistic(
    samples: np.ndarray, labels: np.ndarray, mu: float = 0.001, radius: float | None = None
) -> Game:
    features = samples.shape[1]
    half = radius or 1 / features

    def rewards(profile: np.ndarray, t: int) -> np.ndarray:
        x = profile[:, 0]
        loss = np.mean(np.log(1 + np.exp(-labels * (samples @ x)))) + mu * x @ x
        return np.full(features, -loss)

    return Game(rewards, [box(-half, half)] * features, beta=2 * mu)


def online_pricing(
    slopes: Numbers, intercepts: Numbers, max_price: Numbers = 10.0, season_length: int = 1
) -> Game:
    def rewards(profile: np.ndarray, t: int) -> np.ndarray:
        season, prices = (t - 1) // season_length % len(slopes), profile[0]
        return np.array([prices @ (slopes[season] @ prices + intercepts[season])])

    beta = min(np.linalg.eigvalsh(-(matrix + matrix.T))[0] for matrix in slopes)
    return Game(rewards, [box(np.zeros(len(intercepts[0])), max_price)], beta, online=True)

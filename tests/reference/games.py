"""The paper's games. A profile has shape (players, dim), with short actions padded by zeros."""

import dataclasses
from collections.abc import Callable

import numpy as np

from .sets import Region, box, budget


@dataclasses.dataclass
class Game:
    rewards: Callable  # (profile, round t) -> (players,)
    sets: list[Region]
    beta: float | None = None
    weights: np.ndarray | float = 1.0  # λ_i
    bound: float | None = None  # L. Any valid bound will do, so the caller chooses it.
    online: bool = False

    def pad(self, actions):
        profile = np.zeros((len(self.sets), max(region.dim for region in self.sets)))
        for row, action in zip(profile, actions, strict=True):
            row[: len(action)] = action
        return profile

    def gradient(self, profile, i, t=1):
        """v_i by a complex step, which is exact to rounding for analytic rewards."""
        gradient = np.zeros(self.sets[i].dim)
        for k in range(len(gradient)):
            nudged = profile.astype(complex)
            nudged[i, k] += 1e-40j
            gradient[k] = self.rewards(nudged, t)[i].imag * 1e40
        return gradient

    def gradients(self, profile, t=1):
        return self.pad([self.gradient(profile, i, t) for i in range(len(self.sets))])


def cournot(a, b, costs, capacity=1.0):
    def rewards(x, t):
        price = a - b * np.sum(x)
        return x[:, 0] * price - np.multiply(costs, x[:, 0])

    return Game(rewards, [box(0, most) for most in np.broadcast_to(capacity, len(costs))], beta=b)


def kelly(gains, supply, entry, budgets=1.0):
    gains, supply, entry = np.asarray(gains), np.asarray(supply), np.asarray(entry)
    budgets = np.broadcast_to(budgets, len(gains))

    def rewards(x, t):
        units_won = supply * x / (entry + x.sum(axis=0))
        return gains * units_won.sum(axis=1) - x.sum(axis=1)

    beta = np.min(supply * entry) / (np.sum(entry) + np.sum(budgets)) ** 3
    return Game(rewards, [budget(total, len(supply)) for total in budgets], beta, 1 / gains)


def pricing(slopes, intercepts, max_price=10.0):
    slopes = np.asarray(slopes)

    def rewards(x, t):
        return x[:, 0] * (slopes @ x[:, 0] + intercepts)

    beta = np.linalg.eigvalsh(-(slopes + slopes.T) / 2 - np.diag(np.diag(slopes)))[0]
    return Game(rewards, [box(0, most) for most in np.broadcast_to(max_price, len(slopes))], beta)


def zero_sum(matrix, mu=0.01, total=1.0):
    rows, columns = np.shape(matrix)

    def rewards(profile, t):
        x, y = profile[0, :rows], profile[1, :columns]
        payment = mu * x @ x + x @ matrix @ y - mu * y @ y
        return np.array([-payment, payment])

    return Game(rewards, [budget(total, rows), budget(total, columns)], beta=2 * mu)


def logistic(samples, labels, mu=0.001, radius=None):
    features = samples.shape[1]
    radius = radius or 1 / features

    def rewards(profile, t):
        x = profile[:, 0]
        loss = np.mean(np.log(1 + np.exp(-labels * (samples @ x)))) + mu * x @ x
        return np.full(features, -loss)

    return Game(rewards, [box(-radius, radius)] * features, beta=2 * mu)


def online_pricing(slopes, intercepts, max_price=10.0, season_length=1):
    def rewards(profile, t):
        season, prices = (t - 1) // season_length % len(slopes), profile[0]
        return np.array([prices @ (slopes[season] @ prices + intercepts[season])])

    beta = min(np.linalg.eigvalsh(-(matrix + matrix.T))[0] for matrix in slopes)
    return Game(rewards, [box(np.zeros(len(intercepts[0])), max_price)], beta, online=True)

"""Zero-sum matrix games."""

from typing import Any

import numpy as np

from jaxbandit import _types
from jaxbandit._arrays import namespace, real_array, whole_number
from jaxbandit._types import Given, PerPlayer, Profile, Scalar, Vector
from jaxbandit.games._base import Game, Solution
from jaxbandit.games._batch import draw
from jaxbandit.sets._product import Product

_TIE = 1e-9  # In units of the payoffs' range.


class Matrix(Game):
    """Two players mix over the rows and the columns of A. The row player gets xᵀA y from the other.

    The game is monotone, but not strongly so. Its equilibrium comes from a linear programme.

    Args:
        payoffs: A, of shape (rows, columns).

    >>> Matrix([[0, -1, 1], [1, 0, -1], [-1, 1, 0]]).rewards(np.eye(3)[:2])
    array([-1.,  1.])
    """

    payoffs: Given[_types.Matrix]

    affine_in_others = True

    def __post_init__(self) -> None:
        self._set(payoffs=real_array("payoffs", self.payoffs, [2], "(rows, columns)"))

    @classmethod
    def random(cls, dim: int, *, trials: int | None = None, seed: int = 0) -> Any:
        """Square games with payoffs uniform on [−1, 1]. With `trials`, a `Batch`."""
        shape = (whole_number("dim", dim),) * 2
        return draw(lambda rng: cls(rng.uniform(-1, 1, shape)), trials, seed)

    @property
    def sets(self) -> Product:
        return Product.of_shares(self.payoffs.shape)

    @property
    def beta(self) -> Scalar:
        return np.zeros(())

    @property
    def reward_bound(self) -> Scalar:
        return abs(self.payoffs).max()

    @property
    def merely_monotone(self) -> bool:
        return True

    def _mixes(self, actions: Profile) -> tuple[Vector, Vector]:
        rows, columns = self.payoffs.shape
        return actions[0][:rows], actions[1][:columns]

    def rewards(self, actions: Profile) -> PerPlayer:
        x, y = self._mixes(actions)
        payment = (x * (self.payoffs @ y)).sum()
        return namespace(payment).stack([payment, -payment])

    def nash_gaps(self, actions: Profile) -> PerPlayer:
        x, y = self._mixes(actions)
        best = [(self.payoffs @ y).max(), -(x @ self.payoffs).min()]
        return namespace(best).stack(best) - self.rewards(actions)

    def closed_form(self) -> Solution | None:
        from scipy.optimize import linprog  # Slow to import, and most runs do not need it.

        payoffs = (self.payoffs - self.payoffs.min()) / (np.ptp(self.payoffs) or 1)
        rows, columns = payoffs.shape
        # Maximise the value v, subject to v ≤ (xᵀA)_j. The multipliers are the other player's mix.
        found = linprog(
            np.append(np.zeros(rows), -1),
            np.column_stack([-payoffs.T, np.ones(columns)]),
            np.zeros(columns),
            np.append(np.ones(rows), 0)[None],
            [1],
            bounds=[(0, None)] * rows + [(None, None)],
            options=dict.fromkeys(
                ("primal_feasibility_tolerance", "dual_feasibility_tolerance"), 1e-10
            ),
        )
        if not found.success:
            return None
        actions = np.zeros(self.shape)
        actions[0, :rows], actions[1, :columns] = found.x[:-1], -found.ineqlin.marginals
        actions = np.maximum(actions, 0) / np.maximum(actions, 0).sum(axis=1, keepdims=True)
        x, y = self._mixes(actions)
        gap = max(float((payoffs @ y).max() - (x @ payoffs).min()), 0)
        return Solution(actions, gap, "linear programming", _is_unique(payoffs, x, y))


def _is_unique(payoffs: Any, x: Any, y: Any) -> bool:
    """Exactly when every best response is played, and the indifferences fix both mixes."""
    value = x @ payoffs @ y
    rows, columns = payoffs @ y > value - _TIE, x @ payoffs < value + _TIE
    if rows.sum() != columns.sum() or min(x[rows].min(), y[columns].min()) < _TIE:
        return False
    bordered = np.pad(payoffs[np.ix_(rows, columns)], (0, 1), constant_values=1)
    bordered[-1, -1] = 0
    return bool(np.linalg.matrix_rank(bordered, _TIE) == len(bordered))

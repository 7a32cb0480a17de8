"""Monotonicity between two points. A kink can break it, though no Jacobian shows that."""

from typing import NamedTuple, Self

import numpy as np

from jaxbandit._types import Profile
from jaxbandit._xla.compilation import Program
from jaxbandit.games import Game

_ROUNDING, _HALVINGS = 1e-8, 20

End = tuple[np.ndarray, np.ndarray]  # A profile and its gradients.


@Program
def _gradients(game: Game, x: Profile) -> Profile:
    return game.sets.along(game.gradients(x))


class Chord(NamedTuple):
    beta: float  # The most that β can be, given these two ends and their rounding.
    first: End
    second: End
    weights: np.ndarray

    @classmethod
    def of(cls, first: End, second: End, weights: np.ndarray) -> Self:
        move = second[0] - first[0]
        fall = np.sum(weights[:, None] * move * (first[1] - second[1]))
        terms = np.sum(weights[:, None] * abs(move) * (abs(first[1]) + abs(second[1])))
        beta = (fall + _ROUNDING * terms) / np.sum(move**2) if move.any() else np.inf
        return cls(float(np.nan_to_num(beta, nan=np.inf)), first, second, weights)

    def kink(self, game: Game, smooth_beta: float) -> "Chord | None":
        """A part that is not monotone, if this chord is less so than the Jacobians explain."""
        chord = self
        for _ in range(_HALVINGS if self.beta < smooth_beta else 0):
            if chord.beta < 0:
                return chord
            x = (chord.first[0] + chord.second[0]) / 2
            middle = x, np.asarray(_gradients(game, x))
            halves = (Chord.of(end, middle, self.weights) for end in (chord.first, chord.second))
            chord = min(halves, key=lambda half: half.beta)
        return None

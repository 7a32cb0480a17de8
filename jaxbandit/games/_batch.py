"""Several instances of one game, one for each trial."""

from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from jaxbandit._arrays import checked_seed, whole_number
from jaxbandit._pytree import layout
from jaxbandit.games._base import Game


class Batch(Sequence[Game]):
    """Instances of one kind and shape that differ in their numbers. Trial k plays instance k.

    Args:
        games: the instances, in any iterable.

    Raises:
        ValueError: if there is none, or they differ in kind, shape or function.

    Example:
        >>> from jaxbandit.games import Cournot
        >>> Batch(Cournot(a=a, b=1, costs=[0, 1]) for a in (3, 4, 5))
        Batch(3 Cournot games of 2 players)
    """

    def __init__(self, games: Iterable[Game]) -> None:
        self._games = tuple(games)
        if not self._games or not all(isinstance(game, Game) for game in self._games):
            raise ValueError("A Batch takes a list of one or more games.")
        first = layout(self._games[0])
        for index, game in enumerate(self._games):
            if layout(game) != first:
                raise ValueError(
                    f"Game {index} of the batch differs from game 0 in kind, shape or function; "
                    "only numbers may differ, and a graph's degrees are part of its shape. To give "
                    "one function different numbers, pass "
                    "jax.tree_util.Partial(function, numbers)."
                )

    def __len__(self) -> int:
        return len(self._games)

    def __getitem__(self, index: Any) -> Any:
        return Batch(self._games[index]) if isinstance(index, slice) else self._games[index]

    @property
    def shape(self) -> tuple[int, int]:
        """(players, dim) of every instance."""
        return self._games[0].shape

    def __repr__(self) -> str:
        return f"Batch({len(self)} {type(self[0]).__name__} games of {self.shape[0]} players)"


def draw(make: Callable[[np.random.Generator], Game], trials: int | None, seed: int) -> Any:
    """One random instance, or a batch whose instance k depends on (seed, k) alone."""
    seed = checked_seed(seed)

    def instance(trial: int) -> Game:
        # The second word keeps instances independent of play under the same seed.
        return make(np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(trial, 1))))

    if trials is None:
        return instance(0)
    return Batch(map(instance, range(whole_number("trials", trials))))

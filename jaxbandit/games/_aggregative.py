"""Games in which the others matter only through a total."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

import jax
import numpy as np

from jaxbandit._arrays import one_or_each
from jaxbandit._pytree import leaf, replace, static
from jaxbandit._types import JaxVector, OneOrEach, PerPlayer, Profile, Scalar, Vector
from jaxbandit._user_functions import required_arguments, spec
from jaxbandit._xla.tracing import call, is_affine
from jaxbandit.games._base import evaluate
from jaxbandit.games._custom import UserGame
from jaxbandit.games._population import Graph, checked_parameters, count_players
from jaxbandit.sets import ActionSet
from jaxbandit.sets._product import Product

# pyright: reportIncompatibleMethodOverride=false, reportIncompatibleVariableOverride=false


class Aggregative(UserGame):
    """A game from one player's reward against the total, or against its neighbours on a graph.

    Rounds, gradients, the equilibrium, the Nash gap and `diagnose` cost O(players + edges).

    Args:
        reward: a JAX function of (own, total, parameters) to a number. `own` and `total` have shape
            (dim,). `total` is Σ_j x_j, the player included, or with a graph Σ_j graph[i, j] x_j.
        action_set: as for `Custom`.
        players: needed unless the sets, the parameters or the graph say how many there are.
        parameters: an array or a pytree of arrays, of which `reward` gets the player's row. A
            single number goes to all players, and a DataFrame arrives as a dict of its columns.
        graph: (players, players), dense or SciPy sparse.
        beta, weights, reward_bound: as for `Custom`.

    Raises:
        TypeError, ValueError: if JAX cannot trace the function, or a shape is wrong.

    Example:
        >>> from jaxbandit.sets import Box
        >>> def profit(own, total, cost):
        ...     return own[0] * (4 - total[0] - cost)
        >>> Aggregative(profit, Box(0, 2), 2, parameters=[0, 1]).rewards([[1.0], [0.5]])
        array([2.5 , 0.75])
    """

    weights: OneOrEach = leaf(default=None, repr=False)
    parameters: Any = leaf(default=None, repr=False)
    _graph: Graph | None = dataclasses.field(default=None, repr=False)
    _affine: bool = static(default=False, repr=False)
    _arguments: int = static(default=3, repr=False)

    aggregative = True
    cheap_gradients = True

    def __init__(
        self,
        reward: Callable[[JaxVector, JaxVector, Any], Scalar] | Callable[[Any, Any], Scalar],
        action_set: ActionSet | Sequence[ActionSet],
        players: int | None = None,
        parameters: Any = None,
        graph: Any = None,
        *,
        beta: Any = None,
        weights: Any = 1.0,
        reward_bound: Any = None,
    ) -> None:
        network = None if graph is None else Graph.of(graph)
        if players is None:
            players = count_players(parameters, network)
        product = Product.of(action_set, players)
        if network is not None:
            network.check_size(product.players)
        self._set(
            parameters=checked_parameters(parameters, product.players),
            weights=one_or_each("weights", weights, product.players),
            _graph=network,
            _arguments=2 if parameters is None and required_arguments(reward) == 2 else 3,
        )
        self._declare(reward, product, beta, reward_bound)

    def _signature(self) -> tuple[str, tuple[Any, ...], tuple[int, ...]]:
        def row(values: Any) -> Any:
            return jax.ShapeDtypeStruct(values.shape[1:], values.dtype)

        inputs = spec(self.shape[1]), spec(self.shape[1]), jax.tree.map(row, self.parameters)
        return "reward, a function of (own, total, parameters),", inputs[: self._arguments], ()

    def _retraced(self) -> Self:
        game = super()._retraced()
        return replace(game, _affine=is_affine(game.function, self._signature()[1], position=1))

    @property
    def affine_in_others(self) -> bool:
        return self._affine

    @property
    def splits_by_player(self) -> bool:
        return self._graph is None

    def rewards_against(self, own: Profile, totals: Profile | Vector) -> PerPlayer:
        def one(*inputs: Any) -> Scalar:
            return call(self.function, *inputs[: self._arguments])

        rows = jax.tree.map(lambda values: 0 if values.ndim else None, self.parameters)
        axes = 0, 0 if totals.ndim == 2 else None, rows
        return jax.vmap(one, axes)(own, totals, self.parameters)

    def totals_faced(self, actions: Profile) -> Profile | Vector:
        return actions.sum(axis=0) if self._graph is None else self._graph.times(actions)

    def own_weight_in_total(self) -> OneOrEach:
        return np.ones(()) if self._graph is None else self._graph.loops[:, 0]

    def interaction_edges(self) -> tuple[np.ndarray, np.ndarray] | None:
        return None if self._graph is None else self._graph.edges()

    def rewards(self, actions: Profile) -> PerPlayer:
        return evaluate(lambda x: self.rewards_against(x, self.totals_faced(x)), actions)

    def deviation_rewards(self, own: Profile, actions: Profile) -> PerPlayer:
        def at(y: Profile) -> PerPlayer:
            moved = y - actions if self._graph is None else self._graph.loops * (y - actions)
            return self.rewards_against(y, self.totals_faced(actions) + moved)

        return evaluate(at, own)

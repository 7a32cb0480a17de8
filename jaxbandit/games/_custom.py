"""Games made from the user's own functions."""

import abc
import dataclasses
from collections.abc import Callable, Sequence
from typing import Any, Self

from jaxbandit._arrays import one_or_each, positive_number, real_array
from jaxbandit._pytree import leaf, replace, static
from jaxbandit._types import JaxProfile, OneOrEach, PerPlayer, Profile, Scalar
from jaxbandit._user_functions import Untraceable, examined, spec
from jaxbandit._xla.tracing import call
from jaxbandit.games._base import CommonInterest, Game, evaluate
from jaxbandit.sets import ActionSet
from jaxbandit.sets._product import Product

# The constants are properties of `Game` and plain fields here.
# pyright: reportIncompatibleMethodOverride=false, reportIncompatibleVariableOverride=false


def checked_constants(beta: Any, bound: Any) -> dict[str, Any]:
    return {
        "beta": None if beta is None else real_array("beta", beta, [0], sign="non-negative"),
        "reward_bound": None if bound is None else positive_number("reward_bound", bound),
    }


class UserGame(Game):
    """The sets and optional constants that the user gives along with a function."""

    _product: Product = dataclasses.field(repr=False)
    _program: str = static(repr=False)
    beta: Scalar | None = None
    reward_bound: Scalar | None = None
    function: Any = None

    identified_by = "rewards"

    @abc.abstractmethod
    def _signature(self) -> tuple[str, tuple[Any, ...], tuple[int, ...]]:
        """What errors call the user's function, its inputs, and the shape that it returns."""

    def _retraced(self) -> Self:
        name, inputs, returns = self._signature()
        try:
            function, program = examined(name, self.function, *inputs, returns=returns)
        except Untraceable as error:
            way_out = "If JAX cannot do the work, games.External takes any Python function."
            raise ValueError(f"{error} {way_out}") from error.__cause__
        return replace(self, function=function, _program=program)

    def _declare(self, function: Any, product: Product, beta: Any, reward_bound: Any) -> None:
        self._set(function=function, _product=product, **checked_constants(beta, reward_bound))
        self._set(**vars(self._retraced()) | {"function": function})

    @property
    def sets(self) -> Product:
        return self._product


class Custom(UserGame):
    """A game from any JAX reward function.

    Args:
        rewards: maps a profile (players, dim) to (players,). To vary its numbers without
            recompiling, pass `jax.tree_util.Partial(function, numbers)`.
        action_set: one set for all, or a list with one for each player. Where dimensions differ,
            the profile has the largest, and short actions are padded with zeros.
        players: needed unless the sets already say how many there are.
        beta, weights, reward_bound: β, λ and L, which the paper's learners need.

    Raises:
        TypeError, ValueError: if JAX cannot trace the function, or a shape is wrong.

    Example:
        >>> from jaxbandit.sets import Box
        >>> Custom(lambda x: x[:, 0] * (3 - x.sum()), Box(0, 1), players=5).shape
        (5, 1)
    """

    weights: OneOrEach = leaf(default=None, repr=False)

    costly_gradients = True

    def __init__(
        self,
        rewards: Callable[[JaxProfile], PerPlayer],
        action_set: ActionSet | Sequence[ActionSet],
        players: int | None = None,
        *,
        beta: Any = None,
        weights: Any = 1.0,
        reward_bound: Any = None,
    ) -> None:
        product = Product.of(action_set, players)
        self._declare(rewards, product, beta, reward_bound)
        self._set(weights=one_or_each("weights", weights, product.players))

    def _signature(self) -> tuple[str, tuple[Any, ...], tuple[int, ...]]:
        return "rewards", (spec(*self.shape),), self.shape[:1]

    def rewards(self, actions: Profile) -> PerPlayer:
        return evaluate(lambda x: call(self.function, x), actions)


class Potential(UserGame, CommonInterest):
    """The potential game in which every player receives potential(x). λ_i = 1.

    Args:
        potential: a concave JAX function from a profile (players, dim) to a number.
        action_set, players: as for `Custom`.
        beta: the potential's strong concavity.
        reward_bound: a bound on |potential|.

    Raises:
        TypeError, ValueError: if JAX cannot trace the function, or a shape is wrong.

    Example:
        >>> from jaxbandit.sets import Box
        >>> Potential(lambda x: -((x - 0.3) ** 2).sum(), Box(0, [1, 1]), players=3).shape
        (3, 2)
    """

    def __init__(
        self,
        potential: Callable[[JaxProfile], Scalar],
        action_set: ActionSet | Sequence[ActionSet],
        players: int | None = None,
        *,
        beta: Any = None,
        reward_bound: Any = None,
    ) -> None:
        self._declare(potential, Product.of(action_set, players), beta, reward_bound)

    def _signature(self) -> tuple[str, tuple[Any, ...], tuple[int, ...]]:
        return "potential", (spec(*self.shape),), ()

    def _shared_reward(self, actions: Profile) -> Scalar:
        return call(self.function, actions)

"""Which parameters a user's function takes, and how a game's function is called."""

import dataclasses
import inspect
from collections.abc import Callable, Mapping
from typing import Any

_VARIADIC = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)


def make(
    make_game: Callable[..., Any], arguments: Mapping[str, Any], trials: int, seed: int
) -> Any:
    """Call `make_game`, with `trials` and `seed` if it takes them and has not been given them."""
    wanted = inspect.signature(make_game).parameters.keys() - getattr(make_game, "keywords", {})
    offered = {"trials": trials, "seed": seed}
    return make_game(**arguments, **{name: offered[name] for name in wanted & offered.keys()})


@dataclasses.dataclass(frozen=True)
class OfParameters:
    """A function of grid parameters whose names come from a file, and need not be Python's."""

    names: list[str]
    function: Callable[..., Any]

    def __call__(self, /, **arguments: Any) -> Any:
        return self.function(**arguments)


def named(function: Callable[..., Any]) -> list[str]:
    if isinstance(function, OfParameters):
        return function.names
    parameters = inspect.signature(function).parameters.values()
    return [each.name for each in parameters if each.kind not in _VARIADIC]


def takes_any(function: Callable[..., Any]) -> bool:
    parameters = inspect.signature(function).parameters.values()
    is_open = any(each.kind == each.VAR_KEYWORD for each in parameters)
    return is_open and not isinstance(function, OfParameters)


def required(function: Callable[..., Any]) -> list[str]:
    parameters = inspect.signature(function).parameters.values()
    return [x.name for x in parameters if x.default is x.empty and x.kind not in _VARIADIC]

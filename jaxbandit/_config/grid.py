"""Settings that follow the [grid]: a parameter's name in quotes stands for its value."""

import dataclasses
import itertools
import json
from collections.abc import Callable, Iterator, Mapping
from typing import Any

from jaxbandit._config.document import Section
from jaxbandit._sweep.calls import OfParameters

_ALWAYS_TEXT = ("kind", "file", "column", "decimal", "encoding")


def references(values: Mapping[str, Any], grid: Section) -> Iterator[str]:
    """The parameters that a table, or any table inside it, names."""
    for key, value in values.items():
        if isinstance(value, dict):
            yield from references(value, grid)
        elif _is_reference(key, value, grid.values):
            yield value


def following(section: Section, grid: Section, build: Callable[[Section], Any]) -> Any:
    """`build(section)`, or if the section names parameters, a function from them to the same."""
    if not (names := list(dict.fromkeys(references(section.values, grid)))):
        return build(section)
    # Built now, so that a faulty value stops the sweep before it starts.
    built = {}
    for values in itertools.product(*(grid.values[name] for name in names)):
        cell = dict(zip(names, values, strict=True))
        filled = dataclasses.replace(section, values=_filled(section.values, cell))
        try:
            built[_key(cell)] = build(filled)
        except ValueError as error:
            source = ", ".join(f"grid.{name} = {_key(value):.60}" for name, value in cell.items())
            raise ValueError(f"{error} That is with {source}.") from error
    return OfParameters(names, lambda **cell: built[_key(cell)])


def _is_reference(key: str, value: Any, names: Mapping[str, Any]) -> bool:
    return isinstance(value, str) and value in names and key not in _ALWAYS_TEXT


def _filled(values: Mapping[str, Any], cell: Mapping[str, Any]) -> dict[str, Any]:
    def fill(key: str, value: Any) -> Any:
        if isinstance(value, dict):
            return _filled(value, cell)
        return cell[value] if _is_reference(key, value, cell) else value

    return {key: fill(key, value) for key, value in values.items()}


def _key(value: Any) -> str:
    return json.dumps(value, sort_keys=True, default=str)

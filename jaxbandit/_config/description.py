"""A whole TOML file: a game, its learners, the options of `simulate` and perhaps a grid."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Self

from jaxbandit import feedback, metrics
from jaxbandit._arrays import suggestion
from jaxbandit._config import learners
from jaxbandit._config.arrays import ARRAY, resolve
from jaxbandit._config.document import FLAG, NUMBER, TABLE, TEXT, WHOLE, Section, list_of
from jaxbandit._config.games import game_maker
from jaxbandit.learners import Learner

DEFAULTS = {"rounds": 20_000, "seed": 0}

_FORMAT_VERSION = 1
_METRICS = {"regret": metrics.Regret, "nash_gap": metrics.NashGap}
_NOISES = {"uniform": (feedback.Uniform, "half_width"), "gaussian": (feedback.Gaussian, "std")}
_WHOLES = list_of("a list of whole numbers", WHOLE)
_OPTIONS = {
    "rounds": WHOLE,
    "trials": WHOLE,
    "seed": WHOLE,
    "start": ARRAY,
    "noise": NUMBER | TABLE,
    "delay": WHOLE | TABLE,
    "update_probability": ARRAY,
    "record": _WHOLES,
    "keep_actions": FLAG,
    "metrics": list_of("a list of names in quotes", TEXT),
    "dtype": TEXT,
}
_KEYS = {"format_version": WHOLE, **_OPTIONS, "game": TABLE, "learners": TABLE, "grid": TABLE}


class Description(NamedTuple):
    make_game: Callable[..., Any]
    options: Mapping[str, Any] = DEFAULTS
    learners: Mapping[str, Learner] = {}
    grid: Mapping[str, list[Any]] = {}

    @classmethod
    def read(cls, file: Path) -> Self:
        top = Section.read(file)
        version = top.values.get("format_version", _FORMAT_VERSION)
        if WHOLE.accepts(version) and version > _FORMAT_VERSION:
            raise top.error("format_version", f"is {version}. Upgrade jaxbandit to read it.")
        top.check(_KEYS, required=["game"])
        game, grid, chosen = map(top.child, ("game", "grid", "learners"))
        for section in (game, grid, *map(chosen.child, chosen.values)):
            # A line added at the end of a file lands in its last table.
            for key in section.values.keys() & {"rounds", "trials", "seed"}:
                raise section.error(key, "is misplaced. Set it once, above the first [table].")
        make_game, defaults = game_maker(game, grid)
        options = {key: _option(top, key) for key in top.values if key in _OPTIONS}
        options = {**DEFAULTS, **defaults, **options}
        return cls(make_game, options, learners.from_table(chosen), grid.values)


def _option(top: Section, key: str) -> Any:
    value = top.values[key]
    if key == "noise":
        return _noise(top.child(key)) if isinstance(value, dict) else feedback.Uniform(value)
    if key == "delay":
        if not isinstance(value, dict):
            return feedback.Delay(value)
        top.child(key).check({"rounds": WHOLE | _WHOLES, "random": FLAG}, required=["rounds"])
        return top.child(key).build(feedback.Delay, **value)
    if key == "metrics":
        for name in set(value) - _METRICS.keys():
            raise top.error(key, f"cannot hold {name!r}. {suggestion(name, _METRICS)}")
        return {name: _METRICS[name]() for name in value}
    if _OPTIONS[key] is ARRAY:
        return resolve(top, key, value, ndim=2 if key == "start" else 1)
    return value


def _noise(section: Section) -> Any:
    make, size = _NOISES[section.kind(_NOISES)]
    section.check({"kind": TEXT, size: NUMBER}, required=[size])
    return section.build(make, **section.without("kind").values)

"""Learners by name, with their settings from the [learners] table."""

import inspect
from typing import Any

from jaxbandit import learners
from jaxbandit._arrays import suggestion
from jaxbandit._config.document import FLAG, NUMBER, TABLE, TEXT, WHOLE, Section, Type
from jaxbandit.learners import Learner, PowerLaw

LEARNERS: dict[str, Any] = {
    "adaptive": learners.Adaptive,
    "barrier": learners.Barrier,
    "fkm": learners.FKM,
    "hazan-levy": learners.HazanLevy,
    "residual-fkm": learners.ResidualFKM,
    "two-point": learners.TwoPoint,
}

_SCHEDULE = NUMBER | Type("a table such as { scale = 0.05, exponent = 0.5 }", TABLE.accepts)
_TYPES = {"step": _SCHEDULE, "radius": _SCHEDULE, "newton_steps": WHOLE}


def named(name: str) -> Learner:
    if (kind := name.lower()) not in LEARNERS:
        raise ValueError(f"There is no learner {name!r}. {suggestion(kind, LEARNERS)}")
    return LEARNERS[kind]()


def from_table(table: Section) -> dict[str, Learner]:
    """Each table in it is a learner, whose name also serves as its kind if none is given."""
    return {name: _learner(table, name) for name in table.values}


def _learner(table: Section, name: str) -> Learner:
    section = table.child(name)
    if name not in LEARNERS and "kind" not in section.values:
        advice = suggestion(name.lower(), LEARNERS)
        raise table.error(name, f"is not a known learner, and has no key 'kind'. {advice}")
    make = LEARNERS[section.kind(LEARNERS, default=name)]
    keys = {
        key: _TYPES.get(key, FLAG if isinstance(parameter.default, bool) else NUMBER)
        for key, parameter in inspect.signature(make).parameters.items()
    }
    section.check({"kind": TEXT, **keys})
    arguments = dict(section.without("kind").values)
    for key, value in arguments.items():
        if isinstance(value, dict):
            schedule = section.child(key)
            schedule.check({"scale": NUMBER, "exponent": NUMBER}, required=["scale"])
            arguments[key] = schedule.build(PowerLaw, **value)
    return section.build(make, **arguments)

"""Where the authors' MATLAB code differs from the paper's text. A protocol is a set of these."""

import enum
from typing import TypeAlias


class Departure(enum.Enum):
    START = "start"
    ROUNDS = "5100 rounds"
    BARRIER_STEP = "barrier step"
    UNIT_BETA = "β = 1"
    DIAGONAL = "diagonal sampling"
    ALL_BIDS = "paying all bids"
    FKM_STEP = "FKM step"
    SPECTRAL = "spectral norm"
    REFERENCE = "reference point"
    BOX = "box 1/n"
    # These two are in neither protocol, and are only measured.
    THEOREM_STEP = "theorem's step"
    LABELS = "0/1 loss on ±1 labels"


Protocol: TypeAlias = frozenset[Departure]

_ON_BUDGET_SETS = frozenset(
    {
        Departure.START,
        Departure.ROUNDS,
        Departure.UNIT_BETA,
        Departure.DIAGONAL,
        Departure.SPECTRAL,
        Departure.REFERENCE,
    }
)
_IN_THE_CODE = {
    "cournot": frozenset({Departure.START, Departure.REFERENCE}),
    "kelly": _ON_BUDGET_SETS | {Departure.BARRIER_STEP, Departure.ALL_BIDS, Departure.FKM_STEP},
    "zero-sum": _ON_BUDGET_SETS,
    "logistic": frozenset({Departure.BOX, Departure.BARRIER_STEP}),
}
_ONLY_MEASURED = {"cournot": Departure.THEOREM_STEP, "logistic": Departure.LABELS}

AS_PUBLISHED, AS_WRITTEN = "as published", "as written"


def protocols(game: str) -> dict[str, Protocol]:
    return {AS_PUBLISHED: _IN_THE_CODE[game], AS_WRITTEN: frozenset()}


def one_at_a_time(game: str) -> dict[str, Protocol]:
    """Each protocol, followed by the variants that differ from it in one departure."""
    code = _IN_THE_CODE[game]
    in_order = [departure for departure in Departure if departure in code]
    variants = {AS_WRITTEN: frozenset[Departure]()}
    variants |= {f"{AS_WRITTEN} + {each.value}": frozenset({each}) for each in in_order}
    variants |= {AS_PUBLISHED: code}
    variants |= {f"{AS_PUBLISHED} − {each.value}": code - {each} for each in in_order}
    if extra := _ONLY_MEASURED.get(game):
        variants[f"{AS_PUBLISHED} + {extra.value}"] = code | {extra}
    return variants

"""Work that a learner does only in some rounds."""

from collections.abc import Callable
from typing import TypeVar

from jax import lax

from jaxbandit._pytree import select
from jaxbandit._types import Flag

State = TypeVar("State")


def occasionally(due: Flag, change: Callable[[State], State], state: State) -> State:
    """`change(state)` if it is `due`, which should depend on the round alone.

    A CPU skips the work in other rounds. A GPU would wait for the host at a branch, so it does not.
    """
    return lax.platform_dependent(
        state,
        cpu=lambda state: lax.cond(due, change, lambda same: same, state),
        default=lambda state: select(due, change(state), state),
    )

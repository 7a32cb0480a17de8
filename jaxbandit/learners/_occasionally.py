"""Work that a learner does only in some rounds."""

import functools
from collections.abc import Callable
from typing import Any, TypeVar

import jax
from jax import lax

from jaxbandit._pytree import replace, select
from jaxbandit._types import Flag
from jaxbandit._xla.layout import stored
from jaxbandit.learners._base import Player

State = TypeVar("State")


def occasionally(
    due: Flag, change: Callable[..., State], state: State, player: Player, *given: Any
) -> State:
    """`change(state, player, *given)` if it is `due`, which depends on the round alone.

    A CPU skips the work in other rounds. A GPU would wait for the host at a branch, so it does not.
    """
    # A loop that is handed the horizon seems to use it, and the run could then not be resumed.
    given = replace(player, horizon=None), *given
    # `custom_jvp` fails on a mapped NumPy array, which `jit` first converts.
    return jax.jit(_occasionally, static_argnums=0)(change, due, state, given)


def _selected(change: Callable[..., Any], due: Flag, state: Any, given: Any) -> Any:
    return select(due, change(state, *given), state)


def _skipped(change: Callable[..., Any], due: Flag, state: Any, given: Any) -> Any:
    """A loop that runs once or never, since `lax.cond` copies the state even when it skips."""

    def once(pending: tuple[Flag, Any]) -> tuple[Flag, Any]:
        # Otherwise XLA would hoist work out in front of the loop.
        state, arguments = lax.optimization_barrier((pending[1], given))
        return ~pending[0], _laid_out(change(_laid_out(state), *arguments))

    return lax.while_loop(lambda pending: pending[0], once, (due, _laid_out(state)))[1]


def _laid_out(state: State) -> State:
    """A loop picks its own layout, and every round would transpose the state to suit it."""
    return jax.tree.map(stored, state)


@functools.partial(jax.custom_jvp, nondiff_argnums=[0])
def _occasionally(change: Callable[..., Any], due: Flag, state: Any, given: Any) -> Any:
    traced_once = jax.jit(change)
    cpu, default = (functools.partial(way, traced_once) for way in (_skipped, _selected))
    return lax.platform_dependent(due, state, given, cpu=cpu, default=default)


@_occasionally.defjvp
def _differentiate(change: Callable[..., Any], inputs: Any, tangents: Any) -> Any:
    return jax.jvp(functools.partial(_selected, change), inputs, tangents)

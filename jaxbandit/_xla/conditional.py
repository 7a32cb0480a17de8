"""A change of state that a CPU skips when it is not due, and a GPU makes without a branch."""

import contextlib
import contextvars
import functools
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import jax
from jax import lax

from jaxbandit._pytree import select
from jaxbandit._types import Flag
from jaxbandit._xla.layout import in_memory

State = TypeVar("State")

_busy = contextvars.ContextVar[bool | None]("busy", default=None)


@contextlib.contextmanager
def without_branches(busy: bool = True) -> Iterator[None]:
    """Trace rounds as plain arithmetic: any rounds, or only those that are not `busy_rounds`."""
    token = _busy.set(busy)
    try:
        yield
    finally:
        _busy.reset(token)


def apply_if(due: Flag, change: Callable[..., State], state: State, *given: Any) -> State:
    """`change(state, *given)` if `due`. A CPU skips it if it is due for none in a `vmap`."""
    if _busy.get() is not None:
        return _selected(change, due, state, given)
    # `custom_jvp` fails on a mapped NumPy array, which `jit` first converts.
    return jax.jit(_apply_if, static_argnums=0)(change, due, state, given)


def apply_if_busy(due: Flag, change: Callable[..., State], state: State, *given: Any) -> State:
    """`apply_if`, for what is due only in the learner's `busy_rounds`."""
    return state if _busy.get() is False else apply_if(due, change, state, *given)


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
    return jax.tree.map(in_memory, state)


@functools.partial(jax.custom_jvp, nondiff_argnums=[0])
def _apply_if(change: Callable[..., Any], due: Flag, state: Any, given: Any) -> Any:
    traced_once = jax.jit(change)
    cpu, default = (functools.partial(way, traced_once) for way in (_skipped, _selected))
    return lax.platform_dependent(due, state, given, cpu=cpu, default=default)


@_apply_if.defjvp
def _differentiate(change: Callable[..., Any], inputs: Any, tangents: Any) -> Any:
    return jax.jvp(functools.partial(_selected, change), inputs, tangents)
